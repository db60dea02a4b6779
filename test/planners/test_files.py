"""Design files: what is saved comes back, and what was changed is not believed."""

import json
import math
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import rampc
from support.control_plants import TURNTABLE

from rampc_ros import InputError, RampcError, load_design, synthesize
from rampc_ros.core.errors import CertificateError
from rampc_ros.planners.document import checksum, sealed
from rampc_ros.planners.storage import verify_design

FORMAT_1 = Path(__file__).parents[1] / "compatibility/release_1/format_1.design.json"


def document_of(source):
    return json.loads(json.dumps(sealed(synthesize(source).document())))


def written(folder, document, *, signed):
    """With ``signed``, the checksum is made to fit, as only a deliberate change would do."""
    path = folder / "changed.json"
    path.write_text(
        json.dumps({**document, "checksum": checksum(document)} if signed else document)
    )
    return path


@pytest.mark.parametrize("source", ["joint", "paper", TURNTABLE], ids=["joint", "paper", "angle"])
def test_a_saved_design_comes_back_and_is_proved_again(source, tmp_path):
    design = synthesize(source)
    design.save(tmp_path / "design.json")
    for copy in (load_design(tmp_path / "design.json"), pickle.loads(pickle.dumps(design))):
        assert sealed(copy.document()) == sealed(design.document())
        assert np.array_equal(copy.P, design.P)
    verification = verify_design(tmp_path / "design.json")
    assert (verification.certificate.level, verification.rho) == ("proved", design.rho)


def test_a_file_may_be_laid_out_anew_and_saved_in_utf_16(tmp_path):
    (tmp_path / "d.json").write_text(json.dumps(document_of("joint"), indent=8), encoding="utf-16")
    assert rampc("design", tmp_path / "d.json", "--json").json["certificate"] == "proved"


def test_loading_needs_no_solver_and_no_proof():
    script = (
        f"import sys, rampc_ros; rampc_ros.load_design({str(FORMAT_1)!r});"
        "sys.exit(bool({'cvxpy', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def stretch_P(document):
    document["P"][0][0] *= 30


def drop_the_feedback(document):
    document["K"] = np.zeros_like(document["K"]).tolist()


def claim_a_faster_rate(document):
    document["suprema"]["rho"] *= 0.9


def widen_the_prior(document):
    document["problem"]["parameters"]["gravity_torque"]["max"] = 30


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(
    "edit", [stretch_P, drop_the_feedback, claim_a_faster_rate, widen_the_prior]
)
def test_an_edited_file_fails_verify_and_is_refused_for_control(edit, signed, tmp_path):
    document = document_of("joint")
    edit(document)
    path = written(tmp_path, document, signed=signed)
    with pytest.raises(CertificateError):
        load_design(path)
    verified = rampc("verify", path, "--json")
    assert (verified.status, verified.json["certificate"]) == (1, "failed")
    simulated = rampc("simulate", path)
    assert (simulated.status, simulated.out) == (1, "")
    assert "changed.json" in simulated.err


def widen_a_disturbance(document):
    document["problem"]["disturbances"]["load"]["max"] = 0.2


def hide_the_model_error(document):
    del document["model"]["terms"][0]


def change_the_integration_rule(document):
    document["model"]["substeps"] += 1


@pytest.mark.parametrize(
    "edit", [widen_a_disturbance, hide_the_model_error, change_the_integration_rule]
)
def test_verify_believes_nothing_about_the_stored_model(edit, tmp_path):
    document = document_of("joint")
    edit(document)
    failures = verify_design(written(tmp_path, document, signed=True)).certificate.failures
    assert "stored model" in [failure.name for failure in failures]


@pytest.mark.parametrize("edit", [widen_a_disturbance, hide_the_model_error])
def test_a_stored_model_that_leaves_out_a_disturbance_is_refused_for_control(edit, tmp_path):
    document = document_of("joint")
    edit(document)
    with pytest.raises(CertificateError, match="does not cover"):
        load_design(written(tmp_path, document, signed=True))


# An oscillation of 5 rad in each sample, whose model error is only sampled.
RINGING = {
    "sample_time": 0.1,
    "horizon": 3,
    "states": {name: {"min": -1, "max": 1, "weight": 1} for name in "xy"},
    "inputs": {"u": {"min": -30, "max": 30, "weight": 1e-4}},
    "disturbances": {"d": {"min": -0.1, "max": 0.1}},
    "derivatives": {"x": "50 * y - 5 * x", "y": "-50 * x - 5 * y + u + 2 * d"},
    "design": {"tube": "sum"},
}


@pytest.mark.parametrize(("numbers", "certificate"), [(True, False), (False, True), (True, True)])
def test_a_sampled_design_that_claims_a_proof_fails(numbers, certificate, tmp_path):
    document = document_of(RINGING)
    assert document["certificate"]["level"] == "sampled"
    assert "fastest rate times sample_time is 5.5" in document["explanation"][-1]
    if numbers:
        document["unproved"], document["model"]["proved"] = [], True
    if certificate:
        document["certificate"].update(level="proved", guaranteed=True)
    path = written(tmp_path, document, signed=True)
    assert [failure.name for failure in verify_design(path).certificate.failures] == ["claims"]
    if numbers != certificate:
        with pytest.raises(CertificateError, match="stated certificate"):
            load_design(path)


@pytest.mark.parametrize(
    "edit",
    [lambda d: d["certificate"].update(between_samples=True), lambda d: d.update(rho=0.1)],
    ids=["between samples", "rho"],
)
def test_any_other_claim_beyond_the_proof_fails(edit, tmp_path):
    document = document_of("joint")
    edit(document)
    assert verify_design(written(tmp_path, document, signed=True)).certificate.level == "failed"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not a design file"),
        (b"name: joint", "not a design file"),
        (b"[" * 100_000, "not a design file"),
        (b'{"format": "rampc_ros design", "version": 2}', "Upgrade"),
        (b'{"format": "rampc_ros design", "version": 1}', "no valid entry"),
        (FORMAT_1.read_bytes()[:900], "not a design file"),
    ],
    ids=["empty", "problem", "deep", "newer", "bare", "cut off"],
)
def test_what_is_no_design_file_is_bad_input(content, words, tmp_path):
    (tmp_path / "d.json").write_bytes(content)
    for read in (load_design, verify_design):
        with pytest.raises(InputError, match=words):
            read(tmp_path / "d.json")


def test_a_design_whose_problem_lost_its_horizon_is_bad_input(tmp_path):
    document = document_of("joint")
    del document["problem"]["horizon"]
    for read in (load_design, verify_design):
        with pytest.raises(InputError, match="horizon"):
            read(written(tmp_path, document, signed=True))


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


ODD = [None, True, 0, -1, 0.5, 1e-300, 1e300, 10**400, math.nan, math.inf, "", "sum", [], {}, [[1]]]


@settings(max_examples=150)
@given(st.data())
def test_any_damage_gives_an_error_of_ours_or_a_design_that_contracts(tmp_path_factory, data):
    document = json.loads(FORMAT_1.read_text())
    section = data.draw(st.sampled_from(sorted(document)))
    *parents, key = data.draw(st.sampled_from(list(places(document[section], (section,)))))
    place = document
    for parent in parents:
        place = place[parent]
    if data.draw(st.integers(0, 5)):
        place[key] = data.draw(st.sampled_from(ODD))
    else:
        del place[key]
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    with suppress(OverflowError):
        document["checksum"] = checksum(document)
    path.write_text(json.dumps(document))
    with suppress(RampcError):
        design = load_design(path)
        assert design.certificate.level != "failed"
        assert 0 <= design.rho < 1
