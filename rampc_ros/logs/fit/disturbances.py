"""The causes that may explain an equation's residual: noise, and disturbances old and new."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.step_model import Sensitivities, durations, exact_equations
from rampc_ros.logs.fit.transitions import Transitions
from rampc_ros.problem.types import Problem

#: A log shows a rest where speeds stay under ``REST_SHARE`` of their peak for ``REST_SAMPLES``.
REST_SAMPLES, REST_SHARE = 5, 0.1
#: Noise that spoils one step is taken back in the next, so it makes successive residuals
#: correlate by -0.5. A disturbance makes them correlate by 0 or more. This lies halfway.
NOISY_CORRELATION = -0.25
#: A state drifts at rest if, in ``DRIFT_SAMPLES``, it moves by ``DRIFT_ERRORS`` large errors.
DRIFT_SAMPLES, DRIFT_ERRORS = 30, 4
# The prices of the causes, per unit of width that they add to one sample. A disturbance costs 1
# within its declared range, or where the equation has none.
#: Noise does not add up over a plan, so it is cheap where the residuals or the problem suggest it.
LIKELY_NOISE, DECLARED_NOISE, UNLIKELY_NOISE = 0.3, 1.2, 8.0
#: A larger disturbance adds up, so noise explains what lasts for less than about four samples.
FURTHER_SLIP, BEYOND_DECLARED, FURTHER_CONSTANT = 4.0, 5.0, 10.0


@dataclass(frozen=True)
class Term:
    """One cause of residuals, whose bound is to be found.

    Attributes:
        own: The index of the problem's disturbance that it is, if it is one.
        noise: The indices of the states whose noise it adds to, if it is noise.
        equation: The index of the equation that it is added to, or whose state the noise is on.
        factor: The index, among the states and then the inputs, of what multiplies it, if any.
        price: What its width costs. At any price but 1, it is used only if the log calls for it.
        most: The largest bound that it may have.
    """

    own: int | None = None
    noise: tuple[int, ...] = ()
    equation: int = 0
    factor: int | None = None
    price: float = 1.0
    most: float = np.inf


def candidate_terms(
    problem: Problem, steps: Transitions, theta: Array, errors: Array
) -> list[Term]:
    """Return the problem's disturbances, and for each equation the terms that might be added.

    Where an equation says that a state stays put while some speeds are zero, its disturbances are
    in proportion to those speeds, like wheel slip. A constant disturbance would tell the design
    that a parked robot can drift sideways for ever. An exact equation gets noise only.

    Args:
        errors: The residuals at ``theta``, by step and equation.
    """
    sizes = [problem.equations.size1_in(k) for k in range(problem.equations.n_in())]
    symbols = [ca.SX.sym("a", size) for size in sizes]
    equations, exact = problem.equations(*symbols), exact_equations(problem)
    centred = errors - errors.mean(axis=0)
    noisy = (centred[1:] * centred[:-1]).sum(axis=0) < NOISY_CORRELATION * (centred**2).sum(axis=0)
    terms = [Term(own=k, most=own.half_width) for k, own in enumerate(problem.disturbances)]
    terms += [replace(term, price=BEYOND_DECLARED, most=np.inf) for term in terms]
    # A robot may face any way, so an error that its log shows along x may as well come along y.
    position = tuple(problem.obstacles.position[:2]) if problem.obstacles else ()
    for index, state in enumerate(problem.states if problem.kind != "implicit" else ()):
        states = position if index in position else (index,)
        price = DECLARED_NOISE if state.noise else UNLIKELY_NOISE
        price = LIKELY_NOISE if noisy[list(states)].any() or not state.measured else price
        terms += [Term(noise=states, equation=index, price=price)] * (index == states[0])
    for index, equation in enumerate(ca.vertsplit(equations)):
        disturbed = ca.depends_on(equation, symbols[3])
        speeds, drifts = _rest(problem, steps, theta, index, errors[:, index])
        if speeds and not drifts and not exact[index]:
            for factor in speeds:
                named = ca.depends_on(equation, ca.vertcat(*symbols[:2])[factor])
                price = 1 if named and not disturbed else FURTHER_SLIP
                terms.append(Term(equation=index, factor=factor, price=price))
        elif not exact[index]:
            price = FURTHER_CONSTANT if disturbed and not drifts else 1
            terms.append(Term(equation=index, price=price))
    return terms


def gains(problem: Problem, terms: list[Term], steps: Transitions, slopes: Sensitivities) -> Array:
    """Return how much residual a unit of each disturbance explains, by step, equation and term."""
    result = np.zeros((*slopes.weights.shape[:2], len(terms)))
    lasting, sizes = durations(problem, steps), _sizes(steps)
    for column, term in enumerate(terms):
        if term.own is not None:
            result[:, :, column] = np.abs(slopes.disturbances[:, :, term.own])
        elif not term.noise:
            factor = 1 if term.factor is None else sizes[:, term.factor]
            result[:, term.equation, column] = lasting * factor
    if problem.kind != "continuous":
        return result
    # A disturbance that changes sign halfway through a step of length h leaves its own state as it
    # was, but moves the others by h/4 times the Jacobian. The two slopes add up to h times that.
    coupling = np.abs(slopes.start + slopes.end) * (1 - np.eye(len(problem.states))) / 4
    return result + coupling @ result


def _sizes(steps: Transitions) -> Array:
    """Return the mean magnitude of each state and input, in each step."""
    shares = steps.parts / steps.seconds[:, None]
    inputs = np.einsum("kp,kpm->km", shares, np.abs(steps.inputs) + steps.spread)
    return np.hstack([(np.abs(steps.start) + np.abs(steps.end)) / 2, inputs])


def _rest(
    problem: Problem, steps: Transitions, theta: Array, index: int, errors: Array
) -> tuple[list[int], bool]:
    """Return the variables that stop an equation's state if zero, and whether it drifts then.

    The list is empty unless the log shows those inputs or states at zero.
    """
    if problem.kind == "implicit":
        return [], False
    n, sizes = len(problem.states), _sizes(steps)
    points = np.hstack([steps.start, steps.inputs[:, 0]])[:: len(steps) // 50 + 1]

    def motion(zeroed: list[int]) -> Array:
        at = points.copy()
        at[:, zeroed] = 0
        value = problem.equations(at[:, :n].T, at[:, n:].T, theta, problem.disturbances.upper)
        return value.full()[index] - (at[:, index] if problem.kind == "discrete" else 0)

    everything = motion([])
    used = [k for k in range(points.shape[1]) if k != index and (motion([k]) != everything).any()]
    # A base may veer as it drives straight, so inputs outside the equation count too.
    inputs = list(range(n, points.shape[1]))
    speeds = [k for k in used if k < n and not problem.states[k].angle]
    singly = [[k] for k in used if k >= n]
    for group in [inputs, *singly, [*used, index]] if singly else [*([k] for k in speeds), speeds]:
        still = (sizes[:, group] <= REST_SHARE * sizes[:, group].max(axis=0)).all(axis=1)
        clock = np.cumsum(steps.seconds)
        rested = clock - np.maximum.accumulate(clock * ~still)
        settled = rested >= 0.99 * REST_SAMPLES * problem.sample_time
        if settled.any() and everything.any() and not motion(group).any():
            samples = max(steps.seconds[settled].sum() / problem.sample_time, DRIFT_SAMPLES)
            drift = abs(errors[settled].sum()) / samples * DRIFT_SAMPLES
            large = np.quantile(np.abs(errors), 0.99)
            return group, problem.states[index].measured and bool(drift > DRIFT_ERRORS * large)
    return [], False
