"""Ranges over a box."""

import casadi as ca
import numpy as np
import pytest

from rampc_ros.core.errors import InputError
from rampc_ros.model.intervals.ranges import enclose

X = ca.SX.sym("x", 3)
A, B, C = X.elements()
BOX = (-np.ones(3), np.array([2.0, 1.0, 1.0]))


@pytest.mark.parametrize(
    ("expression", "least", "most"),
    [
        (A * (1 - A), -2, 0.25),
        (ca.sin(A) * ca.cos(A) * B, -0.5, 0.5),
        (ca.sqrt(A**2 + B**2), 0, 5**0.5),
        (ca.sqrt(ca.fmax(A, 0)), 0, 2**0.5),
        (ca.fabs(A - 0.3) - A, -0.3, 2.3),
        (ca.if_else(ca.logic_and(A > 0, B > 0), C + 2, 0), 0, 3),
        (ca.logic_or(A == 5, B != 7), 1, 1),
        (ca.hypot(A + 2, 3), 10**0.5, 5),
        (ca.atan2(B, A), -np.pi, np.pi),
        (1 / (A**2 - 2 * A * B + B**2 + 1), 0.1, 1),
        (ca.SX(4), 4, 4),
    ],
)
def test_a_range_is_valid_and_within_its_tolerance(expression, least, most):
    (lower,), (upper,) = enclose(expression, X, *BOX, relative=0.01, budget=2e8)
    slack = 0.0101 * max(abs(least), abs(most))
    assert least - slack <= lower <= least
    assert most <= upper <= most + slack


@pytest.mark.parametrize(
    "expression",
    [
        1 / (A - 0.3137),
        ca.sqrt(A),
        ca.log(B + 1),
        ca.tan(A),
        ca.asin(A),
        ca.exp(1000 * A),
        ca.sin(ca.sqrt(A)),
        ca.sign(ca.log(A)),
        ca.fmax(ca.sqrt(A), 1),
        A**B,
        A * ca.SX(np.nan),
    ],
    ids=str,
)
def test_an_undefined_entry_is_unbounded_and_spoils_no_other(expression):
    lower, upper = enclose(ca.vertcat(expression, A * B), X, *BOX, budget=1e8)
    assert (lower[0], upper[0]) == (-np.inf, np.inf)
    assert (lower[1], upper[1]) == pytest.approx((-2, 2), rel=0.05)


def test_the_jump_of_atan2_can_count_as_undefined():
    assert enclose(ca.atan2(B, A), X, *BOX, allow_cut=False, budget=1e7)[1] == np.inf
    assert enclose(ca.atan2(B, A + 2), X, *BOX, allow_cut=False)[1] < 1


def test_the_slope_of_min_is_bounded_across_its_kink():
    lower, upper = enclose(ca.gradient(ca.fmin(A, B), X), X, *BOX, budget=1e7)
    assert (lower > -1e-9).all()
    assert (upper[:2] >= 1).all()
    assert (upper < 2.001).all()


def test_a_matrix_keeps_its_shape_and_its_zeros():
    lower, upper = enclose(ca.jacobian(ca.vertcat(A * B, 3 * C), X), X, *BOX)
    assert lower == pytest.approx(np.array([[-1, -1, 0], [0, 0, 3]]))
    assert upper == pytest.approx(np.array([[1, 2, 0], [0, 0, 3]]))
    assert upper[1, 0] == 0
    assert enclose(ca.SX(0, 1), X, *BOX)[0].shape == (0,)


def test_no_budget_still_gives_a_valid_range():
    (lower,), (upper,) = enclose(ca.sin(3 * A) * ca.cos(3 * A), X, *BOX, budget=0)
    assert -1.01 < lower <= -0.5
    assert 0.5 <= upper < 1.01


@pytest.mark.parametrize("upper", [[1, 1], [1, 1, np.inf], [1, 1, -2], [1, np.nan, 1]])
def test_a_malformed_box_is_refused(upper):
    with pytest.raises(InputError, match="box"):
        enclose(A, X, BOX[0], upper)
