"""Check that the equations are defined wherever the bounds need them."""

from __future__ import annotations

import casadi as ca
import numpy as np

from rampc_ros.core.errors import ProblemError
from rampc_ros.model.graphs import Box, Symbols
from rampc_ros.model.intervals.ranges import enclose
from rampc_ros.problem.graph import smoothness_witnesses

#: A tolerance that any finite bound meets.
ANY_FINITE = 1e200


def undefined_equation(s: Symbols, states: Box, *, slopes: bool) -> int | None:
    """Return the first equation that is not shown to be bounded over the box, if there is one.

    With ``slopes``, it must also be free of jumps and have bounded derivatives.
    """
    for row in range(s.x.numel()):
        entries = s.equations[row]
        if slopes:
            entries = ca.vertcat(entries, ca.gradient(entries, ca.vertcat(s.x, s.u)))
        bounds = enclose(entries, s.all, *s.box(states), absolute=ANY_FINITE, allow_cut=not slopes)
        if not np.isfinite(bounds).all():
            return row
    return None


def is_smooth(s: Symbols, states: Box) -> bool:
    """Tell whether equations without abs, sign, min or max have all derivatives over the box."""
    witnesses = smoothness_witnesses(s.equations)
    if not np.isfinite(enclose(witnesses, s.all, *s.box(states), absolute=ANY_FINITE)).all():
        return False
    return undefined_equation(s, states, slopes=True) is None


def require_defined(s: Symbols, states: Box, place: str, *, slopes: bool) -> None:
    """Raise a ProblemError that names the `undefined_equation`, if there is one."""
    row = undefined_equation(s, states, slopes=slopes)
    if row is not None:
        raise undefined_error(s, row, states, place)


def undefined_error(s: Symbols, row: int, states: Box, place: str) -> ProblemError:
    """Return the error for an equation that fails somewhere in ``states``."""
    ranges = ", ".join(
        f"{name} in [{states[0][i]:.4g}, {states[1][i]:.4g}]"
        for i, name in enumerate(s.problem.states.names)
        if ca.depends_on(s.equations[row], s.x[i])
    )
    return ProblemError(
        f"{s.problem.equation_labels[row]}: this equation or its slope is undefined or unbounded "
        f"somewhere {place}{f' ({ranges})' if ranges else ''}. Look for a root, logarithm or "
        "divisor that reaches 0, or for tan, asin, acos or atan2 at its edge. Move the limits away "
        "from that point, or add a small constant, as in sqrt(x + 0.01).",
        code="undefined",
        equation=s.problem.equation_labels[row],
    )
