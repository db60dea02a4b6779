"""The residuals that the equations leave in each step, and the parameters that make them least."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.transitions import Transitions, Windows
from rampc_ros.model.graphs import runge_kutta
from rampc_ros.problem.graph import walk
from rampc_ros.problem.types import Problem, Variables

#: The most Runge-Kutta steps for one input. A stiffer model leaves its error in the bounds.
MOST_SUBSTEPS = 32
#: Runge-Kutta's error is small enough once it is below this share of the residuals.
PRECISION = 0.02
#: The search tries ``TRIED`` points of the prior, and starts from the best ``STARTS`` of them.
TRIED, STARTS = 32, 3
#: The steps that are evaluated together. More would no longer fit the processor's cache.
BLOCK = 128
_UNDEFINED = 1e30


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Derivatives of each step's residuals, once those are weighted.

    Attributes:
        weights: Turn the error in the next state into the integral of an error in each equation.
            Without them, an acceleration's error would be blamed on the position's equation too.
        start, end, disturbances, inputs: With respect to these. The last has every part's input.
    """

    weights: Array
    start: Array
    end: Array
    disturbances: Array
    inputs: Array


class StepModel:
    """Predicts each state from the one before it. Each disturbance is as logged, or at its middle.

    Attributes:
        noise: The bound on each state's error, before the fit adds to it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.noise = np.array([state.noise for state in problem.states])
        self._substeps = 1
        self._function = cache(self._build)

    def residuals(self, steps: Transitions, theta: Array) -> tuple[Array, Array]:
        """Return residuals by step and equation, and their derivatives in ``theta``."""
        residuals, slopes = self._evaluate(steps, theta, by_theta=True)
        return residuals[:, :, 0], slopes

    def sensitivities(self, steps: Transitions, theta: Array) -> Sensitivities:
        """Return the other derivatives, at ``theta``."""
        pushed, *others = map(np.nan_to_num, self._evaluate(steps, theta, by_theta=False))
        weights = np.linalg.pinv(-pushed) * durations(self.problem, steps)[:, None, None]
        return Sensitivities(weights, *(weights @ other for other in others))

    def refine(self, steps: Transitions, theta: Array) -> None:
        """Integrate in as many substeps as these steps need near ``theta``."""
        while self.problem.kind == "continuous" and self._substeps < MOST_SUBSTEPS:
            coarse = self.residuals(steps, theta)[0]
            self._substeps *= 2
            fine = self.residuals(steps, theta)[0]
            enough = PRECISION * fine.std(axis=0) + 1e-6 * (steps.end - steps.start).std(axis=0)
            if (np.abs(fine - coarse).max(axis=0) <= enough).all():
                self._substeps //= 2
                return

    def _evaluate(self, steps: Transitions, theta: Array, by_theta: bool) -> list[Array]:
        logged, centres = steps.disturbances, self.problem.disturbances.centre
        given = [steps.start, steps.end, steps.parts, steps.inputs.reshape(len(steps), -1)]
        given += [np.where(np.isnan(logged), centres, logged), np.tile(theta, (len(steps), 1))]
        return self._function(steps.parts.shape[1], self._substeps, by_theta)(np.hstack(given))

    def _build(self, parts: int, substeps: int, by_theta: bool) -> Callable[[Array], list[Array]]:
        problem = self.problem
        x, x_next = (ca.SX.sym(name, len(problem.states)) for name in ("x", "x_next"))
        lengths, u = ca.SX.sym("h", parts), ca.SX.sym("u", len(problem.inputs), parts)
        theta = ca.SX.sym("theta", len(problem.parameters))
        d = ca.SX.sym("d", len(problem.disturbances))
        # An error that is added to each equation.
        push = ca.SX.sym("push", len(problem.equation_labels))
        if problem.kind == "implicit":
            residual = problem.equations(x, u, theta, d, x_next) - push
        elif problem.kind == "discrete":
            residual = x_next - problem.equations(x, u, theta, d) - push
        else:
            state = x
            for part, held in enumerate(ca.horzsplit(u)):

                def rate(at: ca.SX, held: ca.SX = held) -> ca.SX:
                    return problem.equations(at, held, theta, d) + push

                state = runge_kutta(rate, state, lengths[part], substeps)
            residual = x_next - state
        if by_theta:
            results = [residual, ca.jacobian(residual, theta)]
        else:
            results = [ca.jacobian(residual, symbol) for symbol in (push, x, x_next, d, ca.vec(u))]
        results = ca.substitute(results, [push], [ca.SX.zeros(push.numel())])
        return _vectorised(ca.vertcat(x, x_next, lengths, ca.vec(u), d, theta), results)


def _vectorised(symbols: ca.SX, matrices: list[ca.SX]) -> Callable[[Array], list[Array]]:
    """Return a function that gives each of the matrices for each row of the symbols' values.

    CasADi's interpreter spends its time between the operations. Here each operation acts on a
    block of rows, which is several times faster.
    """
    entries = ca.densify(ca.vertcat(*(ca.vec(matrix.T) for matrix in matrices)))
    block = ca.MX.sym("block", BLOCK, symbols.numel())
    columns = walk(
        ca.Function("row", [symbols], [entries]),
        lambda _, index: block[:, index],
        lambda value: ca.MX(ca.DM.ones(BLOCK) * value),
        lambda code, *given: (ca.MX.unary if len(given) == 1 else ca.MX.binary)(code, *given),
    )
    function = BufferedFunction(ca.Function("rows", [block], [ca.densify(ca.horzcat(*columns))]))
    given, found = (flat.reshape(-1, BLOCK).T for flat in (*function.arguments, *function.results))
    ends = np.cumsum([matrix.numel() for matrix in matrices])

    def evaluate(rows: Array) -> list[Array]:
        table = np.empty((len(rows), ends[-1]))
        for start in range(0, len(rows), BLOCK):
            count = min(BLOCK, len(rows) - start)
            given[:count] = rows[start : start + count]
            function.evaluate()
            table[start : start + count] = found[:count]
        pairs = zip(np.split(table, ends[:-1], axis=1), matrices, strict=True)
        return [values.reshape(len(rows), *matrix.shape) for values, matrix in pairs]

    return evaluate


def exact_equations(problem: Problem) -> list[bool]:
    """Tell for each equation whether it is exact, so that it needs no disturbance.

    One kind is kinematics, where a state's rate is another state. The other is an unmeasured state
    that only follows the inputs, since its errors show in the equations that use it.
    """
    if problem.kind == "implicit":
        return [False] * len(problem.equation_labels)
    x, *others = (ca.SX.sym("a", problem.equations.size1_in(k)) for k in range(4))
    rates = problem.equations(x, *others) - (x if problem.kind == "discrete" else 0)
    slopes = [ca.jacobian(rate, ca.vertcat(x, *others)) for rate in ca.vertsplit(rates)]
    rows = [ca.evalf(slope).full()[0] if slope.is_constant() else np.zeros(0) for slope in slopes]
    # A discrete model multiplies the speed by the sample time.
    step = problem.sample_time if problem.kind == "discrete" else 1
    exact = [np.count_nonzero(row) == 1 and step in row[: x.numel()] for row in rows]
    uses = np.array(ca.DM.ones(ca.jacobian_sparsity(rates, x)).full(), bool)
    follows = ~(uses & ~np.eye(len(uses), dtype=bool)).any(axis=1) & ~uses[exact].any(axis=0)
    return [bool(exact[k] or (follows[k] and not s.measured)) for k, s in enumerate(problem.states)]


def durations(problem: Problem, steps: Transitions) -> Array:
    """Return what each step multiplies an equation's error by: its seconds, or 1 if discrete."""
    return steps.seconds if problem.kind == "continuous" else np.ones(len(steps))


