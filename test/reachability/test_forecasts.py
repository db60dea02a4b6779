"""The verifier's bounds hold under stage-wise disturbances, and for uncertain constraints."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.forecast_plants import FORECAST_PLANTS, forecast_trial, parked_trial
from support.reach_trials import TOLERANCE


@pytest.mark.parametrize("name", FORECAST_PLANTS)
def test_a_policy_keeps_its_bounds_during_a_forecast_and_after_it(name):
    found = []

    @settings(max_examples=6)
    @given(st.integers(0, 2**32))
    def check(seed):
        if (excess := forecast_trial(name, seed)) is not None:
            found.append(seed)
            assert excess <= TOLERANCE

    check()
    assert len(found) >= 3


def test_a_constraint_holds_at_rest_while_its_parameter_drifts():
    assert parked_trial(0) <= TOLERANCE
