"""The exact check that every plan passes, and the shifted plan that is known to pass it."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.online.formulation import Formulation, StageState
from rampc_ros.planners.solvers.program import function


def check_function(problem: Formulation) -> ca.Function:
    """Return ``(tick data, proposal) -> plan``.

    It follows the proposal's centres and inputs from the measured state with the tube's feedback,
    and computes the radii, the constraints and the cost from the result. It trusts nothing in the
    proposal. There is no tolerance: a plan passes if its ``violation`` is not positive.
    """
    plans, symbols = problem.plans, [problem.data, problem.shared]
    (row, given), (next_row, following) = plans.row.symbols(), plans.row.symbols()
    head, header = plans.head.symbols()
    # Each stage hands on its state, and the totals so far.
    state, totals = problem.state_symbols(), ca.SX.sym("totals", 3)
    carried, x = ca.vertcat(*state, totals), problem.known["state"]
    first = ca.vertcat(x, 0, x, given["reference"], -math.inf, 0, 0)
    begin = function("check_first", [row, problem.shared], [first])

    v = problem.geometry.feedback.law(state.centre, given["centre"], given["input"])
    successor, limits, residuals = problem.stage(state, v, *problem.decisions(state, v, following))
    results = [
        ca.vertcat(*successor, *_added(totals, limits, residuals)),
        _row(problem, state, input=v),
    ]
    stage = function("check_stage", [carried, row, next_row, *symbols], results)

    worst, cost, total = _added(totals, *problem.final(state, header["terminal_variables"]))
    # A cost that overflows leaves the plan as safe as it is, so that no target can fail the check.
    violation, cost = ca.if_else(ca.fabs(total) < 1e300, worst, 1e300), ca.fmin(cost, 1e300)
    verdict = plans.head.join(**header | {"violation": violation, "cost": cost})
    final = function("check_final", [carried, head, *symbols], [verdict, _row(problem, state)])

    (tick, shared, data), (proposal, head, rows) = problem.ticks.symbols(), plans.symbols()
    carried, checked = stage.mapaccum(problem.horizon)(
        begin(rows[:, 0], shared), rows[:, :-1], rows[:, 1:], data[:, :-1], shared
    )
    verdict, last = final(carried[:, -1], head, data[:, -1], shared)
    return ca.Function("check", [tick, proposal], [ca.vertcat(verdict, ca.vec(checked), last)])


def shift_function(problem: Formulation, check: ca.Function) -> ca.Function:
    """Return ``(tick data, previous plan) -> plan``: the candidate of the feasibility proof."""
    plans, terminal, x = problem.plans, problem.terminal, problem.known["state"]
    (second_row, second), (last_row, last) = plans.row.symbols(), plans.row.symbols()
    head, header = plans.head.symbols()
    escape = ca.sqrt(problem.geometry.square(x - second["centre"])) - second["radius"]
    ending = last["centre"], header["terminal_variables"]
    results = [
        plans.head.join(**header | {"escape": escape}),
        plans.row.join(**last | {"input": terminal.law(*ending)}),
        plans.row.join(centre=terminal.rest(*ending)[0], reference=last["reference"]),
    ]
    extend = function("extend", [head, second_row, last_row, problem.shared], results)

    (tick, shared, _), (previous, head, rows) = problem.ticks.symbols(), plans.symbols()
    head, *appended = extend(head, rows[:, 1], rows[:, -1], shared)
    proposal = ca.vertcat(head, ca.vec(rows[:, 1:-1]), *appended)
    return ca.Function("shift", [tick, previous], [check(tick, proposal)])


def _added(totals: ca.SX, rows: ca.SX, residuals: ca.SX) -> list[ca.SX]:
    """Add a stage to the totals: the worst constraint, the cost, and the sum of all constraints.

    The sum keeps a NaN, which a maximum drops.
    """
    worst, cost, total = ca.vertsplit(totals)
    return [ca.fmax(worst, ca.mmax(rows)), cost + ca.sumsqr(residuals), total + ca.sum1(rows)]


def _row(problem: Formulation, state: StageState, **decisions: ca.SX) -> ca.SX:
    """Return a checked stage, with the bounds that hold the true state."""
    true_radius = state.radius + problem.geometry.noise
    extents = ca.DM(np.linalg.norm(problem.geometry.R_inverse, axis=1)) * true_radius
    bounds = {"lower": state.centre - extents, "upper": state.centre + extents}
    return problem.plans.row.join(true_radius=true_radius, **state._asdict(), **bounds, **decisions)
