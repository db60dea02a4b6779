import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rampc_ros.resources import share_file
from rampc_ros.signals.ellipsoids import shadow
from rampc_ros.signals.parameter_files import read_parameters
from rampc_ros.signals.wiring import Wiring


def test_the_applied_input_is_the_command_unless_stated():
    wiring = Wiring.from_parameters(read_parameters(share_file("config/lane_vehicle.yaml")))
    assert (wiring.input.topic, wiring.input.fields) == (
        wiring.command.topic,
        wiring.command.fields,
    )
    wiring = Wiring.from_parameters(
        {"command_type": "geometry_msgs/Twist", "command_fields": "linear.x", "input_topic": "mux"}
    )
    assert (wiring.input.type, wiring.input.fields) == ("geometry_msgs/msg/Twist", ("linear.x",))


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
