"""Every slab of a replay, kept in a temporary file for further passes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.logs.replay.method import Slabs

#: This many numbers are read at a time.
BLOCK = 1 << 19
#: A record is a slab's normal a, followed by these.
MIDDLE, WIDTH, DISTURBED, SAMPLE, TIME = range(-5, 0)


class SlabSpool:
    """Writes records to ``file``, and reads them back in blocks."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._record = np.empty((0, 0))

    @property
    def slabs_per_sample(self) -> int:
        return len(self._record)

    def add(self, slabs: Slabs, time: float) -> None:
        """Keep the slabs of the interval that ends at ``time``, in seconds."""
        if not self._record.size:
            self._record = np.empty((len(slabs.rows), slabs.rows.shape[1] + 3))
        record = self._record
        record[:, :DISTURBED], record[:, DISTURBED] = slabs.rows, slabs.disturbed.ravel()
        record[:, SAMPLE:] = slabs.sample, time
        self._file.write(record.data)

    def blocks(self) -> Iterator[Array]:
        """Yield arrays of intervals by slabs by numbers."""
        self._file.seek(0)
        length = max(BLOCK // max(self._record.size, 1), 1) * self._record.nbytes
        while data := self._file.read(length):
            yield np.frombuffer(data).reshape(-1, *self._record.shape)
