"""From forecasts to the bounds of each sample."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.forecast_plants import BOILER

from rampc_ros import InputError, load_problem
from rampc_ros.model.forecast import MAX_POINTS, Forecasts

PROBLEM = load_problem(BOILER)


def with_error(error, **changes):
    room = {"min": 10, "max": 30, "forecast_error": error}
    return load_problem(
        {**BOILER, "disturbances": BOILER["disturbances"] | {"room": room}, **changes}
    )


def room(outlook):
    return np.column_stack([outlook.lower[:, 0], outlook.upper[:, 0]]).round(6).tolist()


def test_a_sample_has_the_range_of_the_forecast_and_its_largest_error():
    forecasts = Forecasts(PROBLEM)
    forecasts.add([0, 1, 1.5, 2, 3.5], {"room": [20, 21, 25, 21, 21]})
    assert room(forecasts.outlook(7.0))[:4] == [
        [19.65, 21.35],
        [20.6, 25.4],
        [20.55, 21.45],
        [10, 30],
    ]


def test_an_error_that_peaks_inside_a_sample_is_covered():
    forecasts = Forecasts(with_error("sin(pi * t)^2"))
    forecasts.add([0, 1], {"room": [20, 20]})
    assert room(forecasts.outlook(0.0))[0] == [19, 21]


def test_a_discrete_model_takes_the_value_at_the_instant():
    forecasts = Forecasts(with_error("t", derivatives=None, next_state={"water": "room + power"}))
    forecasts.add([0, 2], {"room": [20, 24]})
    assert room(forecasts.outlook(0.0))[:4] == [[20, 20], [21, 23], [22, 26], [10, 30]]


@pytest.mark.parametrize(
    ("time", "issued", "error"), [(0, None, 0.35), (0, 4.6, 0.37), (-0.4, 5, 0.37)]
)
def test_a_measurement_holds_for_one_sample_and_is_expected_to_last(time, issued, error):
    forecasts = Forecasts(PROBLEM)
    forecasts.add([time], {"room": [25]}, issued)
    outlook = forecasts.outlook(5.0)
    assert room(outlook)[:2] == [[25 - error, 25 + error], [10, 30]]
    assert outlook.expected[:, 0] == pytest.approx([25] * 12 + [20])
    assert room(forecasts.outlook(6.0))[0] == [10, 30]


@pytest.mark.parametrize(("times", "issued"), [([-4, 6], None), ([0, 10], 1.0)])
def test_a_late_forecast_has_the_error_of_its_age(times, issued):
    forecasts = Forecasts(PROBLEM)
    forecasts.add(times, {"room": [20, 20]}, issued)
    assert room(forecasts.outlook(5.0))[:2] == [[19.45, 20.55], [19.4, 20.6]]


def test_a_forecast_may_come_in_pieces_between_two_ticks():
    forecasts = Forecasts(PROBLEM)
    for piece in range(12):
        forecasts.add([piece, piece + 1], {"price": [piece / 16] * 2})
    assert (16 * forecasts.outlook(0.0).expected[:12, 1]).tolist() == list(range(12))


def test_measurements_at_every_tick_leave_a_long_forecast_in_force():
    forecasts = Forecasts(with_error(1))
    forecasts.add([0, 100], {"room": [20, 20]})
    for tick in range(40):
        forecasts.add([0], {"room": [21]})
        bounds = room(forecasts.outlook(float(tick)))
    assert bounds[:12] == [[20, 21]] + [[19, 21]] * 11


def test_a_price_may_be_revised_and_tomorrows_leaves_todays():
    forecasts = Forecasts(PROBLEM)
    forecasts.add([0, 5], {"price": [0.9, 0.9]})
    forecasts.outlook(0.0)
    forecasts.add([0, 5], {"price": [0.1, 0.1]})
    forecasts.add([6, 9], {"price": [0.5, 0.5]})
    assert forecasts.outlook(1.0).expected[:, 1].tolist() == [0.1] * 6 + [0.5] * 7
    assert forecasts.outlook(2.0).expected[:, 1].tolist() == [0.1] * 5 + [0.5] * 8
    assert not forecasts.broken


def test_forecasts_that_exclude_each_other_are_named_and_dropped():
    forecasts = Forecasts(PROBLEM)
    forecasts.add([0, 9], {"room": [20, 20], "price": [0.2, 0.2]})
    forecasts.outlook(0.0)
    forecasts.add([0, 9], {"room": [20, 25]})
    outlook = forecasts.outlook(1.0)
    assert forecasts.broken == ["room"]
    assert (room(outlook), outlook.expected[0, 1]) == ([[10, 30]] * 13, 0.2)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_the_bounds_hold_a_signal_that_keeps_every_promise(seed):
    rng, forecasts, now = np.random.default_rng(seed), Forecasts(PROBLEM), 1.7e9
    knots = now - 3 + np.arange(0, 120, 0.25)
    truth = np.clip(20 + np.cumsum(rng.normal(0, 0.7, len(knots))), 10, 30)
    for _ in range(25):
        for _ in range(rng.integers(3)):
            first = np.searchsorted(knots, now) + rng.integers(-6, 12)
            chosen = slice(first, first + rng.integers(5, 70))
            ahead = knots[chosen] - now
            errors = (0.3 + 0.05 * (ahead - min(ahead[0], 0))) * rng.choice([-1, 1], len(ahead))
            forecasts.add(ahead, {"room": np.clip(truth[chosen] + errors, 10, 30)}, now)
        if outlook := forecasts.outlook(now):
            values = np.interp(now + np.arange(13)[:, None] + np.linspace(0, 1, 9), knots, truth)
            assert (outlook.lower[:, :1] <= values + 1e-5).all()
            assert (values <= outlook.upper[:, :1] + 1e-5).all()
        assert not forecasts.broken
        now += rng.choice([1, 1, 1, 2, 0.6])


@pytest.mark.parametrize(
    ("times", "series", "code"),
    [
        ([0, 1], {"price": [0, 0], "room": [20, 31]}, "out_of_range"),
        ([0, 1], {"price": [0, 0], "room": [20, math.nan]}, "not_finite"),
        ([0, math.inf], {"room": [20, 20]}, "not_finite"),
        ([1, 0], {"room": [20, 20]}, "not_increasing"),
        ([0, 1], {"room": [20]}, "shape"),
        ([0], {"water": [20]}, "unknown_name"),
        ([0], {}, "shape"),
        (np.array([0, 6], "timedelta64[h]"), {"room": [20, 20]}, "shape"),
        ([np.datetime64("2026-01-01")], {"room": [20]}, "shape"),
        ([1.8e9, 1.9e9], {"room": [20, 20]}, "too_far"),
        ([0, 0.1, 0.2], {"price": [0, 1, 0]}, "too_short"),
        ([], {"room": []}, "empty"),
        (range(MAX_POINTS + 1), {"room": [20] * (MAX_POINTS + 1)}, "too_long"),
    ],
)
def test_a_bad_forecast_is_refused_and_changes_nothing(times, series, code):
    forecasts = Forecasts(PROBLEM)
    with pytest.raises(InputError) as caught:
        forecasts.add(times, series)
    assert (caught.value.code, forecasts.outlook(0.0)) == (code, None)
