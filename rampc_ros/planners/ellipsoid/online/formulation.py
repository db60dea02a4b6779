"""The optimal control problem, one stage at a time. The solvers and the check all use it."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.dynamics import ParameterBox
from rampc_ros.planners.ellipsoid.objectives import Goal
from rampc_ros.planners.ellipsoid.online.vectors import plan_layout, tick_layout
from rampc_ros.planners.ellipsoid.terminals import Terminal
from rampc_ros.planners.ellipsoid.tubes import Root, exact_root

# The weight that keeps a free centre near the nominal successor. Without it the optimum is flat.
_CENTRE_WEIGHT = 1e-1
# A safety filter pulls the first input towards the desired one with this weight. The pull fades
# over the next stages: on the first input alone, it would make the plant chatter along a limit.
_DESIRE_WEIGHT = 1e2
_DESIRE_STAGES = 8


class StageState(NamedTuple):
    """What one stage hands the next.

    Attributes:
        centre, radius: The tube's cross-section.
        expected: The state under the point estimate.
        reference: The steady pair, or the motion, from which the cost measures distances.
    """

    centre: ca.SX
    radius: ca.SX
    expected: ca.SX
    reference: ca.SX


class StageTerms(NamedTuple):
    """One stage: the next state, the tightened limits ``<= 0``, and the cost's residuals."""

    successor: StageState
    limits: ca.SX
    residuals: ca.SX


class Formulation:
    """The problem's formulas for one design, in the problem's units.

    Attributes:
        ticks, plans: The layouts of a tick's data and of a plan.
        shared, data: The symbols for the head of a tick's data, and for one stage's row of it.
        known: The parts of both, by name.
        index: The stage's number.
    """

    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.tube, self.objective = terminal, terminal.tube, terminal.objective
        self.dynamics, self.geometry = terminal.dynamics, terminal.geometry
        self.horizon = self.dynamics.horizon
        self.ticks, self.plans = tick_layout(terminal), plan_layout(terminal)
        (self.shared, head), (self.data, row) = self.ticks.head.symbols(), self.ticks.row.symbols()
        self.known, self.index = head | row, row["number"]
        self.goal = Goal(row["target"], head["targeted"], head["moving"])

    def state_symbols(self) -> StageState:
        n = self.dynamics.n
        sizes = (n, 1, n, self.objective.reference_size)
        return StageState(*map(ca.SX.sym, StageState._fields, sizes))

    def nominal(self, z: ca.SX, v: ca.SX) -> ca.SX:
        """Return the successor of ``z`` at the centre of this stage's parameter box."""
        return self.dynamics.step(*self.dynamics.clamped(z, v), self._box(self.index).centre)

    def next_reference(self, reference: ca.SX, steering: ca.SX | None = None) -> ca.SX:
        """Return the objective's next reference. The default steering is none."""
        steering = ca.SX(self.objective.steering_size, 1) if steering is None else steering
        return self.objective.next_reference(reference, steering, self.known["estimate"], self.goal)

    def decisions(
        self, state: StageState, v: ca.SX, following: dict[str, ca.SX]
    ) -> tuple[ca.SX, ca.SX]:
        """Return the ``offset`` and ``steering`` that lead to a proposal's ``following`` stage."""
        offset = self.nominal(state.centre, v) - following["centre"]
        steering = self.objective.steering_to(
            self.next_reference(state.reference), following["reference"], self.geometry.feedback
        )
        return offset if self.tube.free_centres else ca.SX(0, 1), self.goal.moving * steering

    def stage(
        self, state: StageState, v: ca.SX, offset: ca.SX, steering: ca.SX, root: Root = exact_root
    ) -> StageTerms:
        """Return one stage.

        Args:
            v: The input at the tube's centre.
            offset: The nominal successor less the next centre. Empty unless the centres are free.
            steering: The change of the reference's input.
        """
        z, s, expected, reference = state
        dynamics, geometry, box = self.dynamics, self.geometry, self._box(self.index)
        held, u = dynamics.clamped(z, v), geometry.feedback.law(expected, z, v)
        residuals = ca.vertcat(
            self.objective.stage(expected, u, reference, steering, self.goal), self._desire(u)
        )
        centre = self.nominal(z, v)
        if self.tube.free_centres:
            centre, radius = centre - offset, self.tube.displaced(*held, s, box, offset, root)
            residuals = ca.vertcat(residuals, _CENTRE_WEIGHT**0.5 * geometry.weighted(offset))
        else:
            radius = self.tube.spread(*held, s, box, root)
        expected = dynamics.step(*dynamics.clamped(expected, u), self.known["estimate"])
        successor = StageState(centre, radius, expected, self.next_reference(reference, steering))
        return StageTerms(successor, self.tube.limits.tightened(z, v, s), residuals)

    def final(
        self, state: StageState, terminal_variables: ca.SX, root: Root = exact_root
    ) -> tuple[ca.SX, ca.SX]:
        """Return the terminal constraints, each ``<= 0``, and the terminal residuals."""
        (z, s, expected, reference), box = state, self._box(None)
        rest = self.dynamics.scaled(*self.terminal.rest(z, terminal_variables))
        residuals = ca.vertcat(
            self.objective.final(expected, reference, self.known["estimate"], self.goal, rest),
            self.terminal.residuals(z, terminal_variables, box),
        )
        return self.terminal.constraints(z, s, terminal_variables, box, root), residuals

    def _desire(self, u: ca.SX) -> ca.SX:
        """Return the residuals that pull a safety filter's inputs towards the desired one."""
        fading = ca.fmax(1 - self.index / min(_DESIRE_STAGES, (self.horizon + 1) // 2), 0)
        miss = (u - self.known["desired_input"]) / self.dynamics.scale[self.dynamics.n :]
        return _DESIRE_WEIGHT**0.5 * self.known["filtering"] * fading * miss

    def _box(self, stage: ca.SX | None) -> ParameterBox:
        """Return the parameter box ``stage`` samples on; with None, for all later time."""
        lower, upper = ca.SX(self.known["lower"]), ca.SX(self.known["upper"])
        for i, entry in enumerate(self.dynamics.problem.parameters):
            if entry.drift == 0:
                continue
            if stage is None or np.isinf(entry.drift):
                lower[i], upper[i] = entry.min, entry.max
            else:
                lower[i] = ca.fmax(lower[i] - stage * entry.drift, entry.min)
                upper[i] = ca.fmin(upper[i] + stage * entry.drift, entry.max)
        return ParameterBox.between(lower, upper)
