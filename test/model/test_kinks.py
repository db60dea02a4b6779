"""A kink or a jump is found however it is written, and no proof passes over one."""

import numpy as np
import pytest
from support.documents import scalar_problem

from rampc_ros import Estimator, ProblemError
from rampc_ros.estimation.regression import explicit_regression


@pytest.mark.parametrize(
    "text", ["sqrt(x^2)", "(x * x)^0.5", "sqrt((x - u)^2)", "x / sqrt(x^2)", "max(x, u, 0)"]
)
def test_a_kink_is_found_in_the_graph(text):
    assert scalar_problem(f"u + {text}").nonsmooth


def test_a_kink_that_does_not_reach_the_graph_is_none():
    assert not scalar_problem("u + 0 * abs(x)", definitions={"unused": "sign(x)"}).nonsmooth


@pytest.mark.parametrize(
    "text",
    [
        "sign(x)",
        "(x^2)^1.5",
        "(x^2)^2.5",
        "(x^2)^4.5",
        "sqrt(4 * x^2)",
        "x * sqrt(x^2 + u^2)",
        "asin(sin(2 * x))",
        "atan2(x, -1)",
        "atan(1 / x)",
    ],
)
def test_the_error_of_a_flow_with_a_kink_is_never_called_proved(text):
    try:
        proved = explicit_regression(scalar_problem(f"u + d + 0.1 * b * {text}")).proved
    except ProblemError as error:
        assert "undefined or unbounded" in str(error)
    else:
        assert not proved


def test_the_same_operations_are_proved_away_from_their_kinks():
    text = "u + d + 0.1 * b * (((x + 3)^2)^1.5 / 20 + atan2(x, 2) + asin(x / 9))"
    assert explicit_regression(scalar_problem(text)).proved


def implicit(text, **limits):
    states = {"x": {"noise": 0.001, **limits}}
    return Estimator(scalar_problem(text, kind="implicit", states=states, disturbances=None))


@pytest.mark.parametrize(
    ("text", "jump"),
    [
        ("sign(x)", np.sign),
        ("sign(3 * x - 0.001)", lambda x: np.sign(3 * x - 0.001)),
        ("sign(sign(x) + 0.5)", lambda x: np.sign(np.sign(x) + 0.5)),
        ("max(sign(x), 0)", lambda x: max(np.sign(x), 0)),
    ],
)
def test_noise_across_a_jump_in_an_implicit_model_keeps_the_truth(text, jump):
    estimator = implicit(f"next(x) = x + 0.05 * (u - b * {text})", min=-1, max=1)
    for x in (*np.linspace(-0.002, 0.002, 17), 0.5):
        for error in (-0.001, 0.001):
            after = x + 0.05 * (1 - 0.8 * jump(x))
            bounds = estimator.update([x + error], [1], [after - error])
            assert bounds.consistent
            assert bounds.parameter_min[1] <= 0.8 <= bounds.parameter_max[1]
    # Away from the jump, only the noise at the two ends counts: 0.002 / 0.05 on each side.
    assert bounds.parameter_max[1] - bounds.parameter_min[1] < 0.081


def test_an_implicit_model_needs_limits_only_where_the_noises_effect_depends_on_them():
    bounds = implicit("next(x) = x + a * u").update([50], [1], [51.2])
    assert (bounds.parameter_min[0], bounds.parameter_max[0]) == pytest.approx((1.198, 1.202))
    with pytest.raises(ProblemError, match="Give or narrow the limits"):
        implicit("next(x) = a * x^2")


def test_noise_across_the_cut_of_atan2_is_refused_in_an_implicit_model():
    with pytest.raises(ProblemError, match="atan2"):
        implicit("next(x) = a * atan2(x, -1)", min=-1, max=1)
