"""What the second release stored opens, whole, and means what it meant.

The files in ``release_2/`` were written by commit 0bb5cf5, and never change. Its nodes recorded the
bag, so the messages in it are as the middleware serialised them.
"""

from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader
from support.command import rampc
from support.ros import need_ros

from rampc_ros import AdaptiveController, load_design, load_problem

STORED = Path(__file__).parent / "release_2"
FIRST = STORED.with_name("release_1")
HASHES = {
    "heater.yaml": "d3e32285d63b4f85c2caeb3f473bce8b6a822d9b1e8949ab5281d9de89c26263",
    "joint_fitted.yaml": "58e941a8a83b18a05bb734d2fc90ec87639ebf285fce0550c1aba0433d03d49e",
    "turtlebot.design.json": "bd0deeb13baeac2f18489c7b845bffd9e03609542c565e10da5321a62b6d31e2",
}


@pytest.mark.parametrize("name", HASHES)
def test_a_file_keeps_its_model_hash(name):
    assert load_problem(STORED / name).model_hash == HASHES[name]


def test_a_zonotope_design_is_proved_again_and_controls():
    design = load_design(STORED / "turtlebot.design.json")
    assert design.certificate.guaranteed
    assert AdaptiveController(design).step([0.0, 0.0, 0.0]).guaranteed


def test_a_bag_gives_the_bounds_that_it_gave():
    found = rampc("replay", STORED / "heater.yaml", STORED / "heater_bag", "--json").json
    assert (found["consistent"], found["samples"], found["intervals"]) == (True, 14, 13)
    loss = found["parameters"]["loss"]
    assert (loss["min"], loss["max"]) == pytest.approx((0.4424807189, 0.4628827947))


def test_a_fitted_file_judges_a_log_as_it_did():
    found = rampc("replay", STORED / "joint_fitted.yaml", FIRST / "joint.csv", "--json").json
    assert (found["consistent"], found["proved"], found["intervals"]) == (True, True, 29)
    assert found["smallest_disturbance_scale"] == pytest.approx(0.46478, rel=1e-2)


@pytest.mark.parametrize("bag", [FIRST / "joint_bag", STORED / "heater_bag"], ids=["1", "2"])
def test_ros_reads_every_released_message_with_today_s_types(bag):
    need_ros()
    from rclpy.serialization import deserialize_message

    from rampc_ros import msg

    last = {}
    with Reader(bag) as reader:
        for connection, _, data in reader.messages():
            name = connection.msgtype.rpartition("/")[2]
            last[name] = message = deserialize_message(bytes(data), getattr(msg, name))
            if name == "ParameterBounds":
                assert message.consistent and not message.unproved and not message.contradictions
    assert last["Plan"].guaranteed and last["ParameterBounds"].model_hash == last["Plan"].model_hash
    assert bag.parent == FIRST or last["Tube"].reason_code == "none"
