"""The optimal control problem as a staged program in scaled variables.

A stage's state is a ``StageState``. Its control is the input, the centre's offset if the tube's
centres are free, the objective's steering, and one variable for each norm in the tube's formula.
The first stage reads the measured state in place of its centre, radius and expected state.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.limits import summands
from rampc_ros.planners.ellipsoid.online.formulation import Formulation, StageState
from rampc_ros.planners.ellipsoid.tubes import exact_root
from rampc_ros.planners.solvers.program import Program, Stage, function

# Each constraint is kept by this much, so that a solver's tolerance cannot fail the exact check.
BACKOFF = 2e-6


def transcribe(problem: Formulation, check: ca.Function) -> Program:
    """Return the program whose solutions ``check`` turns into plans."""
    parts = _Transcription(problem)
    return Program(
        problem.horizon,
        parts.path,
        parts.end,
        problem.shared,
        problem.data,
        parts.variables_of(),
        parts.plan_of(check),
    )


class Cones:
    """A ``Root`` that stands in a variable ``t`` for each norm, with ``squares / t <= t``.

    Newton's method overshoots on a square root near its kink, and then wanders for hundreds of
    iterations. The quotient is convex too, and its curvature does not vanish along the norm.

    Attributes:
        rows: The constraints ``<= 0`` on ``variables``.
        values: Starting values, a little inside the cones.
    """

    def __init__(self) -> None:
        self.variables = self.rows = self.values = ca.SX(0, 1)
        self._norms: list[tuple[ca.SX, ca.SX, float]] = []

    def __call__(self, squares: ca.SX, epsilon: float) -> ca.SX:
        exact = exact_root(squares, epsilon)
        if not ca.symvar(squares):
            return exact
        t = ca.SX.sym("t")
        self.variables = ca.vertcat(self.variables, t)
        self.rows = ca.vertcat(self.rows, ((squares + epsilon**2) / t - t) / 2, epsilon / 2 - t)
        self.values = ca.vertcat(self.values, 1.05 * exact + 1e-3)
        self._norms += [(t, square, epsilon) for square in ca.vertsplit(squares)]
        return t

    def vectors(self) -> list[ca.SX]:
        """Return the same constraints as vectors ``c`` with ``c[0] >= ||c[1:]||``."""
        vectors = []
        for t, square, epsilon in self._norms:
            entries, rest = [], ca.SX(epsilon**2)
            for factor, term in summands(square):
                if term.is_op(ca.OP_SQ) and factor > 0:
                    entries.append(factor**0.5 * term.dep(0))
                else:
                    rest += factor * term
            vectors.append(ca.vertcat(t, *entries, ca.sqrt(rest)))
        return vectors


class _Transcription:
    """The two kinds of stage, and the maps between their variables and a plan."""

    def __init__(self, problem: Formulation) -> None:
        self._problem, dynamics = problem, problem.dynamics
        self._middle, self._input_middle = np.split(dynamics.centre, [dynamics.n])
        self._scale, self._input_scale = np.split(dynamics.working_scale, [dynamics.n])
        self._scaled_state = problem.state_symbols()
        self._first = problem.index == 0
        self._input = ca.SX.sym("input", dynamics.m)
        self._offset = ca.SX.sym("offset", problem.tube.free_centres * dynamics.n)
        self._offset_scale = ca.DM(self._scale[: self._offset.numel()])
        self._steering = ca.SX.sym("steering", problem.objective.steering_size)
        self._terminal_variables = ca.SX.sym("terminal_variables", problem.terminal.size)
        self._path_cones, self._end_cones = Cones(), Cones()
        self.path, self.end = self._path(), self._end()

    def variables_of(self) -> ca.Function:
        """Return ``(tick data, plan) -> variables``."""
        problem, symbols = self._problem, [self._problem.data, self._problem.shared]
        (row, given), (next_row, following) = (problem.plans.row.symbols() for _ in range(2))
        head, header = problem.plans.head.symbols()
        state, v = StageState(*(given[name] for name in StageState._fields)), given["input"]
        offset, steering = problem.decisions(state, v, following)
        controls = [(v - self._input_middle) / self._input_scale, offset / self._offset_scale]
        scaled = self._scaled(state)
        path = _completed(self.path, self._path_cones, [*scaled, *controls, steering])
        end = _completed(self.end, self._end_cones, [*scaled, header["terminal_variables"]])
        path_of = function("path_of", [row, next_row, *symbols], [path]).map(problem.horizon)
        end_of = function("end_of", [row, head, *symbols], [end])

        (tick, shared, data), (plan, head, rows) = problem.ticks.symbols(), problem.plans.symbols()
        along = path_of(rows[:, :-1], rows[:, 1:], data[:, :-1], shared)
        last = end_of(rows[:, -1], head, data[:, -1], shared)
        return ca.Function("variables_of", [tick, plan], [ca.vertcat(ca.vec(along), last)])

    def plan_of(self, check: ca.Function) -> ca.Function:
        """Return ``(tick data, variables) -> checked plan``."""
        problem, plans, horizon = self._problem, self._problem.plans, self._problem.horizon
        row = plans.row.join(input=self._path_input(), **self._path_state()._asdict())
        read_path = function(
            "read_path", [self.path.variables, problem.data, problem.shared], [row]
        )
        head = plans.head.join(terminal_variables=self._terminal_variables)
        row = plans.row.join(**self._unscaled()._asdict())
        read_end = function("read_end", [self.end.variables], [head, row])

        (tick, shared, data), size = problem.ticks.symbols(), horizon * self.path.variables.numel()
        variables = ca.MX.sym("variables", size + self.end.variables.numel())
        rows = read_path.map(horizon)(variables[:size].reshape((-1, horizon)), data[:, :-1], shared)
        head, last = read_end(variables[size:])
        proposal = ca.vertcat(head, ca.vec(rows), last)
        return ca.Function("plan_of", [tick, variables], [check(tick, proposal)])

    def _path(self) -> Stage:
        problem, cones, first = self._problem, self._path_cones, self._first
        offset, pinned = self._offset_scale * self._offset, first * problem.known["pinned"]
        successor, limits, residuals = problem.stage(
            self._path_state(), self._path_input(), offset, self._steering, cones
        )
        # Rows that no decision can change are left to the check.
        fixed = ca.vertcat(*(pinned if row else first for row in problem.tube.limits.on_input))
        # A variable that the first stage does not read is held at the value that replaces it.
        start = ca.vertcat(*self._scaled(self._measured())[:3])
        sent = (problem.known["pinned_input"] - self._input_middle) / self._input_scale
        unread = ca.vertcat(
            first * (ca.vertcat(*self._scaled_state[:3]) - start), pinned * (self._input - sent)
        )
        return Stage(
            ca.vertcat(*self._scaled_state),
            ca.vertcat(self._input, self._offset, self._steering, cones.variables),
            ca.vertcat(*self._scaled(successor)),
            ca.vertcat(residuals, unread),
            ca.if_else(fixed, -1, limits + BACKOFF),
            cones.vectors(),
            cones.rows,
        )

    def _end(self) -> Stage:
        problem, cones, state = self._problem, self._end_cones, self._unscaled()
        rows, residuals = problem.final(state, self._terminal_variables, cones)
        return Stage(
            ca.vertcat(*self._scaled_state),
            ca.vertcat(self._terminal_variables, cones.variables),
            ca.SX(0, 1),
            residuals,
            ca.vertcat(rows + BACKOFF, problem.objective.reference_limits(state.reference)),
            cones.vectors(),
            cones.rows,
        )

    def _measured(self) -> StageState:
        x = self._problem.known["state"]
        return StageState(x, ca.SX(0), x, self._scaled_state.reference)

    def _path_state(self) -> StageState:
        pairs = zip(self._measured()[:3], self._unscaled()[:3], strict=True)
        centre, radius, expected = (ca.if_else(self._first, *pair) for pair in pairs)
        return StageState(centre, radius, expected, self._scaled_state.reference)

    def _path_input(self) -> ca.SX:
        known, chosen = self._problem.known, self._input_middle + self._input_scale * self._input
        return ca.if_else(self._first * known["pinned"], known["pinned_input"], chosen)

    def _unscaled(self) -> StageState:
        z, s, expected, reference = self._scaled_state
        z, expected = (self._middle + self._scale * part for part in (z, expected))
        return StageState(z, s, expected, reference)

    def _scaled(self, state: StageState) -> StageState:
        z, expected = (
            (part - self._middle) / self._scale for part in (state.centre, state.expected)
        )
        return StageState(z, state.radius, expected, state.reference)


def _completed(stage: Stage, cones: Cones, leading: list[ca.SX]) -> ca.SX:
    """Return a stage's variables: ``leading``, then the norms' starting values at those."""
    values = ca.vertcat(*leading)
    return ca.vertcat(
        values, ca.substitute(cones.values, stage.variables[: values.numel()], values)
    )
