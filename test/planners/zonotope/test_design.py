"""Zonotope designs, their files, and their refusals."""

import json
import pickle

import numpy as np
import pytest
from support.command import rampc as command
from support.control_plants import followed, refusal
from support.zonotopes import CART, cart, zonotope

import rampc_ros as rampc
from rampc_ros.planners.document import sealed
from rampc_ros.planners.zonotope.synthesis import synthesize


def edited(design, path, **entries):
    """Write a design file with other entries, and a checksum that fits them."""
    path.write_text(json.dumps(sealed({**design.document(), **entries})))
    return path


def test_a_design_file_gives_the_same_run_and_is_proved_again(tmp_path):
    design = rampc.synthesize(cart())
    design.save(tmp_path / "cart.json")
    expected = rampc.simulate(design, steps=5).inputs.tolist()
    for copy in (rampc.load_design(tmp_path / "cart.json"), pickle.loads(pickle.dumps(design))):
        assert rampc.simulate(copy, steps=5).inputs.tolist() == expected
    assert command("verify", tmp_path / "cart.json", "--json").json["certificate"] == "proved"
    assert design.feedback([0.1, 0], [0, 0], [0.5])[0] < 0.5


def test_the_design_is_repeatable_and_does_not_read_the_simulation():
    other = cart(simulation={"initial_state": {"x": 1.9}, "true_parameters": {"mass": 1.3}})
    first, second = (synthesize(problem, lambda _: None).entries() for problem in (cart(), other))
    assert first == second


@pytest.mark.parametrize("ending", ["rest", "coast"])
def test_a_file_cannot_claim_that_a_pushed_plant_stops_by_itself(tmp_path, ending):
    path = edited(rampc.synthesize(cart()), tmp_path / "d.json", ending=ending)
    with pytest.raises(rampc.CertificateError, match="ending"):
        rampc.load_design(path)
    assert command("verify", path, "--json").json["certificate"] == "failed"


def test_weights_that_hold_nothing_fail_verify_and_guarantee_nothing(tmp_path):
    path = edited(rampc.synthesize(cart()), tmp_path / "d.json", weights=[1e12, 1e12, 1e-12, 1e-12])
    document = json.loads(path.read_text())
    document["problem"]["states"]["v"]["noise"] = 0.4
    path.write_text(json.dumps(sealed({k: v for k, v in document.items() if k != "checksum"})))
    assert command("verify", path, "--json").json["certificate"] == "failed"
    assert not rampc.AdaptiveController(rampc.load_design(path)).step([0, 0]).guaranteed


@pytest.mark.parametrize("entries", [{"columns": 10**6}, {"pieces": [0]}, {"scales": [1, 2]}])
def test_numbers_that_do_not_fit_the_plant_are_refused(tmp_path, entries):
    with pytest.raises(rampc.InputError):
        rampc.load_design(edited(rampc.synthesize(cart()), tmp_path / "d.json", **entries))


@pytest.mark.parametrize(
    ("name", "ending"), [("turtlebot", "rest"), ("turtlebot_lag", "coast"), ("swing_up", "cycle")]
)
def test_the_ending_follows_from_the_equations(name, ending):
    assert zonotope(name).summary()["ending"] == ending


UNSTABLE = {"x": "v", "v": "40 * x + (force + push) / mass"}
STILL = {"setpoint": {"x": 0}, "inputs": {"force": {"min": -40, "max": 40, "weight": 0.01}}}


@pytest.mark.parametrize(
    ("entries", "key"),
    [
        ({"disturbances": {"push": {"min": -6, "max": 6}}}, "disturbances.push.max"),
        (
            {"states": {**CART["states"], "v": {**CART["states"]["v"], "noise": 1.2}}},
            "states.v.noise",
        ),
        ({**STILL, "derivatives": UNSTABLE, "latency": {"min": 0.6, "max": 0.6}}, "latency"),
        ({"derivatives": {"x": "v", "v": "(force + push) / mass - 5"}}, "inputs.force.max"),
    ],
    ids=["disturbance", "noise", "latency", "input"],
)
def test_following_a_refusals_advice_gives_a_design(entries, key):
    problem = cart(**entries)
    values = refusal(problem).values
    (edits,) = values["advice"]
    assert "push" not in key or values["source"] == "push"
    assert key in edits and rampc.synthesize(followed(problem, edits)).certificate.guaranteed


def test_a_plant_with_no_steady_state_is_told_which_state_keeps_moving():
    error = refusal(cart(derivatives={"x": "2 + v", "v": "(force + push) / mass"}))
    assert (error.code, error.values["state"]) == ("no_steady_state", "x")


def test_the_radii_in_the_designs_norm_hold_the_boxes():
    design = rampc.synthesize(cart())
    step = rampc.AdaptiveController(design).step([0, 0])
    corners = step.tube_max - step.tube_centres
    assert (np.sqrt(np.einsum("ki,ij,kj->k", corners, design.P, corners)) <= step.tube_radii).all()
