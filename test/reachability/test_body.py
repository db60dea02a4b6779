"""The verifier's outline holds the true body. test_mutants.py leaves out each of its terms."""

import pytest
from support.body_trials import KINDS, KITE, body_trial


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("footprint", [KITE, None], ids=["polygon", "round"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_point_that_the_true_body_reaches_is_cleared(kind, footprint, discrete):
    errors = {"gain": 0.1, "slip": 0.05, "start": (0.01, 0.02, 0.05), "noise": 0.005}
    body = {"footprint": footprint, "clearance": 0.1, "drift": (0.05, 0.01, 0.05, 0.05)}
    for seed, command in enumerate([(1, 2), (-2, 0), (0, -3)]):
        assert body_trial(seed, kind, command, discrete=discrete, **errors, **body) == 0
