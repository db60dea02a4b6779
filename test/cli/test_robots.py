"""The files of ``rampc new --robot`` work as they stand."""

import pytest
from support.command import rampc

from rampc_ros import load_problem
from rampc_ros.cli.arguments import ROBOTS


@pytest.mark.parametrize("kind", ROBOTS)
def test_a_new_robot_drives_at_a_post_and_stops_with_its_body_clear(tmp_path, kind):
    file = tmp_path / "base.yaml"
    assert rampc("new", file, "--robot", kind).status == 0
    assert load_problem(file).name == "base"
    options = ["--desired", "speed=0.2", "--obstacle", 1, 0, 0.2, "--steps", 60]
    answer = rampc("simulate", file, *options, "--csv", tmp_path / "run.csv", "--json")
    assert answer.status == 0 and answer.json["guaranteed_steps"] == 60
    front = max(x for x, _ in load_problem(file).document["obstacles"]["footprint"])
    x = float((tmp_path / "run.csv").read_text().splitlines()[-1].split(",")[1])
    assert 0.6 < x + front < 0.8
