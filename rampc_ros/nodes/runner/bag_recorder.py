"""Record a run's messages as they come, stamps and types unchanged."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from trajectory_msgs.msg import JointTrajectory

from rampc_ros.logs.live_recording import LiveRecording
from rampc_ros.msg import ControllerStatus, ParameterBounds, Plan, Tube
from rampc_ros.nodes import qos
from rampc_ros.nodes.messages import message_class, type_name
from rampc_ros.nodes.probe import Probe
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.signals.trajectory import FORECAST_TOPIC

# rclpy names a field's type as IDL does, and a bag as a .msg file does.
_IDL_NAMES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
_ARRAY = re.compile(r"sequence<(.+?)(?:, (\d+))?>|(.+)\[(\d+)\]")


def record_bag(node: Probe, recording: LiveRecording, settings: NodeSettings) -> None:
    """Subscribe ``node`` to the loop's topics, and pass what it hears to the recording's bag."""
    if recording.bag is None:
        return
    channels = (settings.wiring.state, settings.wiring.command, settings.wiring.input)
    topics = {c.topic: (message_class(c.type), qos.SENSOR) for c in channels}
    topics.update(plan=(Plan, qos.QUEUED), tube=(Tube, qos.QUEUED))
    topics.update(parameter_bounds=(ParameterBounds, qos.QUEUED))
    topics.update(controller_status=(ControllerStatus, qos.QUEUED))
    if settings.problem.forecast_errors:
        topics[FORECAST_TOPIC] = JointTrajectory, qos.QUEUED
    resolved = {node.resolve_topic_name(topic): entry for topic, entry in topics.items()}
    store = get_typestore(Stores.EMPTY)
    for topic, (kind, profile) in resolved.items():
        connection = recording.bag.add_connection(topic, define(kind, store), typestore=store)
        node.create_subscription(kind, topic, _writing(recording, connection), profile, raw=True)


def _writing(recording: LiveRecording, connection: Any) -> Callable[..., None]:
    def write(data: bytes, info: Mapping[str, Any]) -> None:
        recording.add_message(connection, info.get("received_timestamp") or time.time_ns(), data)

    return write


def define(kind: Any, store: Any) -> str:
    """Make a message class known to a type store of rosbags, and return its name there."""
    name = type_name(kind)
    if name not in store.types:
        fields = kind.get_fields_and_field_types().items()
        text = "\n".join(f"{_field_type(idl, store)} {field}" for field, idl in fields)
        store.register(get_types_from_msg(text, name))
    return name


def _field_type(idl: str, store: Any) -> str:
    if array := _ARRAY.fullmatch(idl):
        size = f"<={array[2]}" if array[2] else array[4] or ""
        return f"{_field_type(array[1] or array[3], store)}[{size}]"
    if "/" in idl:
        define(message_class(idl), store)
    return _IDL_NAMES.get(idl, re.sub(r"<(\d+)>", r"<=\1", idl))
