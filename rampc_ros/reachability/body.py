"""The robot's body as the proof sees it: its shape, its pose's states, and their errors."""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.problem.types import Problem
from rampc_ros.reachability.library import Memory, Native

# The start margin is by default so many metres, or so many of the pose's errors if that is more.
# With less, not even driving off could be proved.
_MARGIN, _ERRORS = 0.05, 4


class Body:
    """The facts about a problem that has an ``obstacles`` section.

    Attributes:
        heading: The index of the state that is the heading, if one is known.
        noise: The bounds on the errors of the measured x, y and heading.
        error: How far those can misplace a point of the body.
        jitter: The distance and the angle that they can put between two measurements at rest.
        start_margin: How much is taken to be free round the body when a map begins.
        drift: Maps a distance and an angle of travel to how far the odometry shifts and turns.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.obstacles is not None
        self.options = options = problem.obstacles
        self.footprint, states = options.body, problem.states
        angles = [i for i, state in enumerate(states) if state.angle and i not in options.position]
        self.heading = options.heading
        if self.heading is None and len(angles) == 1 and len(options.position) == 2:
            self.heading = angles[0]
        turn_noise = 0.0 if self.heading is None else states[self.heading].noise
        self.noise = np.array([*(states[i].noise for i in options.position[:2]), turn_noise])
        self.jitter = 2 * np.array([math.hypot(*self.noise[:2]), turn_noise])
        self.error = float(self.jitter.dot((1, self.footprint.radius))) / 2
        self.start_margin = options.seen_space.start_margin or max(_MARGIN, _ERRORS * self.error)
        self.drift = np.reshape(options.seen_space.drift, (2, 2))

    def for_verifier(self, memory: Memory) -> dict[str, Native]:
        """Return the fields of the verifier's ``Body``."""
        footprint = self.footprint
        return {
            "heading": -1 if self.heading is None else self.heading,
            "corner_count": len(footprint.corners),
            "corners": memory.array("double", footprint.corners.view(float)),
            "normals": memory.array("double", footprint.normals.view(float)),
            "radius": footprint.radius,
            "clearance": footprint.clearance,
            "drift": self.drift.ravel().tolist(),
            # The map counts a move only once it is measured as more than the jitter.
            "uncounted": (2 * self.jitter).tolist(),
        }
