"""The predicted tube as RViz markers."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Quaternion
from visualization_msgs.msg import Marker, MarkerArray

from rampc_ros.errors import InputError
from rampc_ros.signals.ellipsoids import shadow

if TYPE_CHECKING:
    from rampc_ros.planning.design import Design

_MOST_MARKERS = 30
_PERIOD = 0.1
_THINNEST = 1e-4


class TubeMarkers:
    """Draws each stage's ellipsoid: green while the plan is guaranteed, otherwise orange."""

    def __init__(self, design: Design, frame: str, states: Sequence[str], publisher: Any) -> None:
        names = design.problem.states.names
        chosen = list(states or names[:2])
        if len(chosen) > 3 or not set(chosen) <= set(names):
            raise InputError(f"marker_states must be up to three of {', '.join(names)}.")
        self._axes = [names.index(name) for name in chosen]
        self._size, self._publisher, self._drawn = len(names), publisher, 0.0
        self._semi_axes, (x, y, z, w) = shadow(design.P, self._axes)
        self._clear = Marker(ns="tube", id=-1, action=Marker.DELETEALL)
        self._spheres = [Marker(ns="tube", id=i, type=Marker.SPHERE) for i in range(_MOST_MARKERS)]
        for marker in (self._clear, *self._spheres):
            marker.header.frame_id = frame
            marker.pose.orientation = Quaternion(x=float(x), y=float(y), z=float(z), w=float(w))
            marker.color.g, marker.color.a = 0.6, 0.3

    def draw(self, plan: Any) -> None:
        """Publish the tube of a ``Plan`` message, if anyone listens, at most ten times a second."""
        now = time.monotonic()
        if now - self._drawn < _PERIOD and not plan.stopped:
            return
        self._drawn = now
        if not self._publisher.get_subscription_count():
            return
        radii = plan.tube_radii
        centres = np.zeros((len(radii), 3))
        centres[:, : len(self._axes)] = np.reshape(plan.tube_centres, (-1, self._size))[
            :, self._axes
        ]
        stages = np.linspace(0, len(radii) - 1, min(len(radii), _MOST_MARKERS)).round().astype(int)
        for marker, stage in zip(self._spheres, stages, strict=False):
            position, scale = marker.pose.position, marker.scale
            position.x, position.y, position.z = centres[stage].tolist()
            diameters = np.maximum(2 * radii[stage] * self._semi_axes, _THINNEST)
            scale.x, scale.y, scale.z = diameters.tolist()
            marker.color.r = 0.0 if plan.guaranteed else 1.0
        self._publisher.publish(MarkerArray(markers=[self._clear, *self._spheres[: len(stages)]]))
