"""The range that the certificate names for an unmeasured state."""

from rampc_ros.reachability.state_reader import assumed_range

__all__ = ["assumed_range"]
