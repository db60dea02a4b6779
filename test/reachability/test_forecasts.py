"""The verifier's bounds hold under stage-wise disturbances, and for uncertain constraints."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.forecast_plants import (
    COMBINED,
    FORECAST_PLANTS,
    combined_trial,
    forecast_trial,
    parked_trial,
)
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


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", COMBINED)
def test_a_forecast_holds_together_with_ramps_drift_and_late_measurements(name, seed):
    assert combined_trial(name, seed) <= TOLERANCE


def test_a_constraint_holds_at_rest_while_its_parameter_drifts():
    assert parked_trial(0) <= TOLERANCE
