"""Every node parameter: its type, default and description, in one place."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rampc_ros.core.errors import InputError
from rampc_ros.core.text import nearest
from rampc_ros.signals.wiring import COMMAND_TYPE, STATE_TYPE

NODES = ("estimator", "controller", "plant")

_GROUPS = ("state_", "command_", "input_", "desired_", "safe_", "scan_", "actuation_", "latency")
# How alike two names must be, from 0 to 1. Two wrong letters in ten reach it.
_MISSPELT = 0.8


@dataclass(frozen=True)
class ParameterKind:
    """A type of parameter.

    Attributes:
        ros_type: The name of the member of rclpy's ``Parameter.Type`` that it is declared with.
        entry: The Python type of the value, or of each entry of an array.
        meaning: What it takes, for error messages.
    """

    ros_type: str
    entry: type
    meaning: str
    least: float = -math.inf

    @property
    def is_array(self) -> bool:
        return self.ros_type.endswith("_ARRAY")

    def takes(self, entry: object) -> bool:
        if self.entry is float and isinstance(entry, (int, float)) and not isinstance(entry, bool):
            return math.isfinite(entry) and entry >= self.least
        return type(entry) is self.entry


TEXT = ParameterKind("STRING", str, "text")
FLAG = ParameterKind("BOOL", bool, "true or false")
INTEGER = ParameterKind("INTEGER", int, "a whole number")
SECONDS = ParameterKind("DOUBLE", float, "0 or more seconds", least=0.0)
AMOUNT = ParameterKind("DOUBLE", float, "a number, 0 or more", least=0.0)
TEXTS = ParameterKind("STRING_ARRAY", str, "a list of texts")
NUMBERS = ParameterKind("DOUBLE_ARRAY", float, "a list of finite numbers")


@dataclass(frozen=True)
class Parameter:
    """One parameter, and the nodes that declare it."""

    name: str
    kind: ParameterKind
    default: Any
    nodes: tuple[str, ...]
    description: str

    def checked(self, value: Any) -> Any:
        """Return ``value`` as this parameter's type, or the default for None.

        A whole number is as good as a double, and a single value as good as an array of one.
        """
        if value is None:
            return self.default
        kind = self.kind
        several = kind.is_array and not isinstance(value, (str, int, float))
        entries = list(value) if several else [value]
        if all(map(kind.takes, entries)):
            return tuple(map(kind.entry, entries)) if kind.is_array else kind.entry(value)
        advice = ""
        if kind.entry is str and any(isinstance(entry, bool) for entry in entries):
            advice = ' ROS reads a bare y, n, on or off as true or false, so quote it: "y".'
        raise InputError(
            f"The parameter {self.name} must be {kind.meaning}, not {value!r}.{advice}"
        )


def refuse_misspellings(names: Iterable[str]) -> None:
    """Refuse an unknown name that resembles a parameter's, or has a prefix such as ``scan_``.

    Any other name may be for another program, since a section ``/**`` applies to every node.
    """
    known = [*(entry.name for entry in PARAMETERS), "use_sim_time"]
    for name in sorted(set(names) - set(known)):
        likeness = 0.0 if name.lower().startswith(_GROUPS) else _MISSPELT
        if near := nearest(name, known, cutoff=likeness):
            raise InputError(
                f"No parameter is named {name}. Is it {near}? If it is for another program, put "
                "it under that node's name.",
                code="unknown_parameter",
                name=name,
                nearest=near,
            )


def starts_active(node: str, values: Mapping[str, Any]) -> bool:
    """Return ``autostart``. Unset, it is true for every node but a controller on a robot."""
    if values["autostart"] is not None:
        return values["autostart"]
    return node != "controller" or values["simulation"] or values["lock_step"]


_CONTROLLER, _PLANT, _NOT_PLANT = ("controller",), ("plant",), NODES[:2]

# fmt: off
PARAMETERS = (
    Parameter("problem", TEXT, "", NODES,
              "A problem file, a design file or a bundled example's name. Required."),
    Parameter("latency", SECONDS, 0.0, NODES,
              "The longest latency. Unless 0, it replaces the problem's `latency`. Give every node "
              "the same."),
    Parameter("latency_min", SECONDS, 0.0, NODES,
              "The shortest latency. `latency: {min: A, max: B}` sets both parameters."),
    Parameter("plan_ahead", FLAG, False, _CONTROLLER,
              "Turns the problem's `plan_ahead` on."),
    Parameter("simulation", FLAG, False, NODES,
              "The plant is simulated: absolute topics are refused, and the controller starts "
              "active and needs no safe input."),
    Parameter("lock_step", FLAG, False, NODES,
              "The nodes wait for each other on every sample. Implies `simulation`."),
    Parameter("autostart", FLAG, None, NODES,
              "Activate after configuring. Unset, every node does but a controller on a robot."),
    Parameter("state_topic", TEXT, "state", NODES, "Where the measured state is published."),
    Parameter("state_type", TEXT, STATE_TYPE, NODES, "Its message type."),
    Parameter("state_fields", TEXTS, (), NODES, "One field path for each state."),
    Parameter("command_topic", TEXT, "command", NODES, "Where the input is published."),
    Parameter("command_type", TEXT, COMMAND_TYPE, NODES, "Its message type."),
    Parameter("command_fields", TEXTS, (), NODES,
              "One field path for each input, and any constants as `PATH=VALUE`."),
    Parameter("input_topic", TEXT, "", _NOT_PLANT,
              "Where the input that was really applied is published. Unset, the command's."),
    Parameter("input_type", TEXT, "", _NOT_PLANT, "Its message type. Unset, the command's."),
    Parameter("input_fields", TEXTS, (), _NOT_PLANT,
              "Its field paths. Unset, the command's if the type is the same."),
    Parameter("safe_input", NUMBERS, (), _CONTROLLER,
              "The input when control stops. Unset, each input's `safe` in the problem."),
    Parameter("safe_constants", TEXTS, (), _CONTROLLER,
              "`PATH=VALUE` for the command's constants when control stops. A speed is 0 unless it "
              "is given here."),
    Parameter("state_timeout", SECONDS, 0.0, _CONTROLLER,
              "Control stops after this long with no sample, on the steady clock. 0 means four "
              "sample times."),
    Parameter("actuation_delay", SECONDS, 0.0, NODES,
              "The part of the latency that passes between sending a command and its effect."),
    Parameter("actuation_jitter", SECONDS, 0.0, _CONTROLLER,
              "How much sooner than `actuation_delay` a command can take effect. It matters only "
              "with a least latency."),
    Parameter("estimator_wait", SECONDS, 4.0, _CONTROLLER,
              "Activation waits up to this long after the node's start to find an estimator, which "
              "may know of a contradiction. Set it to 0 if you run none."),
    Parameter("fallback_margin", SECONDS, 0.0, _CONTROLLER,
              "The fallback goes out this long before the deadline. 0 means a quarter of the "
              "time from the sample instant to the deadline."),
    Parameter("priority", INTEGER, 0, _CONTROLLER,
              "A real-time priority from 2 to 99, taken once the design is ready. 0 leaves the "
              "scheduling as it is."),
    Parameter("bounds_timeout", SECONDS, 5.0, _CONTROLLER,
              "In lock-step, how long to wait for the estimator before going on without it. The "
              "first wait is six times as long."),
    Parameter("pose_states", TEXTS, (), _CONTROLLER,
              "The states that are the robot's x, y and yaw. Unset, they follow from "
              "`state_fields`."),
    Parameter("path_speed", AMOUNT, 0.2, _CONTROLLER,
              "The limit on the speed along a path, in m/s."),
    Parameter("transform_timeout", SECONDS, 1.0, _CONTROLLER,
              "The robot is brought to rest once the transform of its goal's frame is this old."),
    Parameter("follow_path", FLAG, False, _CONTROLLER,
              "Take goals from the FollowPath server, which the launch files and `rampc run` then "
              "start."),
    Parameter("xy_goal_tolerance", AMOUNT, 0.25, _CONTROLLER,
              "Such a goal succeeds within this distance of its last pose, in m."),
    Parameter("yaw_goal_tolerance", AMOUNT, 0.25, _CONTROLLER,
              "It must also be within this angle of that pose's heading, in rad."),
    Parameter("progress_distance", AMOUNT, 0.5, _CONTROLLER,
              "Such a goal fails unless the robot moves this far, in m, in each progress_timeout."),
    Parameter("progress_timeout", SECONDS, 10.0, _CONTROLLER,
              "The time within which the robot must move by progress_distance."),
    Parameter("wait_for_goal", FLAG, False, _CONTROLLER,
              "Rest until a setpoint, goal, path or reference comes on a topic."),
    Parameter("desired_topic", TEXT, "", _CONTROLLER,
              "Makes the controller a safety filter for the commands on this topic."),
    Parameter("desired_type", TEXT, "", _CONTROLLER, "Their message type. Unset, the command's."),
    Parameter("desired_fields", TEXTS, (), _CONTROLLER,
              "Their field paths. Unset, the command's if the type is the same but for a stamp."),
    Parameter("desired_timeout", SECONDS, 0.5, _CONTROLLER,
              "The robot is brought to rest once the last of them is this old."),
    Parameter("scan_topic", TEXTS, (), _CONTROLLER,
              "The LaserScan of each lidar. The robot stays in space that they have seen free."),
    Parameter("scan_pose", NUMBERS, (), _CONTROLLER,
              "The lidar on the robot: [x, y, yaw] or [x, y, z, roll, pitch, yaw]. Unset, tf "
              "gives it."),
    Parameter("scan_noise", AMOUNT, 0.01, _CONTROLLER, "The bound on the error of a range, in m."),
    Parameter("scan_noise_share", AMOUNT, 0.03, _CONTROLLER,
              "That bound as a share of the range, which counts where it is more."),
    Parameter("scan_empty_range", AMOUNT, 0.0, _CONTROLLER,
              "A beam with no return shows that this many metres are free."),
    Parameter("scan_timeout", SECONDS, 0.5, _CONTROLLER,
              "The robot is brought to rest once the last usable scan ended this long ago."),
    Parameter("marker_frame", TEXT, "", _CONTROLLER,
              "The frame of the markers. Unset, the state's, or `map` if the state names none."),
    Parameter("marker_states", TEXTS, (), _CONTROLLER,
              "Up to three states, drawn along x, y and z; an empty name skips an axis. Unset, the "
              "robot's position, or else the first two."),
    Parameter("steps", INTEGER, 0, _PLANT,
              "The plant exits after this many samples. 0 means the problem's, -1 never."),
    Parameter("seed", INTEGER, 0, _PLANT, "The seed of disturbances, noise and latency."),
    Parameter("disturbance", TEXT, "uniform", _PLANT,
              "How they are drawn, as in `rampc simulate`."),
    Parameter("wait_for_recorder", FLAG, False, _PLANT,
              "The plant ignores commands until `truth` has a subscriber. `rampc run` sets it."),
)
# fmt: on
