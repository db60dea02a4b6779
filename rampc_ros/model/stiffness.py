"""How fast a plant's fastest mode is, from which steps of integration are chosen."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array

# The typical point is compared with so many others, within this share of each variable's size.
_NEIGHBOURS, _NEARNESS = 5, 0.1
# The point counts as singular if its fastest mode is so many times as fast as its neighbours'.
_SINGULAR = 30


def fastest_rate(rate: ca.SX, x: ca.SX, variables: ca.SX, point: Array, sizes: Array) -> float:
    """Return the largest magnitude of an eigenvalue of the linearised plant, in 1/s.

    The typical point may be singular, as where a spring has no length. The median over some points
    near it then counts in its place.

    Args:
        rate: The derivative of the states ``x``, as an expression in ``variables``.
        point, sizes: A typical value of each variable, and a typical distance from that.
    """
    slopes = ca.Function("slopes", [variables], [ca.jacobian(rate, x)])

    def at(values: Array) -> float:
        matrix = slopes(values).full()
        return np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else np.inf

    offsets = np.random.default_rng(0).uniform(-_NEARNESS, _NEARNESS, (_NEIGHBOURS, len(point)))
    rates = [found for offset in offsets if np.isfinite(found := at(point + offset * sizes))]
    typical, nearby = at(point), float(np.median(rates or [0.0]))
    singular = typical == np.inf or 0 < _SINGULAR * nearby < typical
    return nearby if singular else float(typical)
