"""The tube's control law, ``kappa(x, z, v) = v + K(z, v) (x - z)``."""

from rampc_ros.planners.ellipsoid.feedback.base import Feedback
from rampc_ros.planners.ellipsoid.feedback.constant import ConstantGain
from rampc_ros.planners.ellipsoid.feedback.scheduled import ScheduledGain

FEEDBACKS: dict[str, type[Feedback]] = {kind.name: kind for kind in (ConstantGain, ScheduledGain)}
