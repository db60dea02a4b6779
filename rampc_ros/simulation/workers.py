"""Map a function over seeds: in this process, on all cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing.connection import Connection
from typing import TypeVar, cast

from rampc_ros.core.errors import InputError, MissingDependencyError, RampcError

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_TURN = threading.Lock()

# In a worker process, the function that it serves.
_function: Callable[[int], object]


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_locally(
    function: Callable[[int], Result], seeds: Sequence[int], workers: int
) -> Generator[Result, None, None]:
    """Yield each result as it finishes. No worker outlives the generator, or this process."""
    if min(workers, len(seeds)) == 1:
        yield from map(function, seeds)
        return
    # Fresh processes, since a fork would copy the locks of the caller's threads.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(seeds)), context, _serve, (function, lifeline))
    try:
        # Workers inherit the mask, so a Ctrl-C reaches this process only.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = [pool.submit(_call, seed) for seed in seeds]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for future in as_completed(futures):
            yield cast(Result, future.result())
        pool.shutdown()
    except BrokenProcessPool:
        raise RampcError(
            "A worker process died. If memory is short, use fewer workers. "
            "A Python script must start a campaign under `if __name__ == '__main__':`."
        ) from None
    finally:
        held_end.close()
        pool.shutdown()
        lifeline.close()


def _serve(function: Callable[[int], object], lifeline: Connection) -> None:
    global _function
    _function = function

    def leave_with_parent() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _call(seed: int) -> object:
    return _function(seed)


def _one_at_a_time(function: Callable[[int], Result], seed: int) -> Result:
    """A Dask worker may have several threads, and CasADi's graphs are not thread-safe."""
    with _TURN:
        return function(seed)


def map_on_cluster(
    function: Callable[[int], Result], seeds: Sequence[int], address: str
) -> Generator[Result, None, None]:
    """Yield each result as a worker of the Dask scheduler at ``address`` finishes it."""
    try:
        import distributed
    except ImportError:
        raise MissingDependencyError(
            "A scheduler needs Dask. Run: python3 -m pip install 'dask[distributed]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at '{address}': {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at '{address}' has no worker.") from None
        futures = client.map(partial(_one_at_a_time, function), list(seeds), pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield cast(Result, future.result())
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise RampcError(f"The Dask cluster did not finish a run: {error}") from None
