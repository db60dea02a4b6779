"""The topic ``forecast``: a ``JointTrajectory`` whose names are disturbances."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import CancelledError, Future
from functools import partial

from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.model.forecast import Forecasts
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import BaseNode
from rampc_ros.nodes.messages import BackgroundReader
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds
from rampc_ros.signals.trajectory import FORECAST_TOPIC, forecast_points


def listen_to_forecasts(node: BaseNode, forecasts: Forecasts) -> None:
    """Pass each forecast on, whether or not the node is active. A long one is read in a thread."""
    reader = BackgroundReader(
        JointTrajectory,
        lambda message: (nanoseconds(message.header.stamp), *forecast_points(message)),
    )

    def take(received: int, reading: Future[tuple[int, Array, dict[str, Array]]]) -> None:
        try:
            stamp, times, series = reading.result()
            if not stamp and node.settings.lock_step:
                raise InputError("In lock-step it needs a stamp, in the plant's time.")
            forecasts.add(times, series, (stamp or received) / SECOND)
        except (InputError, CancelledError) as error:
            node.warn(
                FORECAST_TOPIC, f"Refused a forecast: {str(error) or 'The next came too soon.'}"
            )

    def receive(data: bytes) -> None:
        reader.submit(data).add_done_callback(partial(take, node.now()))

    node.own(reader.close)
    node.subscribe_raw(JointTrajectory, FORECAST_TOPIC, receive, qos.QUEUED)


def forecast_message(stamp: int, times: Array, series: Mapping[str, Array]) -> JointTrajectory:
    """Return the arguments of ``set_forecast`` as a message. ``stamp`` is in nanoseconds."""
    message = JointTrajectory(joint_names=list(series))
    # A stamp of 0 would stand for the time of receipt.
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(max(stamp, 1), SECOND)
    for time, *values in zip(times.tolist(), *series.values(), strict=True):
        point = JointTrajectoryPoint(positions=list(map(float, values)))
        ahead = point.time_from_start
        ahead.sec, ahead.nanosec = divmod(round(time * SECOND), SECOND)
        message.points.append(point)
    return message
