"""Recording a run as it goes, so that a kill or a full disk loses nothing recorded earlier."""

from __future__ import annotations

import csv
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from rampc_ros.core.errors import InputError
from rampc_ros.logs.bag import header_stamp
from rampc_ros.logs.recording import bag_writer
from rampc_ros.problem.types import Problem
from rampc_ros.signals.clock import SECOND
from rampc_ros.simulation.table import common_columns

SECONDS_BETWEEN_FLUSHES = 0.25


class LiveRecording:
    """A bag and a CSV file, each optional. If writing to either fails, the run goes on.

    Args:
        notice: Called with a sentence when writing fails.

    Attributes:
        bag: The bag's writer, while it works.
        messages: How many messages it was given.
        failure: Why the bag was cut short, or empty.
    """

    def __init__(
        self, problem: Problem, bag: str | None, table: str | None, notice: Callable[[str], None]
    ) -> None:
        self.messages, self.failure = 0, ""
        self._problem, self._folder, self._notice = problem, bag, notice
        # A pipe or a device cannot be written twice, so it gets only the finished run's table.
        regular = table is not None and (os.path.isfile(table) or not os.path.exists(table))
        self._table_path = table if regular else None
        self._table: TextIO | None = None
        self._origin, self._flushed, self._due = 0, 0, 0.0
        self.bag = None if bag is None else bag_writer(Path(os.path.abspath(bag)))

    @property
    def has_table(self) -> bool:
        """Whether the CSV file is written as the run goes."""
        return self._table_path is not None

    def __enter__(self) -> LiveRecording:
        if self.bag is not None:
            try:
                self.bag.open()
            except OSError as error:
                raise InputError(
                    f"Cannot record the bag {self._folder}: {error.strerror}."
                ) from None
        return self

    def __exit__(self, *exception: object) -> None:
        if self._table is not None:
            with suppress(OSError):
                self._table.close()
        if self.bag is not None:
            with self._guarding_the_bag():
                self.bag.close()
        if self._folder is not None and not self.messages:
            shutil.rmtree(self._folder, ignore_errors=True)

    def add_message(self, connection: Any, received: int, data: bytes) -> None:
        """Add a serialised message, received at that many nanoseconds, to the bag."""
        if self.bag is not None:
            self.messages += 1
            with self._guarding_the_bag():
                self.bag.write(connection, received, data)

    def add_plan(self, plan: Any) -> None:
        """Add a Plan message's row to the CSV file, which the finished run's file replaces."""
        if self._table_path is None:
            return
        bounds = np.column_stack([plan.parameter_min, plan.parameter_max, plan.parameter_estimate])
        try:
            if self._table is None:
                self._table = open(self._table_path, "w", 1, "utf-8", newline="")  # noqa: SIM115
                self._origin = header_stamp(plan)
                csv.writer(self._table, lineterminator="\n").writerow(common_columns(self._problem))
            seconds = (header_stamp(plan) - self._origin) / SECOND
            numbers = [seconds, *plan.state, *plan.input, *bounds.ravel().tolist()]
            row = [*numbers, plan.status, plan.tick_seconds]
            csv.writer(self._table, lineterminator="\n").writerow(row)
        except OSError as error:
            self._notice(f"Cannot write {self._table_path}: {error.strerror}. The run goes on.")
            self._table_path = None

    def flush(self) -> None:
        """Put the bag's newest messages into its file, unless that was done a moment ago."""
        if self.bag is not None and self.messages > self._flushed and time.monotonic() > self._due:
            self._flushed, self._due = self.messages, time.monotonic() + SECONDS_BETWEEN_FLUSHES
            with self._guarding_the_bag():
                # The writer would hold a megabyte back, which can be the whole of a run.
                if self.bag.storage.chunk.msgs:
                    self.bag.storage.close_chunk()
                self.bag.storage.bio.flush()

    @contextmanager
    def _guarding_the_bag(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = (
                f"Cannot record the bag {self._folder} any further: {error.strerror or error}. "
                "It keeps what it has, and 'rampc replay' can read that."
            )
            self._notice(self.failure)
            writer, self.bag = self.bag, None
            with suppress(OSError):
                writer.abort()  # type: ignore[union-attr]
