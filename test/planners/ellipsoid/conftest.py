import pytest

from rampc_ros.planners.ellipsoid.offline import attempts


@pytest.fixture
def no_advice(monkeypatch):
    """Spare a refusal the trial of changes, which takes most of its time."""
    monkeypatch.setattr(attempts, "ADVICE_BUDGET", 0)
