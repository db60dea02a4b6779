"""Which states are a robot's position and heading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rampc_ros.core.errors import InputError
from rampc_ros.problem.types import Problem
from rampc_ros.signals.wiring import Channel, fields_by_name

_POSITIONS = ("position", "translation", "point")


@dataclass(frozen=True)
class PoseStates:
    """The names of the states that are the robot's pose, where there are such states."""

    x: str | None = None
    y: str | None = None
    z: str | None = None
    yaw: str | None = None

    @classmethod
    def find(cls, problem: Problem, channel: Channel, named: Sequence[str] = ()) -> PoseStates:
        """Take the names from the parameter ``pose_states``, or else from the state's fields.

        Where those say nothing, the position is that of the problem's ``obstacles`` or the states
        named x and y, and the yaw is the only state that is an ``angle``.
        """
        names = problem.states.names
        if named:
            if len(named) not in (2, 3) or len(set(named) & set(names)) < len(named):
                raise InputError(
                    "pose_states must be the states that are x, y and, if there is one, yaw, "
                    f"out of {', '.join(names)}."
                )
            return cls(named[0], named[1], yaw=named[2] if len(named) == 3 else None)
        found = {}
        for name, field in fields_by_name(channel, problem.measured.names).items():
            parent, last = ("", *field.steps)[-2:]
            if last == "yaw" or (last in ("x", "y", "z") and parent in _POSITIONS):
                found[str(last)] = name
        if found:
            return cls(**found)
        position = (
            [names[i] for i in problem.obstacles.position] if problem.obstacles else ["x", "y"]
        )
        if not set(position) <= set(names):
            return cls()
        angles = [state.name for state in problem.states if state.angle]
        return cls(
            **dict(zip("xyz", position, strict=False)), yaw=angles[0] if len(angles) == 1 else None
        )

    def position(self) -> tuple[str, str]:
        """Return the names of x and y, or refuse if the robot has none."""
        if self.x is None or self.y is None:
            raise InputError(
                "No states are known to be the robot's x and y. Name them in pose_states."
            )
        return self.x, self.y
