"""The exact check that every plan passes, and the shifted plan that is known to pass it."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.planners.ellipsoid.online.formulation import Formulation
from rampc_ros.planners.solvers.program import function


def check_function(problem: Formulation) -> ca.Function:
    """Return ``(tick data, proposal) -> plan``.

    It follows the proposal's centres and inputs from the measured state with the tube's feedback,
    and computes the radii, the constraints and the cost from the result. It trusts nothing in the
    proposal. There is no tolerance: a plan passes if its ``violation`` is not positive.
    """
    tick_data, proposal = problem.arguments()
    given, x = problem.plans.split(proposal), problem.ticks.split(tick_data)["state"]
    (shared, data), first = problem.parts(tick_data), [x, 0, x, given["references"][:, 0]]
    stages = _stage_function(problem).mapaccum("check_stages", problem.horizon, len(first) + 1)
    *states, totals, inputs = stages(
        *first,
        ca.DM([-math.inf, 0, 0]),
        given["centres"][:, :-1],
        given["inputs"],
        given["centres"][:, 1:],
        given["references"][:, 1:],
        data[:, :-1],
        shared,
    )
    last = (part[:, -1] for part in (*states, totals))
    violation, cost = _final_function(problem)(
        *last, given["terminal_variables"], data[:, -1], shared
    )
    centres, radii, expected, references = map(ca.horzcat, first, states)
    geometry = problem.design.geometry
    true_radii = radii + geometry.noise
    extents = ca.DM(np.linalg.norm(geometry.R_inverse, axis=1)) @ true_radii
    plan = problem.plans.join(
        violation=violation,
        cost=cost,
        escape=given["escape"],
        inputs=inputs,
        centres=centres,
        radii=radii,
        lower=centres - extents,
        upper=centres + extents,
        true_radii=true_radii,
        expected=expected,
        references=references,
        terminal_variables=given["terminal_variables"],
    )
    return ca.Function("check", [tick_data, proposal], [plan])


def shift_function(problem: Formulation, check: ca.Function) -> ca.Function:
    """Return ``(tick data, previous plan) -> plan``: the candidate of the feasibility proof."""
    terminal, z = problem.terminal, problem.state_symbols().centre
    variables = ca.SX.sym("terminal_variables", terminal.size)
    ending = [terminal.law(z, variables), terminal.rest(z, variables)[0]]
    extend = function("extend", [z, variables], ending)
    distance = function("distance", [z], [ca.sqrt(problem.design.geometry.square(z))])
    tick_data, previous = problem.arguments()
    old, state = problem.plans.split(previous), problem.ticks.split(tick_data)["state"]
    last = [*extend(old["centres"][:, -1], old["terminal_variables"]), old["references"][:, -1]]
    moved = {
        name: ca.horzcat(old[name][:, 1:], column)
        for name, column in zip(("inputs", "centres", "references"), last, strict=True)
    }
    proposal = problem.plans.join(
        escape=distance(state - old["centres"][:, 1]) - old["radii"][1],
        terminal_variables=old["terminal_variables"],
        **moved,
    )
    return ca.Function("shift", [tick_data, previous], [check(tick_data, proposal)])


def _added(totals: ca.SX, rows: ca.SX, residuals: ca.SX) -> list[ca.SX]:
    """Add a stage to the totals: the worst constraint, the cost, and the sum of all constraints.

    The sum keeps a NaN, which a maximum drops.
    """
    worst, cost, total = ca.vertsplit(totals)
    return [ca.fmax(worst, ca.mmax(rows)), cost + ca.sumsqr(residuals), total + ca.sum1(rows)]


def _stage_function(problem: Formulation) -> ca.Function:
    state, totals = problem.state_symbols(), ca.SX.sym("totals", 3)
    given, following = problem.state_symbols(), problem.state_symbols()
    v_given = ca.SX.sym("v", problem.dynamics.m)
    v = problem.design.geometry.feedback.law(state.centre, given.centre, v_given)
    decisions = problem.decisions(state, v, following.centre, following.reference)
    successor, limits, residuals = problem.stage(state, v, *decisions)
    proposed = [given.centre, v_given, following.centre, following.reference]
    return function(
        "check_stage",
        [*state, totals, *proposed, problem.data, problem.shared],
        [*successor, ca.vertcat(*_added(totals, limits, residuals)), v],
    )


def _final_function(problem: Formulation) -> ca.Function:
    state, totals = problem.state_symbols(), ca.SX.sym("totals", 3)
    variables = ca.SX.sym("terminal_variables", problem.terminal.size)
    worst, cost, total = _added(totals, *problem.final(state, variables))
    # A cost that overflows leaves the plan as safe as it is, so that no target can fail the check.
    violation, cost = ca.if_else(ca.fabs(total) < 1e300, worst, 1e300), ca.fmin(cost, 1e300)
    arguments = [*state, totals, variables, problem.data, problem.shared]
    return function("check_final", arguments, [violation, cost])
