"""Move a set of states through time, under commands that are already known."""

from __future__ import annotations

import math

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.reachability.library import Native, doubles, ffi, verifier_library
from rampc_ros.reachability.plant import MAX_SUBSTEPS, ReachModel
from rampc_ros.reachability.schedule import stretches
from rampc_ros.reachability.sets import StateSet

#: The least and the greatest values of some vector, or of each row of a matrix.
Interval = tuple[Array, Array]


def fill_start(
    start: Native, states: StateSet, commands: Interval, disturbances: Interval | None
) -> None:
    """Point a ``Start`` of interface.h at these arrays, which must outlive its use."""
    start.set, start.width = doubles(states.table), states.table.shape[1]
    start.command_min, start.command_max = doubles(commands[0]), doubles(commands[1])
    start.commands, start.forecast = len(commands[0]), 0
    if disturbances is not None:
        start.disturbance_min, start.disturbance_max = map(doubles, disturbances)
        start.forecast = len(disturbances[0])


class Predictor:
    """Encloses the plant's trajectories. Use it from one thread at a time.

    Each method returns None where it finds no bound, as where the equations are undefined.

    Attributes:
        disturbed: About how much the disturbances added to each state in the last prediction.
    """

    def __init__(self, model: ReachModel) -> None:
        self._model, self._library, self._work = model, verifier_library(), model.new_work()
        states, inputs = len(model.problem.states), len(model.problem.inputs)
        # A set with unmeasured states is carried on for ever, so each reduction's loss stays in it.
        wanted = (8 if len(model.problem.measured) == states else 16) * states
        self._columns = min(max(wanted, model.rows + inputs + 1), model.most_columns)
        self._result = np.empty(states * (2 + len(model.problem.parameters) + 2 * self._columns))
        self._no_commands = np.zeros((0, inputs)), np.zeros((0, inputs))
        self.disturbed = np.zeros(states)
        self._start, self._report = ffi.new("Start *"), ffi.new("Report *")
        self._outputs = doubles(self._result), doubles(self.disturbed), self._report
        self._sample = ffi.new("Stretch[]", model.schedule)
        least = model.least_substeps
        self._resolutions = [
            (steps, self._columns, False) for steps in (least, min(4 * least, MAX_SUBSTEPS))
        ]
        # Parameters that drift are constant for only one sample.
        samples = 1 if model.problem.parameters.drift.any() else model.registers + 2
        self._longest = samples * model.problem.sample_time

    def next_sample(
        self,
        states: StateSet,
        parameters: Interval,
        commands: Interval,
        drifted: int = 0,
        disturbances: Interval | None = None,
    ) -> StateSet | None:
        """Return the set one sample later.

        Args:
            parameters: Bounds on the parameters that act during the sample.
            commands: Row 0 bounds the sample's own command, and row i the one i samples earlier.
            drifted: For how many samples the parameters have drifted since ``states`` was made.
            disturbances: Row 0 bounds them during the sample. The default is their limits.
        """
        return self._run(states, parameters, commands, self._sample, drifted, disturbances)

    def after(
        self, states: StateSet, parameters: Interval, commands: Interval, seconds: float
    ) -> StateSet | None:
        """Return the set ``seconds`` after its sample instant, before that sample is answered.

        With a negative time, ``states`` is from so long after the instant, and the result is at it.
        There is no bound over more than a few samples, or over more than one with drift.

        Args:
            commands: Row i bounds the command of i + 1 samples ago.
        """
        if not abs(seconds) <= self._longest:
            return None
        problem = self._model.problem
        parts = []
        latency, backwards = (problem.latency_min, problem.latency), seconds < 0
        for length, *ages, ramp in stretches(problem, latency, abs(seconds)):
            ramp -= backwards * length / problem.sample_time
            parts.append((math.copysign(length, seconds), *(max(a - 1, 0) for a in ages), ramp))
        ordered = ffi.new("Stretch[]", parts if seconds > 0 else parts[::-1])
        return self._run(states, parameters, commands, ordered, 0)

    def drifted(self, states: StateSet, parameters: Interval) -> StateSet | None:
        """Return the same states, described by the parameters of one sample later."""
        return self._run(states, parameters, self._no_commands, ffi.new("Stretch[]", 0), 1)

    def _run(
        self,
        states: StateSet,
        parameters: Interval,
        commands: Interval,
        parts: Native,
        drifted: int,
        disturbances: Interval | None = None,
    ) -> StateSet | None:
        start = self._start
        fill_start(start, states, commands, disturbances)
        start.parameter_min, start.parameter_max = doubles(parameters[0]), doubles(parameters[1])
        for resolution in self._resolutions:
            width = self._library.predict(
                self._work, resolution, start, drifted, parts, len(parts), *self._outputs
            )
            if width > 0:
                table = self._result[: len(states.table) * width].reshape(-1, width)
                return StateSet(table.copy(), states.origin)
        return None