def least_residuals(problem: Problem, steps: Transitions, slopes: Array) -> Array:
    """Return, for each equation, a residual so small that only the arithmetic could explain it."""
    if problem.kind == "implicit":
        typical = (np.abs(slopes) @ problem.parameters.half_width).mean(axis=0) / 100
    else:
        typical = np.abs(steps.end - steps.start).mean(axis=0) + 1e-6 * problem.states.half_width
    return 1e-4 * typical + 1e-14


class LeastSquares:
    """Minimises the product of the equations' rms residuals, so their units do not matter."""

    def __init__(self, model: StepModel, steps: Transitions, length: float) -> None:
        self._model, self._steps, self._windows = model, steps, Windows(steps, length)
        self._prior = model.problem.parameters
        self._last: tuple[Array, Array, Array] | None = None

    def search(self) -> Array:
        """Return the best parameters that several starts lead to."""
        points = sorted(_points(self._prior), key=self.cost)
        best = min(map(self.improve, points[:STARTS]), key=self.cost)
        undefined = ~np.isfinite(self._model.residuals(self._steps, best)[0]).all(axis=1)
        if undefined.any():
            time = self._steps.time[undefined.argmax()]
            raise InputError(f"The equations are undefined for the log's values at {time:.6g} s.")
        return best

    def improve(self, theta: Array, rounds: int = 2, evaluations: int = 30) -> Array:
        """Return the local minimum near ``theta``. Each round weights the equations anew."""
        lower, width = self._prior.lower, self._prior.upper - self._prior.lower
        for _ in range(rounds if len(theta) else 0):
            scale = self.sizes(theta)
            slopes: Array = np.empty(0)

            def residuals(share: Array, scale: Array = scale) -> Array:
                nonlocal slopes
                values, slopes = self._summed(lower + share * width)
                slopes = (slopes * width / scale[:, None]).reshape(values.size, -1)
                return (values / scale).ravel()

            # The solver asks for the derivatives only at the point that it evaluated last.
            answer = least_squares(
                residuals,
                np.clip((theta - lower) / width, 0, 1),
                lambda _: slopes,  # noqa: B023
                bounds=(0, 1),
                x_scale="jac",
                ftol=1e-4,
                max_nfev=evaluations,
            )
            theta = lower + answer.x * width
        return theta

    def sizes(self, theta: Array) -> Array:
        """Return each equation's rms residual."""
        values, slopes = self._summed(theta)
        least = least_residuals(self._model.problem, self._steps, slopes)
        return np.sqrt(np.mean(values**2, axis=0)) + least

    def cost(self, theta: Array) -> float:
        return float(np.log(self.sizes(theta)).sum())

    def _summed(self, theta: Array) -> tuple[Array, Array]:
        # Each search starts and ends at a point that is also evaluated for its cost.
        if self._last is None or not np.allclose(theta, self._last[0], rtol=1e-14, atol=0):
            values, slopes = self._model.residuals(self._steps, theta)
            values = np.clip(np.nan_to_num(values, nan=_UNDEFINED), -_UNDEFINED, _UNDEFINED)
            slopes = np.clip(np.nan_to_num(slopes), -_UNDEFINED, _UNDEFINED)
            self._last = theta, self._windows.sums(values), self._windows.sums(slopes)
        return self._last[1:]


def _points(prior: Variables) -> list[Array]:
    """Return points of the prior. Half of them crowd towards zero, as wide priors call for."""
    shares = np.random.default_rng(0).random((TRIED, len(prior)))
    width, small = prior.upper - prior.lower, np.clip(0, prior.lower, prior.upper)
    even = prior.lower + shares * width
    crowded = small + (even - small) * 1e-4 ** np.random.default_rng(1).random(shares.shape)
    return [prior.centre, *even[::2], *crowded[1::2]]
