"""The regression of an ``implicit`` model, r(x, u, θ, d, x⁺) = 0."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import ProblemError
from rampc_ros.estimation.regression import (
    UNCOVERED_ROUND_OFF,
    Regression,
    TransitionSymbols,
    within,
)
from rampc_ros.estimation.sampling import largest_values, sample_values, typical_box
from rampc_ros.estimation.slabs import directions, product, slab_rows
from rampc_ros.problem.graph import operation_nodes, without_jumps
from rampc_ros.problem.types import Problem

#: The share by which the reach of the noise is widened, for the round-off in comparing with it.
_ROUND_OFF = 1e-6


def implicit_regression(problem: Problem) -> Regression:
    """Write r = −y + Gθ + E(d − d̄), where y, G and E depend on the measured (x, u, x⁺)."""
    if problem.latency:
        raise ProblemError(
            "An implicit model does not say what happens within a sample, so it cannot take a "
            "'latency'. Remove it, and cover its effect with a disturbance."
        )
    states, inputs, disturbances = problem.states, problem.inputs, problem.disturbances
    at = TransitionSymbols.of(problem)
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
    scale = largest_values(residual, everything, *typical_box(*vectors)).ravel()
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
    continuous, jumps = without_jumps(residual)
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
    # Imported here because it brings in SciPy, which a start without noise does without.
    from rampc_ros.model.intervals.ranges import enclose

    jacobian = ca.densify(ca.jacobian(rows, along))
    # The slope of atan2 is bounded across its jump, so the angle itself must be free of one.
    angles = [
        node
        for node in operation_nodes(rows)
        if node.op() == ca.OP_ATAN2 and ca.depends_on(node, along)
    ]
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
        "the noise with a disturbance."
    )
