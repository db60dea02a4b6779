"""One run of the nodes, from their parameter files to a trace."""

from __future__ import annotations

import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rampc_ros.core.errors import InputError
from rampc_ros.logs.live_recording import LiveRecording
from rampc_ros.nodes import confine_to_this_host
from rampc_ros.nodes.command_topic import RECORDER
from rampc_ros.nodes.guard import Guard
from rampc_ros.nodes.parameters import NODES
from rampc_ros.nodes.probe import Probe
from rampc_ros.nodes.process import stop_signals
from rampc_ros.nodes.runner.bag_recorder import record_bag
from rampc_ros.nodes.runner.processes import NodeProcesses
from rampc_ros.nodes.runner.trace_recorder import Recorder
from rampc_ros.nodes.settings import NodeSettings
from rampc_ros.planners.design import Design
from rampc_ros.signals.parameter_files import full_namespace, parameters_by_node
from rampc_ros.simulation.disturbances import Signals
from rampc_ros.simulation.trace import Trace

# Seconds to wait for the last messages of a plant that has ended, and for a step of one that runs.
_LAST_MESSAGES, _STALL = 3.0, 120.0
# A run that may be endless keeps only its last ticks, since each takes about 10 kB. It keeps more
# of them if they are wanted for a report or a table.
_KEPT, _KEPT_FOR_DETAIL = 25, 10_000


class RunEnd(NamedTuple):
    """How a run ended.

    Attributes:
        trace: Empty if the controller answered no sample.
        misses: The counts of missed deadlines and samples.
        interrupted: Whether a signal came before the run could end as it was meant to.
    """

    trace: Trace
    misses: dict[str, int]
    interrupted: bool


class Session:
    """Checks every node's parameters at once; ``run`` then starts the nodes.

    With a plant, the nodes stay on this host, in a new namespace unless one is named.

    Args:
        files: Parameter files. Later ones win.
        forced: Parameters that win over the files.
    """

    def __init__(
        self, files: Sequence[Path], forced: Mapping[str, Any], namespace: str | None, plant: bool
    ) -> None:
        self._plant = plant
        private = f"rampc_{uuid.uuid4().hex[:12]}" if plant else ""
        self.namespace = full_namespace(private if namespace is None else namespace)
        self._kinds = NODES if plant else NODES[:2]
        given = parameters_by_node(files, self.namespace, self._kinds)
        self._parameters = {kind: {**values, **forced} for kind, values in given.items()}
        self._settings = {
            kind: NodeSettings(kind, values) for kind, values in self._parameters.items()
        }
        self.controller = self._settings["controller"]
        for kind, settings in self._settings.items():
            if settings.problem.model_hash != self.controller.problem.model_hash:
                raise InputError(f"The {kind} and the controller are given different latencies.")
        self.steps = self._settings["plant"].steps if plant else forced.get("steps")

    def run(
        self,
        design: Design,
        progress: Callable[[int, int], None],
        notice: Callable[[str], None],
        recording: LiveRecording | None = None,
        detailed: bool = False,
    ) -> RunEnd:
        """Run to the last step or to a signal.

        Args:
            recording: Takes the messages as they come.
            detailed: Whether the rows of the trace are wanted, and not only its audit.
        """
        arguments = ["-r", f"__ns:={self.namespace}"]
        if self._plant:
            arguments += ["-r", "/diagnostics:=diagnostics", "--disable-external-lib-logs"]
            arguments += ["--log-level", "warn"]
        serves = self.controller["follow_path"]
        # Nav2's planner publishes its paths on `plan`.
        renamed = ["-r", "plan:=rampc/plan"] if serves and not self._plant else []
        guard = None if self._plant else Guard(self.controller, self.namespace, notice)
        guarding = () if guard is None else (guard.finish, guard.environment)
        kept = None if self._plant and self.steps else _KEPT_FOR_DETAIL if detailed else _KEPT
        filtering = bool(self.controller["desired_topic"])
        with (
            _on_this_host(self._plant),
            _stop_request() as stop,
            closing(Probe(RECORDER, self.namespace, renamed)) as probe,
            NodeProcesses(self._parameters, arguments + renamed, *guarding) as nodes,
        ):
            recorder = Recorder(design, probe, self._plant, filtering, kept, recording)
            if recording is not None:
                record_bag(probe, recording, self._settings["estimator"])
            for kind in (*self._kinds, *["follow_path"] * serves):
                nodes.start(kind)
            stopped = self._watch(nodes, recorder, stop, progress, notice)
        trace = recorder.trace(self.steps, stopped)
        if plant := self._settings.get("plant"):
            signals = Signals(design.problem, plant["seed"], plant["disturbance"])
            trace = replace(trace, signals=signals)
        interrupted = stop.is_set() and bool((self._plant and self.steps) or not len(trace))
        counts = ("missed_deadlines", "missed_samples")
        misses = {name: getattr(recorder.last_plan, name, 0) for name in counts}
        return RunEnd(trace, misses, interrupted)

    def _watch(
        self,
        nodes: NodeProcesses,
        recorder: Recorder,
        stop: threading.Event,
        progress: Callable[[int, int], None],
        notice: Callable[[str], None],
    ) -> str:
        """Return why the run ended early, or nothing."""
        steps, reached, moved = self.steps, 0, time.monotonic()
        ended: dict[str, int] = {}
        while not stop.is_set():
            recorder.listen(0.05)
            if steps and (recorder.complete(steps) if self._plant else len(recorder) >= steps):
                progress(steps, steps)
                break
            now, done = time.monotonic(), recorder.plant_step if self._plant else len(recorder)
            if done > reached:
                reached, moved = done, now
                if steps and done < steps:
                    progress(done, steps)
            for kind, status in nodes.ended().items():
                if kind == "controller" or (status == 2 and not reached):
                    if status < 0:
                        return f"The {kind} was killed by signal {-status}."
                    return f"The {kind} ended with status {status}. Its log above says why."
                if kind == "estimator" and kind not in ended:
                    notice("The estimator has ended. Control goes on without it.")
                if kind == "follow_path" and kind not in ended:
                    notice("The FollowPath server has ended, so no goal can reach the controller.")
                ended[kind] = status
            if "plant" in ended and now - moved > _LAST_MESSAGES:
                status = ended["plant"]
                early = status != 0 or reached != steps
                return f"The plant ended at step {reached}, with status {status}." if early else ""
            patience = _STALL + 2 * self.controller.problem.sample_time
            if self._plant and self.controller.autostart and now - moved > patience:
                return f"The nodes stood still at step {reached}. Does DDS work on this host?"
        return ""


@contextmanager
def _on_this_host(wanted: bool) -> Iterator[None]:
    """Keep discovery on the loopback interface, for this process and its children."""
    before = dict(os.environ)
    try:
        if wanted:
            confine_to_this_host()
        yield
    finally:
        for name in os.environ.keys() - before:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _stop_request() -> Iterator[threading.Event]:
    """Turn the signals that end a process into an event, so that the nodes end in order."""
    stop = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, lambda *_: stop.set()) for n in stop_signals() if in_main}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
