"""One transition of the model, as a linear regression y = Gθ + e and the slabs that follow.

The error e lies in a zonotope, so |dᵀ(y − Gθ)| ≤ ‖dᵀ·generators‖₁ for any direction d. The choice
of directions decides only how tight the slabs are, and the zonotope's facets lose nothing.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.estimation.sets import EPSILON
from rampc_ros.model.intervals.points import evaluate
from rampc_ros.model.intervals.ranges import enclose
from rampc_ros.model.sampled import sampled_model
from rampc_ros.problem.graph import operation_nodes, rewritten
from rampc_ros.problem.types import Problem, Variables

#: Round-off allowance, relative to the terms' sizes, where no interval bound covers them.
UNCOVERED_ROUND_OFF = 1e-12
#: The share by which the reach of the noise is widened, for the round-off in comparing with it.
_ROUND_OFF = 1e-6
#: A group of coupled states gets all of its facets if it has at most this many.
MOST_FACETS = 36
#: Below this, an entry of a unit vector counts as zero.
NEGLIGIBLE = 1e-12
#: How many points of a box choose the scales and directions. They prove nothing.
POINTS = 256


class TransitionSymbols:
    """The symbols of one transition, which ``vector`` stacks.

    ``step`` bounds |u − previous input|, and ``lateness`` is the samples' delay over ``latency``.
    """

    def __init__(self, problem: Problem) -> None:
        n, m = len(problem.states), len(problem.inputs)
        self.x, self.u, self.x_next = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("x_next", n)
        self.step, self.lateness = ca.SX.sym("step", m), ca.SX.sym("lateness")
        self.vector = ca.vertcat(self.x, self.u, self.x_next, self.step, self.lateness)


@dataclass(frozen=True)
class Regression:
    """y = Gθ + e for one transition, as expressions.

    Attributes:
        slabs: Rows ``[a, m, w]`` that the true θ satisfies: |aᵀθ − m| ≤ w.
        disturbed: The part of each w that is due to the declared disturbances.
        inside: Whether the transition starts within the limits.
        valid: Whether the error bound covers the transition.
        scale: A typical size of each entry of y.
        proved: False if the bound on e rests on sampled trajectories, which can miss its worst.
    """

    transition: TransitionSymbols
    y: ca.SX
    G: ca.SX
    slabs: ca.SX
    disturbed: ca.SX
    inside: ca.SX
    valid: ca.SX
    scale: Array
    proved: bool = True


def within(vector: ca.SX, lower: Array, upper: Array) -> ca.SX:
    """Return an expression that is 1 if lower ≤ vector ≤ upper, and else 0."""
    inside = ca.SX(1)
    for entry, low, high in zip(ca.vertsplit(vector), lower, upper, strict=False):
        inside *= (entry >= float(low)) * (entry <= float(high))
    return inside


def regression_of(problem: Problem) -> Regression:
    """Return the regression of one sample of the problem's model."""
    return (implicit_regression if problem.kind == "implicit" else explicit_regression)(problem)


def explicit_regression(problem: Problem) -> Regression:
    """Return the regression x⁺ − f(x,u) = G(x,u)θ + e of the sampled model."""
    model, states, inputs = sampled_model(problem), problem.states, problem.inputs
    at = TransitionSymbols(problem)
    f, G = model.step(at.x, at.u)
    normals = directions(model.base_generators, states.half_width)
    inside = within(at.x, states.lower, states.upper) * within(at.u, inputs.lower, inputs.upper)

    def extent(generators: Array) -> ca.DM:
        return ca.DM(np.abs(normals @ generators).sum(axis=1))

    magnitude = ca.fabs(at.x_next) + ca.fabs(f) + ca.DM(np.abs(model.base_generators).sum(axis=1))
    box = product(model.latency_gain, at.step) + ca.DM(model.jitter_error) * at.lateness
    widths = extent(model.base_generators) + product(np.abs(normals), box)
    disturbed = ca.SX.zeros(len(normals))
    for term in model.terms:
        if term.kind == "disturbance":
            disturbed += extent(term.generators)
    y = at.x_next - f
    slabs = slab_rows(normals, y, G, widths, magnitude, problem.parameters)
    return Regression(at, y, G, slabs, disturbed, inside, inside, states.half_width, model.proved)


