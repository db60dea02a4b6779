"""Which clock dates a bag's messages: their stamps, their receipt, or a simulator's /clock."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds

CLOCK_TYPE = "rosgraph_msgs/msg/Clock"
#: This many messages of each topic show its clock.
HEAD = 100
#: The seconds that a message may take from its stamp to the recorder: usually, and at most.
USUAL_TRANSPORT, LONGEST_TRANSPORT = 0.05, 2.0

#: Each message with its topic and its time of receipt in nanoseconds.
Messages = Iterable[tuple[str, int, Any]]


def header_stamp(message: Any) -> int:
    """Return the nanoseconds in a message's header, or 0 if it has none."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0 if stamp is None else nanoseconds(stamp)


class BagClock:
    """Dates the messages that have no stamp, by the clock that the stamped ones follow.

    Args:
        topics: The messages of each topic that carries a state or an input.
        ticks: The messages of the simulator's clock, if the bag has one.
    """

    def __init__(self, topics: Mapping[str, Messages], ticks: Messages) -> None:
        #: The times of receipt and the stamps of each topic's first stamped messages.
        self._heads = {
            topic: [
                (at, stamp) for _, at, m in islice(messages, HEAD) if (stamp := header_stamp(m))
            ]
            for topic, messages in topics.items()
        }
        self._ticks = np.empty((2, 0), np.int64)
        stamped = [pair for head in self._heads.values() for pair in head]
        if stamped and not all(self._heads.values()):
            by_receipt = abs(self._lag(stamped))
            pairs = ((at, nanoseconds(tick.clock)) for _, at, tick in ticks if tick is not None)
            self._ticks = np.fromiter(chain.from_iterable(pairs), np.int64).reshape(-1, 2).T.copy()
            if abs(self._lag(stamped)) >= by_receipt:
                self._ticks = self._ticks[:, :0]

    def date(self, received: int) -> int:
        """Return the time, in nanoseconds, of a message that has no stamp."""
        receipts, times = self._ticks
        if len(receipts) < 2:
            return received
        after = min(max(int(receipts.searchsorted(received)), 1), len(receipts) - 1)
        first, last = receipts[after - 1 : after + 1].tolist()
        start, end = times[after - 1 : after + 1].tolist()
        # The simulator's clock stands still or goes back while it is paused or reset.
        return start + max(end - start, 0) * (received - first) // max(last - first, 1)

    def disagreement(self, sample_time: float, bag: str) -> str:
        """Return a sentence if two topics may be dated by different clocks, and else nothing.

        Raises:
            InputError: if they certainly are.
        """
        lags = {topic: self._lag(head) for topic, head in self._heads.items()}
        early, late = max(lags, key=lags.__getitem__), min(lags, key=lags.__getitem__)
        gap = lags[early] - lags[late]
        # A stamp may trail its receipt by the time in transport, but it cannot lead it.
        plausible = sample_time / 10 if lags[late] < 0 else max(sample_time / 2, USUAL_TRANSPORT)
        if gap < plausible:
            return ""
        finding = (
            f"for messages that were received together, the times on {early} are {gap:.6g} s "
            f"before those on {late}. Synchronise the clocks, record /clock beside a simulator, "
            "or date every message by its receipt with --receipt-times."
        )
        if gap > max(LONGEST_TRANSPORT, 2 * sample_time):
            raise InputError(f"{bag} has two clocks: {finding}")
        return f"The bag may have two clocks: {finding}"

    def _lag(self, head: list[tuple[int, int]]) -> float:
        """Return the seconds by which these stamps usually precede their receipt."""
        return statistics.median([self.date(at) - stamp for at, stamp in head] or [0]) / SECOND
