"""Every node parameter: its type, default and description, in one place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from rampc_ros.errors import InputError
from rampc_ros.signals.wiring import COMMAND_TYPE, STATE_TYPE

NODES = ("estimator", "controller", "plant")


@dataclass(frozen=True)
class Parameter:
    """One parameter. ``kind`` is text, flag, integer, seconds, texts or numbers."""

    name: str
    kind: str
    default: Any
    nodes: tuple[str, ...]
    description: str

    def checked(self, value: Any) -> Any:
        """Return ``value`` as this kind. A whole number is as good as a float."""
        if value is None:
            return self.default
        if self.kind in ("texts", "numbers"):
            items = [value] if isinstance(value, (str, int, float)) else list(value)
            if all(isinstance(i, str) if self.kind == "texts" else _is_number(i) for i in items):
                return tuple(items)
        elif self.kind == "seconds":
            if _is_number(value) and value >= 0:
                return float(value)
        elif type(value) is {"text": str, "flag": bool, "integer": int}[self.kind]:
            return value
        raise InputError(f"The parameter {self.name} must be {_KINDS[self.kind]}, not {value!r}.")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


_KINDS = {
    "text": "text",
    "flag": "true or false",
    "integer": "a whole number",
    "seconds": "0 or more seconds",
    "texts": "a list of texts",
    "numbers": "a list of finite numbers",
}
_CONTROLLER, _PLANT, _NOT_PLANT = ("controller",), ("plant",), NODES[:2]

# fmt: off
PARAMETERS = (
    Parameter("problem", "text", "", NODES,
              "A problem file, a design file or a bundled example's name. Required."),
    Parameter("latency", "seconds", 0.0, NODES,
              "Replaces the problem's `latency`, unless 0. Give every node the same."),
    Parameter("plan_ahead", "flag", False, _CONTROLLER,
              "Turns the problem's `plan_ahead` on."),
    Parameter("simulation", "flag", False, NODES,
              "The plant is simulated: absolute topics are refused, and the controller starts "
              "active and needs no safe input."),
    Parameter("lock_step", "flag", False, NODES,
              "The nodes wait for each other on every sample. Implies `simulation`."),
    Parameter("autostart", "flag", None, NODES,
              "Activate after configuring. Unset, every node does but a controller on a robot."),
    Parameter("state_topic", "text", "state", NODES, "Where the measured state is published."),
    Parameter("state_type", "text", STATE_TYPE, NODES, "Its message type."),
    Parameter("state_fields", "texts", (), NODES, "One field path for each state."),
    Parameter("command_topic", "text", "command", NODES, "Where the input is published."),
    Parameter("command_type", "text", COMMAND_TYPE, NODES, "Its message type."),
    Parameter("command_fields", "texts", (), NODES,
              "One field path for each input, and any constants as `PATH=VALUE`."),
    Parameter("input_topic", "text", "", _NOT_PLANT,
              "Where the input that was really applied is published. Unset, the command's."),
    Parameter("input_type", "text", "", _NOT_PLANT, "Its message type. Unset, the command's."),
    Parameter("input_fields", "texts", (), _NOT_PLANT,
              "Its field paths. Unset, the command's if the type is the same."),
    Parameter("safe_input", "numbers", (), _CONTROLLER,
              "The input when control stops. Unset, each input's `safe` in the problem."),
    Parameter("safe_constants", "texts", (), _CONTROLLER,
              "`PATH=VALUE` entries that replace the command's constants when control stops."),
    Parameter("state_timeout", "seconds", 0.0, _CONTROLLER,
              "Control stops after this long with no sample, on the steady clock. 0 means four "
              "sample times."),
    Parameter("actuation_delay", "seconds", 0.0, _CONTROLLER,
              "The part of the latency that passes between sending a command and its effect."),
    Parameter("fallback_margin", "seconds", 0.0, _CONTROLLER,
              "The fallback goes out this long before the deadline. 0 means a quarter of the "
              "time from the sample instant to the deadline."),
    Parameter("priority", "integer", 0, _CONTROLLER,
              "A real-time priority from 2 to 99, taken once the design is ready. 0 leaves the "
              "scheduling as it is."),
    Parameter("bounds_timeout", "seconds", 5.0, _CONTROLLER,
              "In lock-step, how long to wait for the estimator before going on without it. The "
              "first wait is six times as long."),
    Parameter("marker_frame", "text", "map", _CONTROLLER, "The frame of the markers."),
    Parameter("marker_states", "texts", (), _CONTROLLER,
              "Up to three states, drawn along x, y and z. Unset, the first two."),
    Parameter("steps", "integer", 0, _PLANT,
              "The plant exits after this many samples. 0 means the problem's, -1 never."),
    Parameter("seed", "integer", 0, _PLANT, "The seed of disturbances, noise and latency."),
    Parameter("disturbance", "text", "uniform", _PLANT,
              "How they are drawn, as in `rampc simulate`."),
    Parameter("wait_for_recorder", "flag", False, _PLANT,
              "The plant ignores commands until `truth` has a subscriber. `rampc run` sets it."),
)
# fmt: on
