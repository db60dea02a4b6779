"""Where a plan must end, and what it costs."""

from rampc_ros.planners.ellipsoid.terminals.base import Terminal
from rampc_ros.planners.ellipsoid.terminals.fixed import FixedTerminal
from rampc_ros.planners.ellipsoid.terminals.invariant import InvariantTerminal
from rampc_ros.planners.ellipsoid.terminals.local import LocalTerminal
from rampc_ros.planners.ellipsoid.terminals.tracking import TrackingTerminal

TERMINALS: dict[str, type[Terminal]] = {
    kind.name: kind for kind in (FixedTerminal, TrackingTerminal, LocalTerminal, InvariantTerminal)
}
