"""The quality of service of each topic."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# A reliable subscriber would hear nothing from a best-effort sensor. The controller wants only
# the newest state; the estimator wants every one.
NEWEST_STATE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
SENSOR = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)

NEWEST = QoSProfile(depth=1)
QUEUED = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TRANSFORMS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

# A recorder that connects late or falls behind still gets every plan.
RECORDED = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RECORDING = QoSProfile(depth=100_000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
