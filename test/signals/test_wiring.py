import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rampc_ros.errors import InputError
from rampc_ros.resources import share_file
from rampc_ros.signals.ellipsoids import shadow
from rampc_ros.signals.wiring import Wiring, read_parameters, read_wiring


def test_the_applied_input_is_the_command_unless_stated():
    wiring = read_wiring(share_file("config/lane_vehicle.yaml"))
    assert (wiring.input.topic, wiring.input.fields) == ("cmd_vel", wiring.command.fields)
    wiring = Wiring.from_parameters(
        {"command_type": "geometry_msgs/Twist", "command_fields": "linear.x", "input_topic": "mux"}
    )
    assert (wiring.input.type, wiring.input.fields) == ("geometry_msgs/msg/Twist", ("linear.x",))


def test_a_file_gives_each_node_its_own_sections(tmp_path):
    file = tmp_path / "params.yaml"
    file.write_text(
        "/**: {ros__parameters: {a: 1, b: 1}}\n"
        "arm: {estimator: {ros__parameters: {b: 2}}}\n"
        "/**/controller: {ros__parameters: {b: 3}}\n"
    )
    assert read_parameters(file, "estimator") == {"a": 1, "b": 2}
    assert read_parameters(file, "controller") == {"a": 1, "b": 3}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "Cannot read"),
        (b"state_topic: x", "not a ROS parameter file"),
        (b"a: [", "not valid YAML"),
        (b"\xff\x00\x80", "not valid YAML"),
        (b"/**: {ros__parameters: {state_type: JointState}}", "state_type must look like"),
        (b"/**: {ros__parameters: {state_fields: [1]}}", "state_fields must be a list"),
    ],
)
def test_a_bad_parameter_file_is_refused_with_the_cause(tmp_path, content, cause):
    file = tmp_path / "params.yaml"
    if content is not None:
        file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_wiring(file)


@pytest.mark.parametrize("axes", [[2], [3, 0], [0, 1, 3]])
def test_a_marker_is_the_shadow_of_the_tubes_ellipsoid(axes):
    root = np.random.default_rng(len(axes)).normal(size=(4, 4))
    semi_axes, quaternion = shadow(root.T @ root, axes)
    drawn = Rotation.from_quat(quaternion).as_matrix() * semi_axes
    # Both have the same extent in every direction.
    for direction in np.random.default_rng(0).normal(size=(10, 3)):
        lifted = np.zeros(4)
        lifted[axes] = direction[: len(axes)]
        extent = np.linalg.norm(np.linalg.solve(root.T, lifted))
        assert np.linalg.norm(direction @ drawn) == pytest.approx(extent)