def implicit_regression(problem: Problem) -> Regression:
    """Write r = −y + Gθ + E(d − d̄), where y, G and E depend on the measured (x, u, x⁺)."""
    if problem.latency:
        raise ProblemError(
            "An implicit model does not say what happens within a sample, so it cannot take a "
            "'latency'. Remove it, and cover its effect with a disturbance.",
            code="unsupported",
        )
    states, inputs, disturbances = problem.states, problem.inputs, problem.disturbances
    at = TransitionSymbols(problem)
    theta, d = ca.SX.sym("theta", len(problem.parameters)), ca.SX.sym("d", len(disturbances))
    residual = problem.equations(at.x, at.u, theta, d, at.x_next)
    y, G, E = ca.substitute(
        [-residual, ca.jacobian(residual, theta), ca.jacobian(residual, d)],
        [theta, d],
        [ca.SX.zeros(theta.shape), ca.SX(ca.DM(disturbances.centre.reshape(-1, 1)))],
    )
    generators = ca.mtimes(E, ca.DM(np.diag(disturbances.half_width)))

    measured = ca.vertcat(at.x, at.u, at.x_next)
    vectors = (states, inputs, states, problem.parameters, disturbances)
    everything = ca.vertcat(measured, theta, d)
    scale = np.abs(sample_values(residual, everything, *typical_box(*vectors))).max(axis=0).ravel()
    scale[scale == 0] = 1.0
    typical = sample_values(generators, measured, *typical_box(*vectors[:3]))[-1]
    normals = directions(typical, scale)

    lower = np.concatenate([vector.lower for vector in vectors])
    upper = np.concatenate([vector.upper for vector in vectors])
    noise = np.array([entry.noise for vector in vectors for entry in vector])
    inside = within(measured, lower, upper)
    error = UNCOVERED_ROUND_OFF * (ca.DM(scale) + ca.fabs(y))
    if noise.any():
        error += _noise_effect(residual, everything, (lower - noise, upper + noise), noise)
    disturbed = ca.sum2(ca.horzcat(ca.fabs(product(normals, generators)), ca.SX(len(normals), 1)))
    widths = disturbed + product(np.abs(normals), error)
    slabs = slab_rows(normals, y, G, widths, ca.fabs(y), problem.parameters)
    return Regression(
        at, y, G, slabs, disturbed, inside, inside if noise.any() else ca.SX(1), scale
    )


def _noise_effect(
    residual: ca.SX, variables: ca.SX, box: tuple[Array, Array], noise: Array
) -> ca.SX:
    """Bound the residuals' change under measurement noise, by the mean-value theorem.

    Each ``sign`` counts as one more variable. It is off by up to 2 where the noise could flip it,
    and exact everywhere else, so a jump costs only the samples that lie next to it.
    """
    # Each sign's symbol, and its argument, which may hold the symbols that come before it.
    jumps: list[tuple[ca.SX, ca.SX]] = []

    def as_symbol(argument: ca.SX) -> ca.SX:
        jumps.append((ca.SX.sym("sign"), argument))
        return jumps[-1][0]

    continuous = rewritten(residual, {ca.OP_SIGN: as_symbol})
    signs = ca.vertcat(ca.SX(0, 1), *(symbol for symbol, _ in jumps))
    arguments = ca.vertcat(ca.SX(0, 1), *(argument for _, argument in jumps))
    noisy = np.flatnonzero(noise).tolist()
    ones = np.ones(len(jumps))
    slopes = _largest_slopes(
        ca.vertcat(arguments, continuous),
        ca.vertcat(variables[noisy], signs),
        ca.vertcat(variables, signs),
        (np.append(box[0], -ones), np.append(box[1], ones)),
    )
    errors = ca.vertcat(ca.SX(ca.DM(noise[noisy])), ca.SX.zeros(len(jumps)))
    for index, (_, argument) in enumerate(jumps):
        for symbol, earlier in reversed(jumps[:index]):
            argument = ca.substitute(argument, symbol, ca.sign(earlier))
        reach = (1 + _ROUND_OFF) * product(slopes[index : index + 1], errors)
        errors[len(noisy) + index] = 2 * (ca.fabs(argument) <= reach) * (reach > 0)
    return product(slopes[len(jumps) :], errors)


def _largest_slopes(rows: ca.SX, along: ca.SX, variables: ca.SX, box: tuple[Array, Array]) -> Array:
    """Bound |∂rows/∂along| over the box, which need be finite only where that matters."""
    jacobian = ca.densify(ca.jacobian(rows, along))
    # The slope of atan2 is bounded across its jump, so the angle itself must be free of one.
    angles = [node for node in operation_nodes(rows, [ca.OP_ATAN2]) if ca.depends_on(node, along)]
    entries = ca.vertcat(ca.vec(jacobian.T), *angles)
    used = [ca.depends_on(entries, variable) for variable in ca.vertsplit(variables)]
    lower, upper = np.where(used, box, 0.0)
    if np.isfinite([lower, upper]).all():
        bounds = np.abs(enclose(entries, variables, lower, upper, allow_cut=False)).max(axis=0)
        if np.isfinite(bounds).all():
            return bounds[: jacobian.numel()].reshape(jacobian.shape)
    raise ProblemError(
        "The effect of 'noise' on the implicit equations has no finite bound within the limits. "
        "Give or narrow the limits, so that no root, divisor or atan2 reaches its edge, or cover "
        "the noise with a disturbance.",
        code="undefined",
    )


