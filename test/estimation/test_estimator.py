"""The estimator's interface, and its handling of contradictions, gaps and odd problems."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.transitions import contains, scalar_problem, width

from rampc_ros.core.errors import InputError, ProblemError
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.estimation.lms import lms_gain
from rampc_ros.estimation.sets import prior_set
from rampc_ros.problem.loader import load_problem
from rampc_ros.problem.types import Variables

SHAPES = ["box", "hypercube", "ball", "none"]


def test_one_transition_gives_the_interval_that_arithmetic_does():
    bounds = Estimator(scalar_problem()).update([2], [0.5], [2])
    assert [*bounds.parameter_min, *bounds.parameter_max] == pytest.approx([1.98, 2.02])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_contradiction_is_reported_once_and_learning_starts_again(shape):
    estimator = Estimator(scalar_problem(estimator={"set": shape}))
    estimator.update([0], [1], [1.5])
    bounds = estimator.update([0], [1], [2.5])
    assert not bounds.consistent and estimator.contradictions == 1
    assert (bounds.parameter_min[0], bounds.parameter_max[0]) == (1, 3)
    bounds = estimator.update([0], [1], [2.5])
    assert bounds.consistent and contains(bounds, 2.5) and estimator.contradictions == 1
    if shape == "none":
        assert width(bounds) == 2 and bounds.parameter_estimate == 2
    else:
        assert width(bounds) < 0.03
    estimator.reset()
    assert estimator.contradictions == 0 and width(estimator.bounds) == 2


def test_a_contradiction_that_no_single_slab_shows_is_found():
    parameters = {"a": {"min": -1, "max": 1}, "b": {"min": -1, "max": 1}}
    estimator = Estimator(scalar_problem(parameters=parameters, next_state={"x": "a + b * u + d"}))
    assert estimator.update([0], [1], [0.0]).consistent
    assert not estimator.update([0], [1], [0.021]).consistent


@pytest.mark.parametrize(
    "arguments",
    [
        {"x": [np.nan]},
        {"u": [np.inf]},
        {"x_next": [1, 2]},
        {"x": "text"},
        {"previous_input": []},
        {"delay": -1.0},
        {"delay": np.nan},
    ],
)
def test_a_bad_argument_raises_and_changes_nothing(arguments):
    estimator = Estimator(scalar_problem())
    before = estimator.update([0], [0.1], [0.2])
    with pytest.raises(InputError):
        estimator.update(**{"x": [0], "u": [1], "x_next": [2], **arguments})
    assert estimator.bounds is before and estimator.skipped == 0


def test_bounds_cannot_be_edited_and_unchanged_ones_are_shared():
    problem = scalar_problem()
    estimator = Estimator(problem)
    first, second = estimator.update([0], [1], [2]), estimator.update([0], [0.5], [1])
    own = prior_set(problem).narrowed(first)
    assert second.parameter_min is first.parameter_min and estimator.skip() is second
    assert own.narrowed(second) is own and own.widened() is own
    with pytest.raises(ValueError, match="read-only"):
        first.parameter_min[0] = 0


def pinned(problem, name, value):
    """Give one parameter a prior of no width, which a problem file cannot."""
    entries = [
        replace(v, min=value, max=value) if v.name == name else v for v in problem.parameters
    ]
    return replace(problem, parameters=Variables(tuple(entries)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("declared", [False, True])
def test_a_model_with_nothing_to_learn_is_still_checked(shape, declared):
    known = {} if declared else {"parameters": None, "constants": {"gain": 2}}
    problem = pinned(scalar_problem(estimator={"set": shape}, **known), "gain", 2.0)
    estimator = Estimator(problem)
    bounds = estimator.update([1], [1], [2.505])
    assert bounds.consistent and contains(bounds, 2.0) and not width(bounds).any()
    assert prior_set(problem).widened().narrowed(bounds) is not None
    assert not estimator.update([1], [1], [2.52]).consistent


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_a_fixed_parameter_does_not_stop_the_others_learning(shape):
    problem = scalar_problem(
        parameters={"gain": {"min": 1, "max": 3}, "pole": {"min": 0, "max": 1}},
        next_state={"x": "pole * x + gain * u + d"},
        estimator={"set": shape},
    )
    bounds = Estimator(pinned(problem, "pole", 0.5)).update([1], [1], [2])
    assert contains(bounds, [1.5, 0.5]) and width(bounds) == pytest.approx([0.02, 0], abs=0.01)


def test_a_gap_widens_the_bounds_by_the_drift_up_to_the_prior():
    estimator = Estimator(scalar_problem(parameters={"gain": {"min": 1, "max": 3, "drift": 0.1}}))
    assert width(estimator.update([0], [1], [2])) == pytest.approx(0.22, abs=1e-6)
    assert width(estimator.skip(3)) == pytest.approx(0.82, abs=1e-6)
    assert estimator.update([0], [1], [2.4]).consistent
    assert width(estimator.skip(10**12)) == 2
    with pytest.raises(InputError):
        estimator.skip(-1)


@pytest.mark.parametrize("shape", SHAPES)
def test_old_bounds_are_widened_and_foreign_ones_give_an_empty_set(shape):
    parameters = {"gain": {"min": 1, "max": 3, "drift": 0.1}}
    first = prior_set(scalar_problem(parameters=parameters, estimator={"set": shape}))
    aged = first.narrowed(Bounds(np.array([1.9]), np.array([2.1]), np.array([2.0])), age=2)
    assert [*aged.lower, *aged.upper] == pytest.approx([1, 3] if shape == "none" else [1.7, 2.3])
    assert first.narrowed(Bounds(np.array([4.0]), np.array([5.0]), np.array([4.5]))) is None


def test_a_transition_at_which_the_model_is_undefined_is_skipped():
    estimator = Estimator(
        scalar_problem(next_state=None, implicit=["gain * next(x) = sqrt(x) + u"])
    )
    assert estimator.update([-1], [0], [1]).consistent and estimator.skipped == 1


def test_a_transition_that_starts_outside_the_limits_is_skipped():
    estimator = Estimator(scalar_problem())
    assert estimator.update([100], [0], [0]).consistent and estimator.skipped == 1


@pytest.mark.parametrize(("metre", "gain_unit"), [(1e-6, 1e6), (1e6, 1e-3), (1e3, 1e9)])
def test_units_change_neither_the_bounds_nor_the_estimate(metre, gain_unit):
    scaled = scalar_problem(
        states={"x": {"min": -10 * metre, "max": 10 * metre}},
        parameters={"gain": {"min": gain_unit, "max": 3 * gain_unit}},
        next_state={"x": f"x / 2 + {metre} * (gain / {gain_unit} * u + d)"},
    )
    plain, other, rng = Estimator(scalar_problem()), Estimator(scaled), np.random.default_rng(0)
    for x, u, d in rng.uniform(-1, 1, (30, 3)):
        x_next = x / 2 + 2.7 * u + 0.01 * d
        expected = plain.update([x], [u], [x_next])
        found = other.update([x * metre], [u], [x_next * metre])
        for name in ("parameter_min", "parameter_max", "parameter_estimate"):
            assert getattr(found, name) / gain_unit == pytest.approx(getattr(expected, name))


def test_the_gain_of_the_papers_example_is_one_number_that_meets_its_condition():
    gain = lms_gain(load_problem("paper"))
    mu = np.outer(gain.parameter_gain, gain.state_weight)
    assert gain.proved and mu == pytest.approx(mu[0, 0])
    assert 0.9 < mu[0, 0] * (0.05 * 0.1) ** 2 < 1


def cart(noise=0.0, **changes):
    return scalar_problem(
        states={"v": {"min": -5, "max": 5, "noise": noise}},
        inputs={"force": {"min": -10, "max": 10}},
        parameters={"mass": {"min": 1, "max": 5}, "drag": {"min": 0, "max": 2}},
        disturbances={"d": {"min": -0.05, "max": 0.1}},
        next_state=None,
        implicit=["mass * (next(v) - v) = 0.05 * (force - drag * v + d)"],
        **changes,
    )


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_an_implicit_model_bounds_an_unknown_inertia(noise):
    estimator, rng, v = Estimator(cart(noise)), np.random.default_rng(0), 0.0
    measured = v
    for _ in range(300):
        force = rng.uniform(-8, 10)
        v += 0.05 * (force - 0.7 * v + rng.choice([-0.05, 0.1])) / 2.5
        before, measured = measured, v + noise * rng.choice([-1, 1])
        bounds = estimator.update([before], [force], [measured])
        assert bounds.consistent and contains(bounds, [2.5, 0.7])
    assert (width(bounds) < (0.3 if noise else 1e-3)).all()


def test_an_implicit_model_refuses_a_latency():
    with pytest.raises(ProblemError, match="latency"):
        Estimator(cart(latency=0.01))


def test_estimating_imports_neither_scipy_nor_cvxpy():
    Estimator(load_problem("paper"))
    script = (
        "import sys, rampc_ros as r\n"
        "r.Estimator(r.load_problem('paper')).update([0.1, 0.1], [0], [0.095, 0.105])\n"
        "sys.exit('scipy' in sys.modules or 'cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("limits", [(2, 4.5), (-5, 5)])
def test_an_angle_that_wraps_gives_the_bounds_of_one_that_does_not(limits):
    problem = scalar_problem(
        states={"x": {"min": limits[0], "max": limits[1], "angle": True}},
        next_state={"x": "x + gain * u - x / 100 + d"},
    )
    plain, wrapped, x = Estimator(problem), Estimator(problem), 3.0
    for k in range(1, 7):
        u = k / 50
        following = x + 2 * u - x / 100
        plain.update([x], [u], [following])
        wrapped.update([math.remainder(x, math.tau)], [u], [math.remainder(following, math.tau)])
        x = following
    assert x > 3.5 and (wrapped.contradictions, wrapped.skipped) == (0, 0)
    assert wrapped.bounds.parameter_min == pytest.approx(plain.bounds.parameter_min)
    assert wrapped.bounds.parameter_min < 2 < wrapped.bounds.parameter_max
