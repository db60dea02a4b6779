from rampc_ros.core.resources import share_file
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
