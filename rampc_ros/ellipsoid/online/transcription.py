"""The optimal control problem as a staged nonlinear program in scaled variables.

A stage's state is ``(z, s, expected, anchor)``. Its control is ``v``, then the next centre if the
tube's centres are free, then one variable for each norm in the tube's formula. The first stage's
centre is the measured state, so its only variables are the anchor and the control.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.ellipsoid.online.formulation import Formulation, function
from rampc_ros.ocp.cones import Cones
from rampc_ros.ocp.staged import Stage

# Each constraint is kept by this much, so that a solver's tolerance cannot fail the exact check.
BACKOFF = 2e-6


class Transcription:
    """The program, and the maps between its variables and a plan."""

    def __init__(self, problem: Formulation) -> None:
        self.problem, dynamics = problem, problem.dynamics
        self._n, self._m, self._free = dynamics.n, dynamics.m, problem.tube.free_centres
        self._middle, self._scale = dynamics.centre[: self._n], dynamics.working_scale[: self._n]
        self._state_size = 2 * self._n + 1 + problem.objective.anchor_size
        self._decisions = self._m + self._free * self._n
        self.stages = [self._first(), self._middle_stages(), self._last()]
        self._control_size = self.stages[1].control.numel()

    def guess(self, situation: ca.MX, plan: ca.MX) -> ca.MX:
        """Return the program's variables for a checked plan."""
        parts, steps = self.problem.plans.split(plan), self.problem.horizon
        centres = self._scaled(parts["centres"], 0)
        anchors = ca.repmat(parts["anchor"], 1, steps + 1)
        states = ca.vertcat(centres, parts["radii"], self._scaled(parts["expected"], 0), anchors)
        controls = self._scaled(parts["inputs"], self._n)
        if self._free:
            controls = ca.vertcat(controls, centres[:, 1:])
        numbers = ca.DM(np.arange(steps)).T
        norms = self._stage_norms.map(steps)(states[:, :-1], controls, numbers, situation)
        controls = ca.vertcat(controls, norms)
        middle = ca.vec(ca.vertcat(states[:, 1:-1], controls[:, 1:]))
        last = [states[:, -1], parts["own"]]
        last.append(self._last_norms(*last, situation))
        return ca.vertcat(parts["anchor"], controls[:, 0], middle, *last)

    def proposal(self, situation: ca.MX, variables: ca.MX) -> ca.MX:
        """Return the plan's decisions at the program's variables, ready for the check."""
        problem, n, steps = self.problem, self._n, self.problem.horizon
        known, anchor_size = problem.situations.split(situation), problem.objective.anchor_size
        width = self._state_size + self._control_size
        starts = anchor_size + self._control_size + width * np.arange(steps)

        def unscaled(firsts: np.ndarray, rows: slice) -> ca.MX:
            middle, scale = problem.dynamics.centre[rows], problem.dynamics.working_scale[rows]
            picked = variables[(firsts[:, None] + np.arange(len(scale))).ravel().tolist()]
            return ca.reshape(np.tile(middle, steps) + np.tile(scale, steps) * picked, -1, steps)

        inputs = unscaled(starts - self._control_size, slice(n, None))
        first = known["pinned"] * known["pinned_input"] + (1 - known["pinned"]) * inputs[:, 0]
        own = int(starts[-1]) + self._state_size
        offsets = [0, anchor_size, own, own + problem.terminal.size, variables.numel()]
        blocks = ca.vertsplit(variables, offsets)
        return problem.plans.join(
            inputs=ca.horzcat(first, inputs[:, 1:]),
            centres=ca.horzcat(known["state"], unscaled(starts, slice(n))),
            own=blocks[2],
            anchor=blocks[0],
        )

    def _first(self) -> Stage:
        problem, x, cones = self.problem, self.problem.known["state"], Cones()
        anchor = ca.SX.sym("anchor", problem.objective.anchor_size)
        control, index = ca.SX.sym("control", self._decisions), ca.SX.sym("index")
        pinned = problem.known["pinned"]
        v = pinned * problem.known["pinned_input"] + (1 - pinned) * self._input(control)
        unused = pinned * control[: self._m]
        successor, limits, costs = self._advance(index, (x, ca.SX(0), x, anchor), v, control, cones)
        # Rows that no decision can change are left to the check.
        limits = limits[np.flatnonzero(problem.design.limits.on_input).tolist()] - pinned
        rows = ca.vertcat(limits, problem.objective.anchor_limits(anchor))
        # fatrop wants a state in every stage, and leaves the first one free.
        variables = ca.vertcat(anchor, control, cones.variables)
        state, rest = ca.vertsplit(variables, [0, 1, variables.numel()])
        return Stage(1, index, state, rest, successor, rows, cones, ca.vertcat(costs, unused))

    def _middle_stages(self) -> Stage:
        (state, parts), cones = self._state(), Cones()
        control, index = ca.SX.sym("control", self._decisions), ca.SX.sym("index")
        successor, limits, costs = self._advance(index, parts, self._input(control), control, cones)
        arguments = [state, control, index, self.problem.situation]
        self._stage_norms = function("stage_norms", arguments, [cones.values])
        control, count = ca.vertcat(control, cones.variables), self.problem.horizon - 1
        return Stage(count, index, state, control, successor, limits, cones, costs)

    def _last(self) -> Stage:
        (state, parts), cones = self._state(), Cones()
        own = ca.SX.sym("own", self.problem.terminal.size)
        rows, residuals = self.problem.final(*parts, own, cones)
        arguments = [state, own, self.problem.situation]
        self._last_norms = function("last_norms", arguments, [cones.values])
        control, index = ca.vertcat(own, cones.variables), ca.SX.sym("index")
        return Stage(1, index, state, control, ca.SX(0, 1), rows + BACKOFF, cones, residuals)

    def _advance(
        self, index: ca.SX, state: tuple[ca.SX, ...], v: ca.SX, control: ca.SX, cones: Cones
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return the next state, the limits and the cost's residuals."""
        z, s, expected, anchor = state
        chosen = control[self._m :] if self._free else None
        centre = None if chosen is None else self._middle + self._scale * chosen
        terms = self.problem.stage(index, z, v, s, expected, anchor, centre, cones)
        successor = ca.vertcat(
            (terms.centre - self._middle) / self._scale if chosen is None else chosen,
            terms.radius,
            (terms.expected - self._middle) / self._scale,
            anchor,
        )
        return successor, terms.limits + BACKOFF, terms.residuals

    def _state(self) -> tuple[ca.SX, tuple[ca.SX, ca.SX, ca.SX, ca.SX]]:
        n, state = self._n, ca.SX.sym("state", self._state_size)
        z, s, expected, anchor = ca.vertsplit(state, [0, n, n + 1, 2 * n + 1, self._state_size])
        z, expected = (self._middle + self._scale * part for part in (z, expected))
        return state, (z, s, expected, anchor)

    def _input(self, control: ca.SX) -> ca.SX:
        dynamics = self.problem.dynamics
        return dynamics.centre[self._n :] + dynamics.scale[self._n :] * control[: self._m]

    def _scaled(self, columns: ca.MX, first: int) -> ca.MX:
        """Scale columns of states or inputs, whose first entry is number ``first`` of a pair."""
        rows, dynamics = slice(first, first + columns.size1()), self.problem.dynamics
        middle, scale = dynamics.centre[rows, None], dynamics.working_scale[rows, None]
        return (columns - np.tile(middle, columns.size2())) / np.tile(scale, columns.size2())
