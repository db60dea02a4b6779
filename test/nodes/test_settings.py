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


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("desired_topics", "desired_topic"),
        ("desired.topic", "desired_topic"),
        ("Scan_Topic", "scan_topic"),
        ("scan_top", "scan_topic"),
        ("use_simtime", "use_sim_time"),
    ],
)
def test_a_misspelt_parameter_is_refused_with_the_right_name(name, meant):
    with pytest.raises(RampcError) as refusal:
        NodeSettings("controller", {**ROBOT, name: "x"})
    assert refusal.value.values == {"name": name, "nearest": meant}


def test_the_parameters_of_other_programs_and_nodes_are_left_alone():
    others = {"robot_description": "", "odom_topic": "", "qos_overrides./tf.depth": 1, "seed": 1}
    assert NodeSettings("controller", {**ROBOT, **others}).problem.name == "joint"


def test_a_constant_that_may_move_the_plant_must_be_given_for_the_stop():
    wiring = {"command_type": "std_msgs/Float64MultiArray"}
    wiring["command_fields"] = ["data[0]", "data[1]=2.0", "data[2]=0", "data[3]=nan"]
    with pytest.raises(RampcError) as refusal:
        NodeSettings("controller", {**ROBOT, **wiring})
    assert (refusal.value.code, refusal.value.values) == ("no_safe_constant", {"field": "data[1]"})
    NodeSettings("controller", {**ROBOT, **wiring, "safe_constants": ["data[1]=0"]})
