"""The disturbances that may explain an equation's residual: the problem's own, and added ones."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.fit.step_model import Sensitivities, durations
from rampc_ros.logs.fit.transitions import Transitions
from rampc_ros.problem.types import Problem

#: A log shows a rest if, for so many samples on end, speeds are under this share of their peak.
REST_SAMPLES, REST_SHARE = 5, 0.1


@dataclass(frozen=True)
class DisturbanceTerm:
    """One disturbance.

    Attributes:
        own: Its index among the problem's own, or None if it is added.
        equation: The index of the equation that it is added to.
        factor: The index, among the states and then the inputs, of what multiplies it, if any.
        reserve: Whether it is to be used only where the equation's other disturbances fail.
    """

    own: int | None = None
    equation: int = 0
    factor: int | None = None
    reserve: bool = False


def candidate_terms(problem: Problem, steps: Transitions, theta: Array) -> list[DisturbanceTerm]:
    """Return the problem's disturbances, and for each equation those that might be added.

    Where an equation says that a state stays put while some speeds are zero, its disturbances are
    in proportion to those speeds, like wheel slip. A constant one would tell the design that a
    parked robot can drift sideways for ever.
    """
    sizes = [problem.equations.size1_in(k) for k in range(problem.equations.n_in())]
    symbols = [ca.SX.sym("a", size) for size in sizes]
    equations = problem.equations(*symbols)
    terms = [DisturbanceTerm(own=index) for index in range(len(problem.disturbances))]
    for index, equation in enumerate(ca.vertsplit(equations)):
        disturbed = ca.depends_on(equation, symbols[3])
        factors = [] if disturbed else _speeds(problem, steps, theta, index)
        terms += [DisturbanceTerm(equation=index, factor=factor) for factor in factors]
        terms.append(DisturbanceTerm(equation=index, reserve=bool(disturbed or factors)))
    return terms


def gains(
    problem: Problem, terms: list[DisturbanceTerm], steps: Transitions, slopes: Sensitivities
) -> Array:
    """Return how much residual a unit of each term explains, by step, equation and term."""
    result = np.zeros((*slopes.weights.shape[:2], len(terms)))
    lasting, sizes = durations(problem, steps), _sizes(steps)
    for column, term in enumerate(terms):
        if term.own is not None:
            result[:, :, column] = np.abs(slopes.disturbances[:, :, term.own])
        else:
            factor = 1 if term.factor is None else sizes[:, term.factor]
            result[:, term.equation, column] = lasting * factor
    return result


def _sizes(steps: Transitions) -> Array:
    """Return the mean magnitude of each state and input, in each step."""
    shares = steps.parts / steps.seconds[:, None]
    inputs = np.einsum("kp,kpm->km", shares, np.abs(steps.inputs) + steps.spread)
    return np.hstack([(np.abs(steps.start) + np.abs(steps.end)) / 2, inputs])


def _speeds(problem: Problem, steps: Transitions, theta: Array, index: int) -> list[int]:
    """Return the inputs, or else the one other state, at whose zero the equation's state rests.

    There are none unless the log shows that rest.
    """
    if problem.kind == "implicit":
        return []
    n, sizes = len(problem.states), _sizes(steps)
    points = np.hstack([steps.start, steps.inputs[:, 0]])[:: len(steps) // 50 + 1]

    def motion(zeroed: list[int]) -> Array:
        at = points.copy()
        at[:, zeroed] = 0
        value = problem.equations(at[:, :n].T, at[:, n:].T, theta, problem.disturbances.centre)
        return value.full()[index] - (at[:, index] if problem.kind == "discrete" else 0)

    everything = motion([])
    inputs = [k for k in range(n, points.shape[1]) if (motion([k]) != everything).any()]
    for group in [inputs] if inputs else [[k] for k in range(n) if k != index]:
        still = (sizes[:, group] <= REST_SHARE * sizes[:, group].max(axis=0)).all(axis=1)
        rests = np.bincount(np.cumsum(~still), steps.seconds * still)
        if (
            rests.max() >= REST_SAMPLES * problem.sample_time
            and everything.any()
            and not motion(group).any()
        ):
            return group
    return []