def directions(generators: Array, scale: Array) -> Array:
    """Return facet normals of the zonotope plus any box, as rows. The axes are among them.

    Args:
        generators: n-by-k.
        scale: A typical size of each of the n entries, which makes the result free of units.
    """
    scaled = generators / scale[:, None]
    oblique = scaled[:, np.count_nonzero(scaled, axis=0) > 1]
    found = [np.eye(len(scale))]
    for group in _groups(oblique != 0):
        columns = oblique[group][:, oblique[group].any(axis=0)]
        normals = _facets(columns[:, np.argsort(-np.linalg.norm(columns, axis=0), kind="stable")])
        rows = np.zeros((len(normals), len(scale)))
        rows[:, group] = normals
        found.append(rows)
    rows = np.vstack(found)
    rows[np.abs(rows) < NEGLIGIBLE] = 0.0
    return _distinct(rows) / scale


def _groups(pattern: np.ndarray) -> list[list[int]]:
    """Return the sets of rows that the columns tie together."""
    groups: list[set[int]] = []
    for column in pattern.T:
        rows = set(np.flatnonzero(column).tolist())
        rows = rows.union(*(group for group in groups if group & rows))
        groups = [group for group in groups if not group & rows] + [rows]
    return [sorted(group) for group in groups]


def _distinct(rows: Array) -> Array:
    """Return the rows at unit length, without those parallel to an earlier one."""
    kept = np.empty((0, rows.shape[1]))
    for row in rows / np.linalg.norm(rows, axis=1, keepdims=True):
        gaps = np.minimum(np.abs(kept - row).max(axis=1), np.abs(kept + row).max(axis=1))
        if not (gaps < NEGLIGIBLE).any():
            kept = np.vstack([kept, row])
    return kept


def _facets(columns: Array) -> Array:
    """Return normals for one group. ``columns`` come longest first."""
    size = len(columns)
    edges = _distinct(np.vstack([columns.T, np.eye(size)]))
    if math.comb(len(edges), size - 1) <= MOST_FACETS:
        normals = []
        for chosen in itertools.combinations(edges, size - 1):
            _, values, vectors = np.linalg.svd(np.array(chosen))
            if values[-1] > NEGLIGIBLE:
                normals.append(vectors[-1])
        return np.array(normals)
    # Too many: take the facets of the parallelotope that the longest independent edges span.
    # Where the zonotope is flat, these include every direction in which it is.
    basis: list[Array] = []
    for edge in edges:
        if len(basis) < size and np.linalg.svd([*basis, edge], compute_uv=False)[-1] > 1e-6:
            basis.append(edge)
    inverse = np.linalg.inv(np.array(basis).T)
    return inverse / np.linalg.norm(inverse, axis=1, keepdims=True)


def slab_rows(
    normals: Array, y: ca.SX, G: ca.SX, widths: ca.SX, magnitude: ca.SX, prior: Variables
) -> ca.SX:
    """Return one row ``[a, m, w]``, meaning |aᵀθ − m| ≤ w, for each direction in ``normals``.

    Args:
        widths: The error set's half-width in each direction.
        magnitude: The size of the terms that were added up to give ``y``. Each width gets an
            allowance in proportion, for the round-off here and in the linear programs.
    """
    largest = ca.DM(np.maximum(np.abs(prior.lower), np.abs(prior.upper)).reshape(-1, 1))
    error = 4 * EPSILON * (normals.shape[1] + len(prior) + 8)
    allowance = product(np.abs(normals), magnitude + ca.mtimes(ca.fabs(G), largest))
    width = widths * (1 + error) + error * allowance
    return ca.horzcat(product(normals, G), product(normals, y), width)


def product(matrix: Array, expression: ca.SX) -> ca.SX:
    """Multiply by a matrix of numbers, whose zeros cost nothing."""
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), expression)


def typical_box(*vectors: Variables) -> tuple[Array, Array]:
    """Return the corners of a finite box of these vectors, stacked: their limits, where given."""
    lower, upper = zip(*(vector.typical_range for vector in vectors), strict=True)
    return np.concatenate(lower), np.concatenate(upper)


def sample_values(matrix: ca.SX, variables: ca.SX, lower: Array, upper: Array) -> Array:
    """Return the matrix at some corners and inner points, stacked. Undefined entries are 0."""
    shares = np.random.default_rng(0).random((POINTS, len(lower)))
    shares[: POINTS // 2] = shares[: POINTS // 2].round()
    values = evaluate(matrix, variables, lower + shares * (upper - lower))
    return np.where(np.isfinite(values), values, 0.0)
