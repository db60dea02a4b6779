"""The one non-smooth operation in a tube's formula: the largest of several rounded norms."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

#: ``(squares, epsilon) -> max_j sqrt(squares[j] + epsilon^2)``. The check and the certificate
#: evaluate it. A solver may stand in a variable of its own that it keeps at least as large.
Root = Callable[[ca.SX, float], ca.SX]


def exact_root(squares: ca.SX, epsilon: float) -> ca.SX:
    """Evaluate a ``Root``. A NaN in any entry gives NaN, which a maximum alone would drop."""
    if squares.numel() > 1:
        squares = ca.mmax(squares) + 1e-300 * ca.sum1(squares)
    return ca.sqrt(squares + epsilon**2)
