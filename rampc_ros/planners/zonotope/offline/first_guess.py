"""The settings that a design starts from, found from the model, its limits and its targets."""

from __future__ import annotations

import itertools

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.economic import cost_scale
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.ranges import first_targets, typical_box
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import nearest_steady, step_and_slopes
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.prediction import Predictor
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Resolution


def endings(nominal: NominalModel) -> list[Ending]:
    """Return the endings that are worth trying, the better one first."""
    model, problem = nominal.reach, nominal.problem
    if model.rests:
        return [Ending.REST]
    targeted = ~np.isnan(first_targets(problem)[list(model.coasters)])
    coasts = 0 < len(model.coasters) < len(problem.states) and not targeted.any()
    return [Ending.COAST, Ending.CYCLE] if coasts else [Ending.CYCLE]


def steady_pair(nominal: NominalModel, ending: Ending, targets: Array) -> Array:
    """Return a steady state and command near the targets, which are NaN for a state with none."""
    problem, (pair, sizes) = nominal.problem, typical_box(nominal.problem)
    n = len(problem.states)
    targeted = ~np.isnan(targets[:n])
    pair[:n][targeted] = targets[:n][targeted]
    if ending is not Ending.CYCLE:
        pair[n:] = pair[list(nominal.reach.coasters)] = 0.0
        room = 0.03 * sizes[:n]
        pair[:n] = np.clip(pair[:n], problem.states.lower + room, problem.states.upper - room)
        return pair
    pull = np.concatenate([np.where(targeted, 10.0, 0.1), np.full(len(pair) - n, 0.01)])
    optimiser = Optimiser(nominal, np.ones(nominal.features))
    return nearest_steady(optimiser, pair, pull, sizes, problem.parameters.centre)


def first_settings(nominal: NominalModel, ending: Ending) -> Settings:
    """Return Bryson's weights, 1 over each scale squared, and the coarsest resolution."""
    model, problem = nominal.reach, nominal.problem
    n, m = len(problem.states), len(problem.inputs)
    optimiser = Optimiser(nominal, np.ones(nominal.features))
    trim_point, sizes = (
        steady_pair(nominal, ending, first_targets(problem)),
        typical_box(problem)[1],
    )
    signed = np.nan_to_num(step_and_slopes(optimiser, trim_point, problem.parameters.centre)[1])
    slopes = np.abs(signed)
    # An input that could cross a state's range many times in one sample is never used in full.
    sizes[n:] = np.minimum(sizes[n:], 4 / (slopes[:, n:] / sizes[:n, None]).max(axis=0).clip(1e-12))
    typical = sizes[:n].copy()
    sizes[:n] = _state_scales(optimiser, trim_point, sizes)
    # A state that settles by itself, and too slowly for a horizon to matter, need not end steady.
    changes = slopes.dot(sizes) + 1e-3 * sizes[:n]
    slow = (changes * (optimiser.stages - 1) < 0.05 * typical) & (signed.diagonal() < 0)
    slow &= np.isnan(first_targets(problem)[:n])
    sizes[:n][slow] = typical[slow]
    steps = np.minimum(model.upper[n + m : n + 2 * m], sizes[n:])
    scales = np.concatenate([sizes, steps, _other_scales(nominal, trim_point, sizes)])
    weights = 1 / scales[: n + 2 * m] ** 2
    weights[n + m :] *= np.where(np.isfinite(model.upper[n + m : n + 2 * m]), 1.0, 1e-6)
    columns = min(max(8 * n, 4 * model.rows, model.rows + m), model.most_columns, 200)
    return Settings(
        ending=ending,
        scales=scales,
        steadiness=~slow / changes,
        trim_point=trim_point,
        weights=weights,
        process=(_straying(nominal, trim_point) + 1e-6 * sizes[:n]) ** 2,
        resolution=Resolution(
            model.least_substeps, max(columns, 2 * model.rows + m), (1,) * len(problem.parameters)
        ),
    )


def _state_scales(optimiser: Optimiser, trim_point: Array, sizes: Array) -> Array:
    """Return each state's half-range or, if that is less, how far it can move in one horizon."""
    model, n, m = optimiser.nominal.reach, optimiser.n, optimiser.m
    states, reach = model.problem.states, np.zeros(n)
    singles = np.vstack([np.eye(m), -np.eye(m)])
    pairs = [a + 0.3 * b for a, b in itertools.permutations(np.eye(m), 2)]
    for direction in [*singles, *pairs]:
        command = np.clip(trim_point[n:] + direction * sizes[n:], *_input_limits(optimiser))
        trajectory = optimiser.held(trim_point[:n], command)
        optimiser.run(trajectory, trajectory.vectors[0].copy(), model.problem.parameters.centre)
        travel = np.nan_to_num(
            np.abs(trajectory.vectors[:, :n] - trim_point[:n]), nan=0, posinf=1e300
        )
        reach = np.maximum(reach, travel.max(axis=0))
    # A robot that can turn goes as far in one direction as in any other.
    for unit in {state.unit for state in states}:
        alike = model.symmetric[:n] & np.array([state.unit == unit for state in states])
        reach[alike] = reach[alike].max(initial=0.0)
    least = np.minimum(0.02 * sizes[:n], reach) + [20 * state.noise for state in states]
    reach = np.where(reach > 0, np.maximum(reach, least), sizes[:n])
    # A state that moves no other may be as large as it likes.
    ranges = np.where(model.symmetric[:n], (states.upper - states.lower) / 2, sizes[:n])
    return np.minimum(np.minimum(ranges, 1e3 * sizes[:n]), reach)


def _input_limits(optimiser: Optimiser) -> tuple[Array, Array]:
    inputs = optimiser.nominal.problem.inputs
    return inputs.lower, inputs.upper


def _other_scales(nominal: NominalModel, trim_point: Array, sizes: Array) -> Array:
    """Return how much each further feature changes over one scale, near the trim point."""
    problem = nominal.problem
    x, u = problem.equations.sx_in()[:2]
    excesses = [constraint.function(x, u) for constraint in nominal.reach.constraints]
    pair, values = ca.vertcat(x, u), ca.SX(ca.vertcat(*excesses, problem.output_function(x)))
    slopes = ca.Function("slopes", [pair], [ca.jacobian(values, pair)])
    points = trim_point + sizes * np.random.default_rng(0).uniform(-0.7, 0.7, (15, len(trim_point)))
    found = [
        np.linalg.norm(np.nan_to_num(slopes(point).full()) * sizes, axis=1) for point in points
    ]
    typical, largest = np.median(found, axis=0), np.max(found, axis=0)
    scales = np.where(typical > 0, typical, np.where(largest > 0, largest, 1.0))
    economic = np.ones(nominal.features)[nominal.economic]
    economic[:1] = cost_scale(problem, trim_point, sizes) if problem.cost else 1.0
    return np.insert(scales, len(excesses), economic)


def _straying(nominal: NominalModel, trim_point: Array) -> Array:
    """Return how far the disturbances, and a tenth of the prior, move each state in one sample."""
    problem, n = nominal.problem, len(nominal.problem.states)
    prior, commands = problem.parameters, np.tile(trim_point[n:], (nominal.reach.registers + 1, 1))
    box = prior.centre - prior.half_width / 10, prior.centre + prior.half_width / 10
    start = StateSet.around(trim_point[:n], np.zeros(n), prior.centre)
    states = Predictor(nominal.reach).next_sample(start, box, (commands, commands))
    return np.zeros(n) if states is None else states.hull(*box)[1]
