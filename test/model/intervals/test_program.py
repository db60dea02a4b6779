"""Centred forms contain the exact value, checked against extended precision."""

import operator
from fractions import Fraction

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rampc_ros.core.errors import InputError
from rampc_ros.model.intervals.points import scattered
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.model.intervals.tape import LONGEST_SUM


def both(f):
    return f, f


UNARY = {
    **{n: (getattr(ca, n), getattr(np, n)) for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{n: (getattr(ca, n), getattr(np, n)) for n in ("exp", "log", "sqrt", "fabs", "sign")},
    **{f"a{n}": (getattr(ca, f"a{n}"), getattr(np, f"arc{n}")) for n in ("sin", "cos", "tan")},
    **{f"power {p}": both(lambda a, p=p: a**p) for p in (2, 3, -1, -2, 1.5, -0.25, 102, 103)},
    "affine": both(lambda a: 0.375 - 1.25 * a),
}
BINARY = {
    **{f.__name__: both(f) for f in (operator.add, operator.sub, operator.mul, operator.truediv)},
    "pow": both(operator.pow),
    "atan2": (ca.atan2, np.arctan2),
    "min": (ca.fmin, np.minimum),
    "max": (ca.fmax, np.maximum),
    "less": (ca.lt, lambda a, b: np.maximum(np.sign(b - a), 0)),
    "at most": (ca.le, lambda a, b: 1 - np.maximum(np.sign(a - b), 0)),
}
X = ca.SX.sym("x", 2)
TREES = st.recursive(
    st.integers(0, 1),
    lambda inner: (
        st.tuples(st.sampled_from(sorted(UNARY)), inner)
        | st.tuples(st.sampled_from(sorted(BINARY)), inner, inner)
    ),
    max_leaves=5,
)


def evaluate(tree, x, library):
    if isinstance(tree, int):
        return x[tree]
    name, *children = tree
    return (UNARY | BINARY)[name][library](*(evaluate(child, x, library) for child in children))


def count_enclosed(tree, seed):
    """Check boxes of all widths, and return on how many of them the enclosure is finite."""
    random = np.random.default_rng(seed)
    program = IntervalProgram(ca.vertcat(evaluate(tree, X, 0), X), X)
    middle = random.normal(size=(200, 2)) * 10.0 ** random.integers(-1, 2, (200, 1))
    half = 10.0 ** random.uniform(-9, 0.7, (200, 2))
    half[::2] = random.uniform(0, 1, (100, 2))
    lower, upper = middle - half, middle + half
    forms = program.over(lower, upper)
    finite = np.isfinite(forms.upper[0])
    low, high = lower.astype(np.longdouble), upper.astype(np.longdouble)
    for place in scattered(-np.ones(2), np.ones(2), 12, random):
        points = np.clip((low + high) / 2 + (high - low) / 2 * place, low, high)
        with np.errstate(all="ignore"):
            exact = evaluate(tree, points.T, 1)
            distance = np.abs(exact - forms.centre[0] - place @ forms.slopes[0])
        inside = (forms.lower[0] <= exact) & (exact <= forms.upper[0])
        inside &= distance <= forms.shares[0].sum(axis=0)
        # Where the tree is undefined CasADi may have simplified it, as with log(x) - log(x).
        undefined = np.isnan(exact) & ~np.isnan(program.at(points)[:, 0])
        assert (inside | undefined)[finite].all()
    return finite.sum()


@pytest.mark.parametrize("tree", [(name, 0) for name in UNARY] + [(name, 0, 1) for name in BINARY])
def test_each_operation_is_enclosed_and_mostly_finite(tree):
    assert count_enclosed(tree, 0) > 40


@settings(max_examples=100)
@given(TREES, st.integers(0, 1000))
def test_compositions_are_enclosed(tree, seed):
    count_enclosed(tree, seed)


@pytest.mark.parametrize("name", [name for name in UNARY if name != "sign"])
def test_the_derivatives_that_casadi_writes_can_be_enclosed(name):
    slope = ca.gradient(UNARY[name][0](X[0] * X[1]), X)
    program = IntervalProgram(ca.vertcat(slope, ca.vec(ca.jacobian(slope, X))), X)
    lower, upper = np.array([0.5, 0.9]), np.array([0.6, 1.0])
    forms = program.over(lower[None], upper[None])
    values = program.at(scattered(lower, upper, 50, np.random.default_rng(0))[:, program.used])
    assert ((values >= forms.lower.T) & (values <= forms.upper.T)).all()


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=2))
def test_rounding_is_outwards_on_a_single_point(point):
    a, b = map(Fraction, point)
    program = IntervalProgram((X[0] + 0.1) * (X[1] - X[0]) - X[1] ** 3 / 7, X)
    forms = program.over(np.array([point]), np.array([point]))
    exact = (a + Fraction(0.1)) * (b - a) - b**3 / 7
    assert Fraction(forms.lower[0, 0]) <= exact <= Fraction(forms.upper[0, 0])


def test_underflow_does_not_lose_a_value():
    tiny = np.full((1, 2), 1e-200)
    forms = IntervalProgram(ca.sign(X[0] * X[1]), X).over(tiny, tiny)
    assert forms.upper[0, 0] >= 1


def test_the_remainder_shrinks_with_the_square_of_the_width():
    program = IntervalProgram(ca.sin(X[0] * X[1]) / (2 + X[0]) - ca.atan2(X[0], X[1]), X)
    half = np.array([[1e-2], [1e-3]]) * np.ones(2)
    wide, narrow = program.over(1 - half, 1 + half).shares[0].sum(axis=0)
    assert narrow < wide / 90


def test_linear_terms_cancel_before_intervals_are_formed():
    value = ca.sin(X[0])
    for _ in range(60):
        value = value - 0.5 * (value + X[1]) + 0.5 * X[1]
    forms = IntervalProgram(value, X).over(-np.ones((1, 2)), np.ones((1, 2)))
    assert 0 < forms.upper[0, 0] < 2.0**-60


def test_a_sum_that_is_too_long_to_fold_is_still_enclosed():
    count = 2 * LONGEST_SUM
    total = sum(ca.cos(X[0] + k) for k in range(count))
    forms = IntervalProgram(total, X).over(np.array([[0.3]]), np.array([[0.3]]))
    exact = np.cos(np.longdouble(0.3) + np.arange(count)).sum()
    assert exact - 1e-6 < forms.lower[0, 0] <= exact <= forms.upper[0, 0] < exact + 1e-6


def test_an_unknown_operation_is_refused_by_name():
    with pytest.raises(InputError, match="erf"):
        IntervalProgram(ca.erf(X[0]), X)
