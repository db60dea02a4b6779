"""What is remembered of one lidar, to tell its returns from the robot's body and from faults."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.reachability.body import Body
from rampc_ros.reachability.scans import Flags, Scan

# Directions are remembered in so many bins, and the body's edges may flicker over so many of them.
_BINS, _FLICKER = 360, 2
# Something touches the body if it fills so many radians of one sector of the view, which is cut
# into so many. Less than that is dust, a cable or a thin strut.
_TOUCHING_ANGLE, _SECTORS = math.radians(5), 24


class Lidar:
    """One source of scans.

    Args:
        bit: Stands for this lidar in the grid.
    """

    def __init__(self, bit: int, body: Body) -> None:
        self.bit, self._footprint, self._margin = bit, body.footprint, body.start_margin
        # The most that x, y and the heading can seem to change while the robot stands still.
        self._still = 2 * body.noise
        self._last: Scan | None = None
        # The directions in which a beam has left the body, and those in which none ever has.
        self._open, self._covered = np.zeros((2, _BINS), dtype=bool)

    def dated(self, scan: Scan) -> Scan | None:
        """Return a scan with the poses at which its ranges were first given.

        Ranges that repeat bit for bit may be old. If the robot has moved meanwhile, the lidar is
        frozen, and the result is None. A scan without any range has nothing that could be old.
        """
        if not np.isfinite(scan.ranges).any():
            return scan
        last = self._last
        if last is None or scan.ranges.tobytes() != last.ranges.tobytes():
            self._last = scan
            return scan
        change = scan.poses[0, 0] - last.poses[0, 0]
        change[2] = math.remainder(change[2], math.tau)
        if (np.abs(change) > self._still).any():
            return None
        return replace(scan, poses=last.poses, pose_errors=last.pose_errors)

    def sort(self, scan: Scan) -> tuple[Flags, Flags, Flags]:
        """Return which beams have a return beyond the body, which close to it, and which too soon.

        Close returns are those beyond the body that lie within the start margin. Returns that come
        too soon end inside the body or too near to be measured, unless the body itself has always
        been in their way.
        """
        ranges, footprint, exits = scan.ranges, self._footprint, np.isfinite(scan.ranges)
        near, close = ranges == -math.inf, np.zeros(len(ranges), dtype=bool)
        reach = footprint.extent + self._margin + abs(scan.mount)
        if len(short := np.flatnonzero(exits & (ranges < reach))):
            gaps = footprint.gaps(scan.mount + ranges[short] * np.exp(1j * scan.angles[short]))
            # A round robot's body is its clearance.
            inside = gaps < (0.0 if footprint.is_round else -footprint.clearance)
            exits[short[inside]], near[short[inside]] = False, True
            close[short] = ~inside & (gaps < self._margin)
        bins = np.floor(scan.angles * (_BINS / math.tau)).astype(int) % _BINS
        self._open[bins[exits]] = True
        if near.any():
            self._covered[bins[near]] = True
            self._covered &= ~self._open
            around = bins[near, None] + np.arange(-_FLICKER, _FLICKER + 1)
            near[near] = ~self._covered[around % _BINS].any(axis=1)
            sectors = bins * _SECTORS // _BINS
            filled = np.bincount(sectors[near], minlength=_SECTORS) * math.tau / _SECTORS
            near &= (filled >= _TOUCHING_ANGLE * np.bincount(sectors, minlength=_SECTORS))[sectors]
        return exits, close, near
