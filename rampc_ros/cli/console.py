"""What commands say: one answer on standard output, and everything else on standard error."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import TextIO

from rampc_ros.core.text import printable

#: What a command returns: its JSON object, which has the key ``ok``, and its lines of text.
Answer = tuple[Mapping[str, object], list[str]]
SECONDS_BETWEEN_NOTICES = 5.0

_interrupted = threading.Event()


def one_line(text: str) -> str:
    """Return a user's text so that it cannot pass for further lines of output."""
    return text.replace("\n", "\\n")


def write(stream: TextIO | None, text: str) -> None:
    """Write lines of text, whatever the stream's encoding can hold."""
    if stream is not None:
        encoding = stream.encoding or "utf-8"
        stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def notice(text: str) -> None:
    """Tell the user something on standard error. A closed one is no reason to stop work."""
    with suppress(OSError):
        write(sys.stderr, text)


def stage(text: str) -> None:
    """Announce one stage of a long job, which is also a moment at which it can be stopped."""
    stop_if_interrupted()
    notice(text)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        notice(f"Warning: {one_line(warning)}")


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return indented lines with their columns aligned."""
    cells = [[printable(one_line(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in cells]


def tables(*several: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of several tables, with a blank line before each."""
    return [line for rows in several for line in ["", *table(rows)]]


class Progress:
    """A counter on standard error: rewritten in place on a terminal, else a line now and then."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._live = sys.stderr is not None and sys.stderr.isatty()
        self._interval = 0.2 if self._live else SECONDS_BETWEEN_NOTICES
        self._due = time.monotonic() + 1.0
        self._shown = False

    def __call__(self, done: int, total: int) -> None:
        stop_if_interrupted()
        if time.monotonic() < self._due and not (self._shown and done == total):
            return
        self._due, self._shown = time.monotonic() + self._interval, True
        line = f"{self._label}: {done} of {total}"
        if not self._live:
            notice(line)
            return
        with suppress(OSError):
            print(line, end="\n" if done == total else "\r", file=sys.stderr, flush=True)


@contextmanager
def reserved_stdout() -> Iterator[None]:
    """Send to standard error whatever Python code, C libraries and child processes print."""
    with ExitStack() as stack:
        with suppress(OSError):
            saved = os.dup(1)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
            stack.callback(ctypes.CDLL(None).fflush, None)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


@contextmanager
def noting_interrupts() -> Iterator[None]:
    """Remember a Ctrl-C, since a solver may swallow the exception or disguise it as its own."""

    def interrupt(*_: object) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    _interrupted.clear()
    with ExitStack() as stack:
        # SIGTERM keeps its default, which ends the process even in the middle of native code.
        heeded = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if heeded and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        stack.callback(_interrupted.clear)
        try:
            yield
        except Exception:
            stop_if_interrupted()
            raise


def stop_if_interrupted() -> None:
    if _interrupted.is_set():
        raise KeyboardInterrupt
