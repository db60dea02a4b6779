"""What the automatic design chooses, and what its certificate admits to."""

import cvxpy
import numpy as np
import pytest
from support.control_plants import cart, chain, edited, leaky_store

from rampc_ros import DesignError, load_design, simulate, synthesize
from rampc_ros.planners.ellipsoid import constants as suprema
from rampc_ros.planners.ellipsoid.offline import attempts


def test_the_search_shows_progress_explains_itself_and_is_then_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    first, second = [], []
    design = synthesize(cart(), progress=first.append)
    assert sum(line.startswith("rho = ") for line in first) > 3
    topics = [sentence.split(":")[0] for sentence in design.explanation]
    assert topics[-5:] == ["Tube", "Terminal set", "Gain", "rho", "Ratio"]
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
    assert huge.tube.geometry.disturbance / (1 - huge.rho) == pytest.approx(
        wide.tube.geometry.disturbance / (1 - wide.rho), rel=0.3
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
    design = synthesize(edited("joint", design={"rho": 0.8}))
    certificate = design.certificate
    assert "rho used up its budget" in design.explanation[-1]
    assert (certificate.level, certificate.guaranteed) == ("sampled", False)
    assert "rho" in certificate.sampled
    assert "no guarantee: rho" in certificate.text()


def test_a_generous_limit_leaves_the_controller_as_it_is(tmp_path):
    def run(width):
        document = edited(leaky_store(), states__x__min=-width, states__x__max=width)
        synthesize(edited(document, inputs__u__weight=0.1)).save(tmp_path / "design.json")
        return simulate(load_design(tmp_path / "design.json"), disturbance="none")

    np.testing.assert_allclose(run(1e6).states, run(10).states, atol=0.05)


def test_a_plant_with_many_states_is_designed_without_the_semidefinite_program(monkeypatch):
    monkeypatch.delattr(cvxpy, "Problem")
    design = synthesize(chain(16, 4))
    assert design.certificate.guaranteed and design.setpoint_ratio < 0.1


def test_a_search_that_reaches_its_limit_of_work_says_so(monkeypatch):
    monkeypatch.setattr(attempts, "SEARCH_BUDGET", 1)
    monkeypatch.setattr(attempts, "ADVICE_BUDGET", 0)
    with pytest.raises(DesignError, match="limit of work"):
        synthesize(edited(cart(), horizon=3, design={"tube": "sum"}))


def test_a_panic_in_the_solver_ends_in_a_refusal(monkeypatch):
    """No input is known to make Clarabel panic on every machine, so the panic is injected."""

    def panic(*_, **__):
        raise type("PanicException", (BaseException,), {})("Eigval error")

    monkeypatch.setattr(cvxpy.Problem, "solve", panic)
    monkeypatch.setattr(attempts, "ADVICE_BUDGET", 0)
    with pytest.raises(DesignError, match="No feedback was found"):
        synthesize(edited(cart(), horizon=3, design={"tube": "sum"}))
