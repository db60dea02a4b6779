"""What the FollowPath server and the controller agree on. The server needs light imports."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

GOAL_TOPIC, PROGRESS_TOPIC = "rampc/path_goal", "rampc/path_progress"
#: Seconds between the server's heartbeats, and of silence after which either side gives a goal up.
HEARTBEAT, SILENCE = 0.1, 3.0


class Code(IntEnum):
    """The error codes of ``nav2_msgs/action/FollowPath`` that a goal can end with."""

    NONE = 0
    #: The controller was stopped or given another task, or needs a reset. Nav2 does not retry.
    INVALID_CONTROLLER = 101
    TF_ERROR = 102
    INVALID_PATH = 103
    FAILED_TO_MAKE_PROGRESS = 105
    NO_VALID_CONTROL = 106
    CONTROLLER_TIMED_OUT = 107


class Ending(NamedTuple):
    """How a goal ends: its code, and the words for its ``error_msg``."""

    code: Code
    words: str = ""
