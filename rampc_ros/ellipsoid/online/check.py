"""The exact check that every plan passes, and the shifted plan that is known to pass it."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from rampc_ros.ellipsoid.online.formulation import Formulation, function


def check_function(problem: Formulation) -> ca.Function:
    """Return ``(situation, proposal) -> plan``.

    It follows the proposal's centres and inputs from the measured state with the tube's feedback,
    and computes the radii, the constraints and the cost from the result. Of the proposal it
    believes nothing. There is no tolerance: a plan passes if its ``violation`` is not positive.
    """
    n, steps = problem.dynamics.n, problem.horizon
    situation, proposal = _arguments(problem)
    given, state = problem.plans.split(proposal), problem.situations.split(situation)["state"]
    carried, inputs = _stage_function(problem).mapaccum(steps)(
        ca.vertcat(state, 0, state, -math.inf, 0, 0),
        ca.DM(np.arange(steps)).T,
        given["centres"][:, :-1],
        given["inputs"],
        given["centres"][:, 1:],
        given["anchor"],
        situation,
    )
    violation, cost = _final_function(problem)(
        carried[:, -1], given["anchor"], given["own"], situation
    )
    plan = problem.plans.join(
        violation=violation,
        cost=cost,
        escape=given["escape"],
        inputs=inputs,
        centres=ca.horzcat(state, carried[:n, :]),
        radii=ca.horzcat(0, carried[n, :]),
        expected=ca.horzcat(state, carried[n + 1 : 2 * n + 1, :]),
        own=given["own"],
        anchor=given["anchor"],
    )
    return ca.Function("check", [situation, proposal], [plan])


def shift_function(problem: Formulation, check: ca.Function) -> ca.Function:
    """Return ``(situation, previous plan) -> plan``: the candidate of the feasibility proof."""
    dynamics, terminal = problem.dynamics, problem.terminal
    z, own = ca.SX.sym("z", dynamics.n), ca.SX.sym("own", terminal.size)
    extend = function("extend", [z, own], [terminal.law(z, own), terminal.rest(z, own)[0]])
    distance = function("distance", [z], [ca.sqrt(problem.design.geometry.square(z))])
    situation, previous = _arguments(problem)
    old, state = problem.plans.split(previous), problem.situations.split(situation)["state"]
    last_input, last_centre = extend(old["centres"][:, -1], old["own"])
    moved = {
        "inputs": ca.horzcat(old["inputs"][:, 1:], last_input),
        "centres": ca.horzcat(old["centres"][:, 1:], last_centre),
        "escape": distance(state - old["centres"][:, 1]) - old["radii"][1],
    }
    plan = check(situation, problem.plans.join(**{**old, **moved}))
    return ca.Function("shift", [situation, previous], [plan])


def _arguments(problem: Formulation) -> tuple[ca.MX, ca.MX]:
    return ca.MX.sym("situation", problem.situations.size), ca.MX.sym("plan", problem.plans.size)


def _carry(n: int) -> tuple[ca.SX, list[ca.SX]]:
    """Return what one stage hands the next.

    That is the centre, the radius, the expected state, the worst constraint, the cost, and a sum
    of all constraint values, which keeps the NaN that a maximum drops.
    """
    carry = ca.SX.sym("carry", 2 * n + 4)
    return carry, ca.vertsplit(carry, [0, n, n + 1, 2 * n + 1, 2 * n + 2, 2 * n + 3, 2 * n + 4])


def _stage_function(problem: Formulation) -> ca.Function:
    n, m = problem.dynamics.n, problem.dynamics.m
    carry, (z, s, expected, worst, cost, total) = _carry(n)
    index, anchor = ca.SX.sym("index"), ca.SX.sym("anchor", problem.objective.anchor_size)
    z_given, v_given, next_given = ca.SX.sym("z", n), ca.SX.sym("v", m), ca.SX.sym("next", n)
    v = problem.design.geometry.feedback.law(z, z_given, v_given)
    chosen = next_given if problem.tube.free_centres else None
    stage = problem.stage(index, z, v, s, expected, anchor, chosen)
    result = ca.vertcat(
        stage.centre,
        stage.radius,
        stage.expected,
        ca.fmax(worst, ca.mmax(stage.limits)),
        cost + ca.sumsqr(stage.residuals),
        total + ca.sum1(stage.limits),
    )
    arguments = [carry, index, z_given, v_given, next_given, anchor, problem.situation]
    return function("check_stage", arguments, [result, v])


def _final_function(problem: Formulation) -> ca.Function:
    carry, (z, s, expected, worst, cost, total) = _carry(problem.dynamics.n)
    anchor = ca.SX.sym("anchor", problem.objective.anchor_size)
    own = ca.SX.sym("own", problem.terminal.size)
    rows, residuals = problem.final(z, s, expected, anchor, own)
    cost = cost + ca.sumsqr(residuals)
    finite = ca.fabs(total + ca.sum1(rows) + cost) < 1e300
    violation = ca.if_else(finite, ca.fmax(worst, ca.mmax(rows)), 1e300)
    return function("check_final", [carry, anchor, own, problem.situation], [violation, cost])
