"""Parameters, checked against each other and against the problem."""

import pytest

from rampc_ros.core.errors import RampcError
from rampc_ros.nodes.parameters import NODES
from rampc_ros.nodes.settings import NodeSettings

ROBOT = {"problem": "joint", "latency": 0.002, "safe_input": [0]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"problem": ""}, "problem is not set"),
        ({"latency": 0}, "only lock-step"),
        ({"latency": "2 ms"}, "latency must be 0 or more seconds"),
        ({"latency": 0.2, "latency_min": 0.1}, "sample_time"),
        ({"marker_states": [True]}, "quote it"),
        ({"desired_topic": "command"}, "hear itself"),
        ({"safe_input": None}, "no safe input for torque"),
        ({"safe_input": [0, 0]}, "must have 1 entries"),
        ({"safe_input": [13]}, "outside its limits"),
        ({"actuation_delay": 0.002}, "leave nothing of the latency"),
        ({"state_timeout": 0.01}, "longer than the sample time"),
        ({"priority": 100}, "from 2 to 99"),
        ({"autostart": "yes"}, "true or false"),
        ({"simulation": True, "state_topic": "/joint_states"}, "could reach a real robot"),
        ({"lock_step": True, "command_type": "std_msgs/Float64"}, "own message types"),
    ],
)
def test_a_controller_refuses_what_it_could_not_keep(changes, cause):
    with pytest.raises(RampcError, match=cause):
        NodeSettings("controller", {**ROBOT, **changes})


def test_only_a_controller_on_a_robot_waits_to_be_activated():
    assert [NodeSettings(node, ROBOT).autostart for node in NODES] == [True, False, True]
    assert NodeSettings("controller", {"problem": "joint", "lock_step": True}).autostart


def test_every_node_gets_the_same_model_from_the_same_latency():
    hashes = {
        NodeSettings(node, {**ROBOT, "plan_ahead": True}).problem.model_hash for node in NODES
    }
    assert len(hashes) == 1
    assert NodeSettings("estimator", {"problem": "joint"}).problem.model_hash not in hashes
