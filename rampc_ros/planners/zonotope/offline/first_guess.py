"""The settings that a design starts from, found from the model, its limits and its targets."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.planners.zonotope.economic import cost_scale, within_constraints
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.ranges import first_targets, typical_box
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import STATE_ROOM, roomy_steady, settled, step_and_slopes
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.prediction import Predictor
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Resolution

# An input's scale is at most what takes a state across this many of its sizes in one sample.
_MOST_CROSSINGS = 4.0
# A state is slow if a horizon at its greatest rate moves it by less than this share of its size.
_SLOW = 0.05
# The factors on Bryson's weight for a slow state, and for the change of an input with no max_rate.
_SLOW_WEIGHT, _UNRATED_WEIGHT = 1e-2, 1e-6
# A state's scale is at least _NOISES times its noise, and at most _MOST_SIZES times its typical
# size.
_NOISES, _MOST_SIZES = 20.0, 1e3
# A state is exact if it strays by less than _EXACT times its size in a sample. An observer would
# never correct such a state, and its error would have no cycle. So the state is taken to stray by
# _OF_NOISE times its noise or, if it is not measured, by _OF_SIZE times its size.
_EXACT, _OF_NOISE, _OF_SIZE = 1e-9, 0.1, 3e-4
# The first resolution has _PER_STATE columns for each state, or _PER_ROW for each row of the set if
# that is more. It has at most _FIRST_COLUMNS.
_PER_STATE, _PER_ROW, _FIRST_COLUMNS = 8, 4, 200


def endings(nominal: NominalModel) -> list[Ending]:
    """Return the endings that are worth trying, the better one first."""
    model, problem = nominal.reach, nominal.problem
    if model.rests:
        return [Ending.REST]
    targeted = ~np.isnan(first_targets(problem)[list(model.coasters)])
    coasts = 0 < len(model.coasters) < len(problem.states) and not targeted.any()
    # Where zero is a limit of an input, no feedback can hold a state that only this input moves.
    one_way = (problem.inputs.lower == 0) | (problem.inputs.upper == 0)
    idles = one_way.any() and (model.frozen & ~model.ignored).any() and Ending.IDLE.suits(model)
    return [*[Ending.COAST] * coasts, *[Ending.IDLE] * bool(idles), Ending.CYCLE]


def steady_pair(nominal: NominalModel, ending: Ending, targets: Array) -> Array:
    """Return a steady state and command near the targets, which are NaN for a state with none."""
    problem, model, (pair, sizes) = nominal.problem, nominal.reach, typical_box(nominal.problem)
    n, optimiser = len(problem.states), Optimiser(nominal, np.ones(nominal.features))
    targeted = ~np.isnan(targets[:n])
    pair[:n][targeted] = targets[:n][targeted]
    if problem.cost and not targeted.any():
        pair = within_constraints(problem, pair, sizes)
    pull = np.concatenate([np.where(targeted, 10.0, 0.1), np.full(len(pair) - n, 0.01)])
    if ending is Ending.CYCLE:
        return roomy_steady(optimiser, pair, pull, sizes)
    pair[n:] = pair[list(model.coasters)] = 0.0
    room = STATE_ROOM * sizes[:n]
    pair[:n] = np.clip(pair[:n], problem.states.lower + room, problem.states.upper - room)
    return settled(optimiser, pair, sizes) if ending is Ending.IDLE else pair


def first_settings(nominal: NominalModel, ending: Ending) -> Settings:
    """Return Bryson's weights, 1 over each scale squared, and the coarsest resolution."""
    model, problem = nominal.reach, nominal.problem
    n, m = len(problem.states), len(problem.inputs)
    optimiser = Optimiser(nominal, np.ones(nominal.features))
    trim_point = steady_pair(nominal, ending, first_targets(problem))
    sizes = typical_box(problem)[1]
    signed = np.nan_to_num(step_and_slopes(optimiser, trim_point, problem.parameters.centre)[1])
    slopes = np.abs(signed)
    sizes[:n] = _unlimited_sizes(optimiser, trim_point, sizes)
    # An input that could cross a state's range many times in one sample is never used in full.
    sizes[n:] = np.minimum(
        sizes[n:], _MOST_CROSSINGS / (slopes[:, n:] / sizes[:n, None]).max(axis=0).clip(1e-12)
    )
    typical = sizes[:n].copy()
    sizes[:n] = _state_scales(optimiser, trim_point, sizes)
    # A state that settles by itself, and too slowly for a horizon to matter, need not end steady.
    changes = slopes.dot(sizes) + 1e-3 * sizes[:n]
    slow = (changes * (optimiser.stages - 1) < _SLOW * typical) & (signed.diagonal() < 0)
    # Wide limits alone do not make it so: it must also take longer than a horizon to settle.
    slow &= np.isnan(first_targets(problem)[:n]) & (signed.diagonal() * (optimiser.stages - 1) > -1)
    sizes[:n][slow] = typical[slow]
    steps = np.minimum(model.upper[n + m : n + 2 * m], sizes[n:])
    scales = np.concatenate([sizes, steps, _other_scales(nominal, trim_point, sizes)])
    weights = 1 / scales[: n + 2 * m] ** 2
    weights[n + m :] *= np.where(np.isfinite(model.upper[n + m : n + 2 * m]), 1.0, _UNRATED_WEIGHT)
    weights[:n][slow] *= _SLOW_WEIGHT
    columns = min(
        max(_PER_STATE * n, _PER_ROW * model.rows, model.rows + m),
        model.most_columns,
        _FIRST_COLUMNS,
    )
    straying, noise = _straying(nominal, trim_point), np.array([v.noise for v in problem.states])
    exact = (straying < _EXACT * sizes[:n]) & (ending is Ending.CYCLE)
    straying += exact * np.where(model.read, _OF_NOISE * noise, _OF_SIZE * sizes[:n])
    return Settings(
        ending=ending,
        scales=scales,
        steadiness=~slow / changes,
        trim_point=trim_point,
        weights=weights,
        process=(straying + 1e-6 * sizes[:n]) ** 2,
        resolution=Resolution(
            model.least_substeps, max(columns, 2 * model.rows + m), (1,) * len(problem.parameters)
        ),
    )


