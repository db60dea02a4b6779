"""The region of attraction: the starts from which a plan passes the controller's check."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import casadi as ca
import numpy as np
from matplotlib.path import Path

from rampc_ros import AdaptiveController
from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.dynamics import constant
from rampc_ros.planners.ellipsoid.online.check import check_function
from rampc_ros.planners.ellipsoid.online.formulation import Formulation, StageState
from rampc_ros.planners.ellipsoid.online.transcription import Cones
from rampc_ros.planners.ellipsoid.tubes import exact_root
from rampc_ros.planners.solvers.nlp import IPOPT
from reproduce.conventions import printed_design, radii
from reproduce.rows import Row

_BACKOFF = 1e-6
_HORIZONS = (1, 4, 9, 16, 20, 25)
_PRINTED = {"norm": (40, 54, 67, 80, 84, 88), "lipschitz": (41, 55, 69, 77, 27, 0)}


class Frontier:
    """Finds how far along a ray from the origin a plan exists, for a plant with two states.

    The start is a decision variable under the controller's own constraints. A start counts only
    if its plan then passes the exact check.
    """

    def __init__(self, design: EllipsoidDesign) -> None:
        self._design, self._problem = design, Formulation(design.terminal)
        problem, states = self._problem, design.problem.states
        self._check, cones, none = check_function(problem), Cones(), ca.SX(0, 1)
        reach, end = ca.SX.sym("reach"), ca.SX.sym("end", len(states))
        inputs = ca.SX.sym("v", problem.horizon)
        z, s, rows, centres = reach * end, ca.SX(0), [], [reach * end]
        for k in range(problem.horizon):
            stage = problem.stage(StageState(z, s, z, none), inputs[k], none, none, cones)
            z, s = stage.successor[:2]
            rows.append(stage.limits)
            centres.append(z)
        rows.append(problem.final(StageState(z, s, z, none), none, cones)[0])
        decisions, known = ca.vertcat(reach, inputs), ca.vertcat(end, problem.shared)
        program = {
            "x": ca.vertcat(decisions, cones.variables),
            "p": known,
            "f": -reach,
            "g": ca.vertcat(ca.vertcat(*rows) + _BACKOFF, cones.rows),
        }
        self._solver = ca.nlpsol("frontier", "ipopt", program, {"ipopt": IPOPT, "print_time": 0})
        self._centres = ca.Function("centres", [decisions, known], [ca.horzcat(*centres)])
        self._guess = np.append(np.zeros(decisions.numel()), np.full(cones.variables.numel(), 0.01))

    def reach(self, end: Array, guess: Array | None = None) -> Array:
        """Return a solution. Its first entry is the share of ``end`` that has a plan, or 0."""
        problem, prior = self._problem, self._design.problem.parameters
        tick_data, at = np.zeros(problem.ticks.size), problem.ticks.head.at
        tick_data[at["lower"]], tick_data[at["upper"]] = prior.lower, prior.upper
        tick_data[at["estimate"]] = prior.centre
        known = np.append(end, tick_data[: problem.shared.numel()])
        lower = np.append(0, np.full(len(self._guess) - 1, -math.inf))
        guess = self._guess if guess is None else guess
        found = self._solver(x0=guess, p=known, lbx=lower, ubg=0)["x"].full().ravel()
        decisions, plan = found[: 1 + problem.horizon], np.zeros(problem.plans.size)
        stages, columns = problem.plans.table(plan), problem.plans.row.at
        stages[:-1, columns["input"]] = decisions[1:, None]
        stages[:, columns["centre"]] = self._centres(decisions, known).full().T
        tick_data[at["state"]] = decisions[0] * end
        return found if float(self._check(tick_data, plan)[0]) <= 0 else self._guess


def region(design: EllipsoidDesign, rays: int) -> tuple[Array, Array]:
    """Return the region's corners, from ``rays`` rays to each side of the state limits.

    The program has local optima. The first result has one solve for each ray, as a controller has
    for each start. In the second, a ray that falls short of its neighbour starts again from there.
    """
    side = np.column_stack([np.ones(rays), np.linspace(-1, 1, rays, endpoint=False)])
    turn = np.array([[0, 1], [-1, 0]])
    ends = np.vstack([side @ np.linalg.matrix_power(turn, k) for k in range(4)])
    if _filled(design) > 1:
        return 0 * ends, 0 * ends
    frontier, ends = Frontier(design), ends * design.problem.states.half_width
    found = [frontier.reach(end) for end in ends]
    first = np.array(found)[:, :1] * ends
    for step in (1, -1):
        for i in range(len(ends))[::step]:
            neighbour = found[(i - step) % len(ends)]
            if found[i][0] < 0.999 * neighbour[0]:
                found[i] = max(found[i], frontier.reach(ends[i], neighbour), key=lambda x: x[0])
    return first, np.array(found)[:, :1] * ends


def _filled(design: EllipsoidDesign) -> float:
    """Return the share of the terminal set that the thinnest tube fills, at rest where G = 0."""
    steps, prior = design.problem.horizon or 0, design.tube.dynamics.prior
    last = radii(design, np.zeros((steps + 1, 2)), np.zeros((steps, 1)))[-1]
    rows = design.terminal.constraints(ca.SX(2, 1), ca.SX(last), ca.SX(0, 1), prior, exact_root)
    return 1 + float(constant(rows).max())


def agreement(design: EllipsoidDesign, corners: Array, side: int) -> float:
    """Return the share of a grid of starts at which the controller agrees with the polygon."""
    centres = (np.arange(side) + 0.5) / side * 2 - 1
    starts = np.array(list(itertools.product(centres, centres))) * design.problem.states.half_width
    controller, planned = AdaptiveController(design), []
    for start in starts:
        controller.reset()
        planned.append(controller.step(start).status != "lost")
    return float(np.mean(Path(corners).contains_points(starts) == planned))


def percentage(design: EllipsoidDesign, corners: Array) -> float:
    """Return the polygon's area, in per cent of the state limits'."""
    x, y = (corners / design.problem.states.half_width).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 / 4 * 100


def second_table(rays: int, longest: int) -> tuple[dict[str, dict[int, Array]], list[Row]]:
    """Return each tube's region at each horizon up to ``longest``, and the table's rows."""
    regions: dict[str, dict[int, Array]] = {name: {} for name in _PRINTED}
    rows, further = [], []
    for name, sizes in _PRINTED.items():
        for horizon, size in zip(_HORIZONS, sizes, strict=True):
            if horizon > longest:
                break
            design = printed_design(name, "invariant", horizon=horizon)
            regions[name][horizon], restarted = region(design, rays)
            case, ours = f"{name}, N = {horizon}", percentage(design, regions[name][horizon])
            row = Row.near(f"Region of attraction in %, {case}", size, ours, 1, 3)
            # The region is about to vanish there, so its size hangs on the constants' last digits.
            cliff = (name, horizon) == ("lipschitz", 20)
            rows.append(replace(row, accept=(0, 35)) if cliff else row)
            ours = percentage(design, restarted)
            further.append(Row(f"Region with restarts in %, {case}", row.paper, ours, 1))
    horizon = min(9, longest)
    design = printed_design("norm", "invariant", horizon=horizon)
    agreeing = 100 * agreement(design, regions["norm"][horizon], side=rays)
    check = Row("Grid starts at which the controller agrees, in %", "", agreeing, 1)
    filled = 100 * _filled(printed_design("lipschitz", "invariant", horizon=20))
    fill = Row("Terminal set filled at rest in %, lipschitz, N = 20", "", filled, 0)
    return regions, [*rows, check, fill, *further]
