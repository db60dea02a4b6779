"""How fast a plant's fastest mode is, from which steps of integration are chosen."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.model.types import SUBSTEPS
from rampc_ros.problem.types import Problem

# The typical point is compared with so many others, within this share of each variable's size.
_NEIGHBOURS, _NEARNESS = 5, 0.1
# The point counts as singular if its fastest mode is so many times as fast as its neighbours'.
_SINGULAR = 30
# The Runge-Kutta rule diverges if a step lasts more than this many time constants.
_STABLE_STEP = 2.78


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


def too_stiff(problem: Problem) -> DesignError | None:
    """Return the refusal of a plant whose fastest mode needs more steps than a sample may have.

    The mode must be that fast both in the middle of the limits and at the setpoint.
    """
    if problem.kind != "continuous":
        return None
    symbols, n = problem.equations.sx_in(), len(problem.states)
    groups = problem.states, problem.inputs, problem.parameters, problem.disturbances
    middle, sizes = np.hstack([[group.centre, group.half_width] for group in groups])
    aimed = middle.copy()
    aimed[:n] = [problem.setpoint.get(state.name, state.centre) for state in problem.states]
    rate, variables = problem.equations(*symbols), ca.vertcat(*symbols)
    fastest = min(fastest_rate(rate, symbols[0], variables, at, sizes) for at in (middle, aimed))
    if fastest * problem.sample_time <= _STABLE_STEP * SUBSTEPS[-1]:
        return None
    slopes = ca.Function("slopes", [variables], [ca.jacobian(rate, symbols[0])])(aimed).full()
    poles, modes = np.linalg.eig(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))
    # The participation factors tell whose mode it is, whatever units the states have.
    shares = np.abs(modes * np.linalg.pinv(modes).T)[:, np.abs(poles).argmax()]
    name = problem.states[int(shares.argmax())].name
    return DesignError(
        f"The model is too stiff: '{name}' has a time constant of {1 / fastest:.2g} s, which is "
        f"too short to integrate over a sample of {problem.sample_time:g} s. Replace that state "
        "by the value at which it settles, under 'definitions', or shorten sample_time.",
        code="too_fast",
        state=name,
    )