def _travels(optimiser: Optimiser, trim_point: Array, sizes: Array) -> Iterator[Array]:
    """Yield, for several full commands, how far each state is from the trim point at each stage."""
    problem, n, m = optimiser.nominal.problem, optimiser.n, optimiser.m
    pairs = [a + 0.3 * b for a, b in itertools.permutations(np.eye(m), 2)]
    for direction in [*np.eye(m), *-np.eye(m), *pairs]:
        command = trim_point[n:] + direction * sizes[n:]
        command = np.clip(command, problem.inputs.lower, problem.inputs.upper)
        trajectory = optimiser.held(trim_point[:n], command)
        optimiser.run(trajectory, trajectory.vectors[0].copy(), problem.parameters.centre)
        yield np.nan_to_num(np.abs(trajectory.vectors[:, :n] - trim_point[:n]), nan=0, posinf=1e300)


def _unlimited_sizes(optimiser: Optimiser, trim_point: Array, sizes: Array) -> Array:
    """Return the states' sizes, raised where neither a limit nor a target gives one.

    Such a state's size is how far a full command moves it before another state crosses its range.
    """
    problem, own = optimiser.nominal.problem, sizes[: optimiser.n]
    pairs = zip(problem.states, own, strict=True)
    unknown = np.array([not (v.angle or (v.bounded and v.half_width == size)) for v, size in pairs])
    unknown &= np.isnan(first_targets(problem)[: len(own)])
    reach = np.zeros(len(own))
    for travel in _travels(optimiser, trim_point, sizes) if unknown.any() else ():
        inside = np.logical_and.accumulate((travel <= 2 * own)[:, ~unknown].all(axis=1))
        reach = np.maximum(reach, travel[: inside.sum() + 1].max(axis=0))
    return np.where(unknown, np.clip(reach, own, _MOST_SIZES * own), own)


def _state_scales(optimiser: Optimiser, trim_point: Array, sizes: Array) -> Array:
    """Return each state's half-range or, if that is less, how far it can move in one horizon."""
    model, n, states = optimiser.nominal.reach, optimiser.n, optimiser.nominal.problem.states
    reach = np.max(list(_travels(optimiser, trim_point, sizes)), axis=(0, 1))
    # A robot that can turn goes as far in one direction as in any other.
    for unit in {state.unit for state in states}:
        alike = model.symmetric[:n] & np.array([state.unit == unit for state in states])
        reach[alike] = reach[alike].max(initial=0.0)
    least = np.minimum(0.02 * sizes[:n], reach) + [_NOISES * state.noise for state in states]
    reach = np.where(reach > 0, np.maximum(reach, least), sizes[:n])
    # A state that moves no other may be as large as it likes.
    ranges = np.where(model.symmetric[:n], (states.upper - states.lower) / 2, sizes[:n])
    return np.minimum(np.minimum(ranges, _MOST_SIZES * sizes[:n]), reach)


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
