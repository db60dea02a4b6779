"""The Lipschitz case, the local and invariant sets and the baseline, as a user meets them."""

import json

import numpy as np
import pytest
from support.paper import BilinearPlant, variant

import rampc_ros as rampc
from rampc_ros.planners.document import checksum
from rampc_ros.planners.storage import verify_design


@pytest.mark.parametrize(
    ("name", "guaranteed"), [("paper_local", True), ("paper_lipschitz", False)]
)
def test_an_example_is_saved_verified_loaded_and_run(name, guaranteed, tmp_path):
    rampc.synthesize(name).save(tmp_path / "design.json")
    certificate = verify_design(tmp_path / "design.json").certificate
    assert certificate.level == "proved"
    assert certificate.recursively_feasible == certificate.guaranteed == guaranteed
    assert ("not recursively feasible" in certificate.text()) != guaranteed
    trace = rampc.simulate(rampc.load_design(tmp_path / "design.json"), disturbance="extreme")
    assert rampc.audit(trace).ok and set(trace.guaranteed) == {guaranteed}
    assert np.abs(trace.final_state).max() < 0.01
    assert (trace.parameter_max[-1] - trace.parameter_min[-1] < 0.01).all()


@pytest.mark.parametrize(
    ("entry", "factor"), [("gamma_0", 1.1), ("gamma_1", -1), ("s_0", 0.5), ("s_1", 5), ("w", 0.1)]
)
def test_a_local_set_of_another_size_fails_verification(entry, factor, tmp_path):
    path = tmp_path / "design.json"
    rampc.synthesize("paper_local").save(path)
    document = json.loads(path.read_text())
    document["terminal_data"][entry] *= factor
    path.write_text(json.dumps({**document, "checksum": checksum(document)}))
    failures = verify_design(path).certificate.failures
    assert failures and all(failure.name.startswith("terminal") for failure in failures)


def test_the_local_set_exists_where_the_fixed_one_does_not(no_advice):
    options = {"tube": "vertex", "terminal": "fixed", "feedback": "constant", "rho": 0.992}
    with pytest.raises(rampc.DesignError, match="times the room"):
        rampc.synthesize(variant("paper_local", design=options))


@pytest.mark.parametrize(
    ("terminal", "message"),
    [
        ("local", "linear program .* is infeasible.*\n.* to \\d+ %"),
        ("invariant", "No invariant"),
    ],
)
def test_too_large_a_disturbance_is_refused_in_the_terminal_sets_own_terms(
    terminal, message, request
):
    if terminal == "invariant":
        request.getfixturevalue("no_advice")
    document = BilinearPlant(0).document()
    document["disturbances"]["d0"] = {"min": -0.8, "max": 0.8}
    with pytest.raises(rampc.DesignError, match=message):
        rampc.synthesize({**document, "design": {"tube": "lipschitz", "terminal": terminal}})


@pytest.mark.parametrize(
    ("design", "shape", "message"),
    [
        ({"tube": "lipschitz"}, "auto", "factor of 1.271.*\n.*terminal: invariant"),
        ({"tube": "lipschitz", "terminal": "local"}, "auto", "infeasible.*factor of 1.271"),
        ({"tube": "lipschitz", "terminal": "invariant", "rho": 0.9}, "auto", "Leave rho out"),
        ({"tube": "lipschitz", "feedback": "scheduled"}, "auto", "no feedback to schedule"),
        ({"tube": "lipschitz"}, "box", "not 'box'"),
        ({"tube": "norm"}, "ball", "not 'ball'"),
        ({"tube": "sum", "terminal": "local"}, "auto", "one scale for all parameters"),
        ({"terminal": "local"}, "box", "not 'box'"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(design, shape, message, no_advice):
    with pytest.raises(rampc.DesignError, match=message):
        rampc.synthesize(variant("paper", design=design, estimator={"set": shape}))


def test_a_horizon_at_which_the_lipschitz_tube_outgrows_the_set_is_named():
    design = rampc.synthesize(variant("paper_lipschitz", horizon=40))
    assert "not even the setpoint" in design.explanation[-1]


@pytest.mark.parametrize("shape", ["ball", "hypercube", "none"])
def test_the_first_lipschitz_radius_is_the_papers_for_every_set(shape):
    design = rampc.synthesize(variant("paper_lipschitz", estimator={"set": shape}))
    assert design.tube.rate == pytest.approx(1.271, abs=5e-4)
    assert not design.feedback([0.1, 0.1], [0, 0], [0]).any()
    radius = rampc.AdaptiveController(design).step([0.05, 0]).tube_radii[1] / design.P[0, 0] ** 0.5
    assert radius == pytest.approx(2**0.5 * (0.01 * 0.05 * 0.05 + 0.05 * 5e-5), rel=1e-3)


def test_an_offset_that_is_a_parameter_vanishes_and_the_baseline_keeps_it():
    def run(shape):
        design = rampc.synthesize(variant("offset", estimator={"set": shape}))
        trace = rampc.simulate(design, disturbance="none")
        assert rampc.audit(trace).ok and trace.guaranteed.all()
        return trace

    adaptive, baseline = run("box"), run("none")
    assert adaptive.final_state[0] == pytest.approx(0.5, abs=1e-4)
    assert abs(baseline.final_state[0] - 0.5) > 0.02
    assert (baseline.parameter_max == 0.8).all() and not baseline.parameter_estimate.any()
