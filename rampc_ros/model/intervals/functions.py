"""Ranges of the elementary functions over intervals, and of their second derivatives.

An interval is a pair of arrays. NaN stands for "undefined or unbounded somewhere in it". Nothing
is rounded here: each formula is free of cancellation, so its relative error is a few units in the
last place, and `forms` moves every result outwards by far more.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array

Interval = tuple[Array, Array]
Mask = NDArray[np.bool_]
PointRule = Callable[[Array], Array]
RangeRule = Callable[[Array, Array], Interval]


@dataclass(frozen=True)
class Elementary:
    """A function of one argument.

    Attributes:
        value, slope: f and f′ at points.
        range, curvature: The ranges of f and of f″ over intervals. That of f″ is NaN across a kink.
    """

    value: PointRule
    slope: PointRule
    range: RangeRule
    curvature: RangeRule


def product(a: Interval, b: Interval) -> Interval:
    """Return the range of a · b."""
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return (
        np.minimum(np.minimum(p, q), np.minimum(r, s)),
        np.maximum(np.maximum(p, q), np.maximum(r, s)),
    )


def absolute(lower: Array, upper: Array) -> Interval:
    """Return the range of |x|."""
    return np.abs(np.maximum(np.maximum(lower, -upper), 0.0)), np.maximum(-lower, upper)


def angle(y: Interval, x: Interval) -> Interval:
    """Return the range of atan2(y, x): all of [-π, π] on a box that touches the branch cut."""
    corners = np.array([np.arctan2(b, a) for b in y for a in x])
    cut = touches_cut(y, x) & ~np.isnan(corners).any(axis=0)
    return np.where(cut, -np.pi, corners.min(axis=0)), np.where(cut, np.pi, corners.max(axis=0))


def touches_cut(y: Interval, x: Interval) -> Mask:
    """Tell which boxes meet the half-line on which atan2 jumps."""
    return (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)


def _monotone(f: PointRule) -> RangeRule:
    def rule(lower: Array, upper: Array) -> Interval:
        a, b = f(lower), f(upper)
        # Of -0 and +0 the lower is -0: it may stand for a negative number that underflowed.
        low = np.where((a == b) & np.signbit(a), a, np.where(a == b, b, np.minimum(a, b)))
        return low, np.maximum(a, b)

    return rule


def _even(f: PointRule) -> RangeRule:
    return lambda lower, upper: _monotone(f)(*absolute(lower, upper))


def _except(rule: RangeRule, excluded: Callable[[Array, Array], Mask]) -> RangeRule:
    def guarded(lower: Array, upper: Array) -> Interval:
        poison = np.where(excluded(lower, upper), np.nan, 0.0)
        low, high = rule(lower, upper)
        return low + poison, high + poison

    return guarded


def _holds_zero(lower: Array, upper: Array) -> Mask:
    return (lower <= 0) & (upper >= 0)


def _holds_phase(lower: Array, upper: Array, phase: float, period: float) -> Mask:
    """Tell whether phase + k · period may lie in the interval. If in doubt, return True."""
    a, b = (lower - phase) / period, (upper - phase) / period
    slack = 1e-14 * (1 + np.abs(a) + np.abs(b))
    return np.floor(b + slack) >= a - slack


def _wave(f: PointRule, crest: float) -> RangeRule:
    def rule(lower: Array, upper: Array) -> Interval:
        low, high = _monotone(f)(lower, upper)
        return (
            np.where(_holds_phase(lower, upper, crest + np.pi, 2 * np.pi), -1.0, low),
            np.where(_holds_phase(lower, upper, crest, 2 * np.pi), 1.0, high),
        )

    return rule


def _sinusoid(f: PointRule, slope: PointRule, crest: float) -> Elementary:
    return Elementary(f, slope, _wave(f, crest), _wave(lambda x: -f(x), crest + np.pi))


def _between_poles(f: PointRule) -> RangeRule:
    return _except(_monotone(f), lambda a, b: _holds_phase(a, b, np.pi / 2, np.pi))


def _times(odd: PointRule, even: PointRule) -> RangeRule:
    return lambda a, b: product(_monotone(odd)(a, b), _even(even)(a, b))


def _straight(lower: Array, upper: Array) -> Interval:
    return 0 * lower, 0 * upper


def _piecewise(f: PointRule, slope: PointRule, rule: RangeRule | None = None) -> Elementary:
    """Describe a function that is affine on each side of zero."""
    return Elementary(f, slope, rule or _monotone(f), _except(_straight, _holds_zero))


def _is_zero(x: Array) -> Array:
    return 1 - np.sign(np.abs(x))


def _is_positive(x: Array) -> Array:
    return np.maximum(np.sign(x), 0.0)


def _arc_slope(x: Array) -> Array:
    return 1 / np.sqrt((1 - x) * (1 + x))


def _power_range(factor: float, exponent: float) -> RangeRule:
    def f(x: Array) -> Array:
        return factor * x**exponent

    rule = _even(f) if exponent % 2 == 0 else _monotone(f)
    return _except(rule, _holds_zero) if exponent < 0 else rule


def power(exponent: float) -> Elementary:
    """Describe x ** exponent."""
    return Elementary(
        lambda x: x**exponent,
        lambda x: exponent * x ** (exponent - 1),
        _power_range(1.0, exponent),
        _power_range(exponent * (exponent - 1), exponent - 2),
    )


ELEMENTARY = {
    "sin": _sinusoid(np.sin, np.cos, np.pi / 2),
    "cos": _sinusoid(np.cos, lambda x: -np.sin(x), 0.0),
    "tan": Elementary(
        np.tan,
        lambda x: np.cos(x) ** -2,
        _between_poles(np.tan),
        _between_poles(lambda x: 2 * np.tan(x) / np.cos(x) ** 2),
    ),
    "asin": Elementary(
        np.arcsin, _arc_slope, _monotone(np.arcsin), _monotone(lambda x: x * _arc_slope(x) ** 3)
    ),
    "acos": Elementary(
        np.arccos,
        lambda x: -_arc_slope(x),
        _monotone(np.arccos),
        _monotone(lambda x: -x * _arc_slope(x) ** 3),
    ),
    "atan": Elementary(
        np.arctan,
        lambda x: 1 / (1 + x * x),
        _monotone(np.arctan),
        _times(lambda x: -2 * x, lambda x: (1 + x * x) ** -2),
    ),
    "sinh": Elementary(np.sinh, np.cosh, _monotone(np.sinh), _monotone(np.sinh)),
    "cosh": Elementary(np.cosh, np.sinh, _even(np.cosh), _even(np.cosh)),
    "tanh": Elementary(
        np.tanh,
        lambda x: np.cosh(x) ** -2,
        _monotone(np.tanh),
        _times(lambda x: -2 * np.tanh(x), lambda x: np.cosh(x) ** -2),
    ),
    "exp": Elementary(np.exp, np.exp, _monotone(np.exp), _monotone(np.exp)),
    "log": Elementary(np.log, lambda x: 1 / x, _monotone(np.log), _power_range(-1.0, -2.0)),
    "abs": _piecewise(np.abs, np.sign, absolute),
    "ramp": _piecewise(lambda x: np.maximum(x, 0.0), _is_positive),
    "sign": _piecewise(np.sign, np.zeros_like),
    "is_positive": _piecewise(_is_positive, np.zeros_like),
    "is_zero": _piecewise(_is_zero, np.zeros_like, _even(_is_zero)),
    "identity": Elementary(np.positive, np.ones_like, _monotone(np.positive), _straight),
}
