"""What the automatic design chooses, and what its certificate admits to."""

import numpy as np
import pytest
from support.control_plants import cart, edited

from rampc_ros import synthesize
from rampc_ros.ellipsoid.proof import constants as suprema


def test_the_search_shows_progress_explains_itself_and_is_then_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    first, second = [], []
    design = synthesize(cart(), progress=first.append)
    assert sum(line.startswith("rho = ") for line in first) > 3
    topics = [sentence.split(":")[0] for sentence in design.explanation]
    assert topics == ["Tube", "Terminal set", "Gain", "rho", "Ratio"]
    renamed = synthesize(edited(cart(), name="other", simulation={}), progress=second.append)
    assert (second, renamed.problem.name) == ([], "other")
    assert np.array_equal(renamed.P, design.P)

    (entry,) = (tmp_path / "designs").iterdir()
    entry.write_text(entry.read_text()[:500])
    assert np.array_equal(synthesize(cart()).P, design.P)


def test_a_rate_that_is_asked_for_is_met():
    assert 0.89 < synthesize(edited(cart(), design={"rho": 0.9})).rho <= 0.9


def test_the_design_does_not_depend_on_the_units():
    metres, millimetres = synthesize(cart()), synthesize(cart(1000))
    assert millimetres.rho == pytest.approx(metres.rho, abs=1e-4)
    np.testing.assert_allclose(1e6 * millimetres.P, metres.P, rtol=1e-3)


def test_limits_that_stand_for_no_limit_do_not_spoil_the_tube():
    def design(width):
        return synthesize(edited(cart(), states__x__min=-width, states__x__max=width))

    wide, huge = design(10), design(1e5)
    assert huge.geometry.disturbance / (1 - huge.rho) == pytest.approx(
        wide.geometry.disturbance / (1 - wide.rho), rel=0.3
    )


def test_only_a_constant_gain_claims_finite_gain_stability():
    def theorems(name):
        return " ".join(synthesize(name).certificate.theorems)

    assert "Finite-gain stability, given" in theorems("paper_constant_gain")
    assert "stability theorem does not apply" in theorems("paper")
    assert "Convergence to the setpoint is not proved" in theorems("joint")


def test_a_proof_that_runs_out_of_budget_is_reported_as_sampled(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    monkeypatch.setattr(suprema, "PROOF_BUDGET", 1)
    monkeypatch.setattr(suprema, "_LEAST_BUDGET", 1)
    certificate = synthesize(edited("joint", design={"rho": 0.8})).certificate
    assert (certificate.level, certificate.guaranteed) == ("sampled", False)
    assert "rho" in certificate.sampled
    assert "no guarantee: rho" in certificate.text()
