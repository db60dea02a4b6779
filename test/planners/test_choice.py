"""Which kind of tube ``auto`` takes, and what it says about that."""

import pickle

import pytest
from support.command import rampc
from support.control_plants import cart, controlled, edited, leaky_store
from support.invented_plants import plant

from rampc_ros import DesignError, load_design, synthesize
from rampc_ros.planners.zonotope import synthesis as zonotope

# The latency leaves the paper's tube room at rest, but not at the setpoint.
MOTOR = controlled(
    plant(
        "motor",
        0.05,
        {"w": 200},
        {"V": 10},
        {"b": (140, 210)},
        {"load": 20},
        derivatives={"w": "b * V - 7.7 * w + load"},
        latency=0.018,
    ),
    10,
    (1, 1),
    {"w": 120},
)
DIVIDED = edited(cart(), derivatives__v="force / gain + push")


def test_the_papers_tube_is_kept_where_it_reaches_the_setpoint():
    design = synthesize(cart())
    assert design.tube_name == "ellipsoid" and design.setpoint_ratio < 1
    assert "proved and reaches the setpoint" in design.explanation[0]


def test_the_ellipsoid_can_be_asked_for_by_name_and_is_reported_with_its_variant():
    summary = synthesize(edited(MOTOR, design={"tube": "ellipsoid"})).summary()
    assert (summary["tube"], summary["guaranteed"]) == ("ellipsoid", True)
    assert summary["variant"] in ("sum", "free")


def test_a_tube_that_would_stop_short_gives_way_to_the_zonotope():
    paper = synthesize(edited(MOTOR, design={"tube": "ellipsoid"}))
    assert paper.certificate.guaranteed and "stops short of it for good" in paper.explanation[-1]
    design = synthesize(MOTOR)
    assert (design.tube_name, design.certificate.guaranteed) == ("zonotope", True)
    assert "stops short of the setpoint" in design.explanation[0]


def test_a_tube_that_stops_short_is_taken_if_the_zonotope_has_no_design(tmp_path, monkeypatch):
    def refuse(problem, progress):
        raise DesignError("No ending holds.\nAdvice.")

    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    monkeypatch.setattr(zonotope, "synthesize", refuse)
    design = synthesize(MOTOR)
    assert design.certificate.guaranteed and design.setpoint_ratio > 1
    assert design.explanation[0].endswith("the zonotope has no design. No ending holds.")


def test_what_the_papers_tube_cannot_take_goes_to_the_zonotope_and_through_a_file(tmp_path):
    design, path = synthesize(DIVIDED), tmp_path / "design.json"
    assert design.tube_name == "zonotope" and "not affine" in design.explanation[0]
    design.save(path)
    for copy in (load_design(path), pickle.loads(pickle.dumps(design))):
        assert copy.document() == design.document()
    for command in ("design", "verify"):
        answer = rampc(command, path, "--json")
        assert (answer.status, answer.json["certificate"], answer.json["rho"]) == (
            0,
            "proved",
            None,
        )


@pytest.mark.parametrize(
    "options",
    [
        {"design": {"terminal": "tracking"}},
        {"design": {"feedback": "constant"}},
        {"design": {"rho": 0.9}},
        {"estimator": {"set": "hypercube"}},
    ],
    ids=str,
)
def test_an_option_of_the_papers_scheme_keeps_its_tube(options):
    with pytest.raises(DesignError, match=r"(?s)paper's tubes cannot take.*\{tube: zonotope\}"):
        synthesize({**DIVIDED, **options})


def test_a_refusal_offers_a_controller_with_no_guarantee(tmp_path):
    document = edited(leaky_store(), disturbances__d={"min": -30, "max": 30})
    with pytest.raises(DesignError, match=r"(?s)Nor does the paper's.*\{tube: none\}"):
        synthesize(document)
    design = synthesize(edited(document, design={"tube": "none"}))
    assert (design.certificate.level, design.certificate.guaranteed) == ("none", False)
    design.save(tmp_path / "design.json")
    answer = rampc("verify", tmp_path / "design.json", "--json")
    assert (answer.status, answer.json["certificate"]) == (0, "none")
