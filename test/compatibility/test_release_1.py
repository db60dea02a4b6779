"""What the first release stored opens, whole, and means what it meant.

The files in ``release_1/`` were written by commit 3f2cdf7, and never change.
"""

import json
from pathlib import Path

import pytest
from support.command import rampc

from rampc_ros import AdaptiveController, load_design, load_problem

STORED = Path(__file__).parent / "release_1"
HASHES = json.loads((STORED / "model_hashes.json").read_text())


@pytest.mark.parametrize("name", HASHES)
def test_an_example_keeps_its_model_hash(name):
    assert load_problem(name).model_hash == HASHES[name]


@pytest.mark.parametrize("path", sorted(STORED.glob("*.design.json")), ids=lambda path: path.name)
def test_a_design_file_opens_and_is_proved_again(path):
    design, stored = load_design(path), json.loads(path.read_text())
    assert design.certificate.guaranteed
    assert design.rho == pytest.approx(stored["rho"])
    assert design.P.tolist() == stored["P"]
    assert rampc("verify", path, "--json").json["certificate"] == "proved"


def test_a_design_file_still_controls():
    step = AdaptiveController(load_design(STORED / "joint.design.json")).step([0.0, 0.0])
    assert step.guaranteed and step.input[0] > 0


@pytest.mark.parametrize("log", ["joint.csv", "joint_bag"])
def test_a_log_gives_the_bounds_that_it_gave(log):
    found = rampc("replay", STORED / "joint.design.json", STORED / log, "--json").json
    assert (found["consistent"], found["samples"], found["intervals"]) == (True, 30, 29)
    bounds = [
        found["parameters"][name][end] for name in found["parameters"] for end in ("min", "max")
    ]
    assert bounds == pytest.approx([7.4487316446, 7.5473058687, 0.3558482602, 0.4389223747])
