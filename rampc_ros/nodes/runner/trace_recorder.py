"""Listen to a running loop, and turn what was heard into a trace."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from rampc_ros.control.step import Status, Step
from rampc_ros.control.task import TaskState
from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.reasons import Cause, Reason
from rampc_ros.logs.live_recording import LiveRecording
from rampc_ros.msg import ControllerStatus, Plan, State, Truth, Tube
from rampc_ros.nodes import qos
from rampc_ros.nodes.probe import Probe
from rampc_ros.planners.design import Design
from rampc_ros.signals.clock import SECOND
from rampc_ros.signals.readers import nanoseconds
from rampc_ros.simulation.audit import Audit, audit
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.scenario import scenario_obstacles
from rampc_ros.simulation.trace import Row, Trace

# Ticks are audited and dropped so many at a time, which takes a few milliseconds.
_BATCH = 25


class Recorder:
    """Hears the messages of each tick.

    Args:
        plant: Whether the plant is simulated, so that it publishes ``truth`` and ``extremes``.
        filtering: Whether the controller is a safety filter, so that the trace has no targets.
        kept: How many of the newest ticks stay in memory, or None for all. Older ones are audited
            and dropped.
        recording: It gets each plan as it comes.
    """

    def __init__(
        self,
        design: Design,
        node: Probe,
        plant: bool,
        filtering: bool = False,
        kept: int | None = None,
        recording: LiveRecording | None = None,
    ) -> None:
        self._design, self._with_plant, self._filtering = design, plant, filtering
        self._node, self._awaits_controller = node, plant
        self._kept, self._recording = kept, recording
        self._plans: list[Plan] = []
        # The Tube and the ControllerStatus of each plan, by its stamp and then by their class.
        self._details: defaultdict[int, dict[type, Any]] = defaultdict(dict)
        self._truths: dict[int, Truth] = {}
        self._extremes: dict[int, Extremes] = {}
        self._earlier: Audit | None = None
        self._dropped, self._origin = 0, 0
        self.last_plan: Plan | None = None
        node.create_subscription(Plan, "plan", self._on_plan, qos.RECORDING)
        for kind, topic in ((Tube, "tube"), (ControllerStatus, "controller_status")):
            node.create_subscription(kind, topic, self._on_detail, qos.RECORDING)

    def __len__(self) -> int:
        """The number of ticks heard."""
        return self._dropped + len(self._plans)

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long."""
        self._node.listen(seconds)
        if self._recording is not None:
            self._recording.flush()
        if self._awaits_controller and self._node.count_publishers("plan"):
            # The plant waits for a subscriber to `truth`, so the run cannot end before this point.
            self._node.create_subscription(State, "extremes", self._on_extremes, qos.RECORDING)
            self._node.create_subscription(Truth, "truth", self._on_truth, qos.RECORDING)
            self._awaits_controller = False
        if self._kept is not None and len(self._plans) > self._kept + _BATCH:
            self._drop_oldest()

    @property
    def plant_step(self) -> int:
        return next(reversed(self._truths), 0)

    def complete(self, steps: int) -> bool:
        """Whether the plant's last state and the tick before it have been heard in full."""
        if steps not in self._truths or steps not in self._extremes or not self._plans:
            return False
        last = self._plans[-1]
        return self._step_of(last) >= steps - 1 and len(self._details[_stamp(last)]) == 2

    def trace(self, steps: int | None, stopped: str = "") -> Trace:
        """Return one row for each tick.

        Without a plant the states are the measured ones, and each stop of control is a ``lost``
        row too, with the safe input and the last state that was heard.
        """
        return self._trace(self._plans, steps, stopped)

    def _drop_oldest(self) -> None:
        """Audit a batch of ticks, with the next tick's state as its end, and forget them."""
        trace, both = (self._trace(self._plans[:end]) for end in (_BATCH, _BATCH + 1))
        following = self._plans[_BATCH]
        samples = (_stamp(following) - _stamp(self._plans[_BATCH - 1])) / SECOND
        if not self._with_plant and round(samples / trace.problem.sample_time) == 1:
            trace = replace(trace, final_state=both.states[-1], state_errors=both.state_errors)
        self._earlier = audit(trace) if len(trace) else self._earlier
        self._dropped += _BATCH
        for plan in self._plans[:_BATCH]:
            self._details.pop(_stamp(plan), None)
        del self._plans[:_BATCH]
        # The first truth stays, since steps are counted from its stamp.
        first = self._step_of(following)
        for by_step in (self._truths, self._extremes):
            for number in [number for number in by_step if 0 < number < first]:
                del by_step[number]

    def _trace(self, plans: list[Plan], steps: int | None = None, stopped: str = "") -> Trace:
        problem, rows, final = self._design.problem, [], None
        # No message says which desired command a tick answered.
        desired = np.full(len(problem.inputs), np.nan) if self._filtering else None
        for plan, moving in zip(plans, self._moving(plans), strict=True):
            number, truth = self._step_of(plan), None
            seconds = (_stamp(plan) - self._origin) / SECOND
            if self._with_plant:
                if number not in self._truths or number == steps:
                    continue
                seconds = number * problem.sample_time
                truth, after = self._truths[number], self._truths.get(number + 1)
                final = None if after is None else frozen(after.state)
            row = Row(
                seconds,
                plan.state if truth is None else truth.state,
                self._as_step(plan),
                plan.tick_seconds,
                setpoint=dict(zip(plan.setpoint_names, plan.setpoint, strict=True)),
                true_parameters=None if truth is None else truth.parameters,
                measurement=self._as_measured(plan),
                moving=moving,
                desired_input=desired,
                extremes=self._extremes.get(number + 1),
            )
            rows.append(row)
        trace = Trace.of(self._design, rows, stopped=stopped, earlier=self._earlier)
        if self._with_plant:
            return replace(trace, final_state=final, obstacles=scenario_obstacles(problem))
        return replace(trace, state_errors=_state_errors(trace))

    def _moving(self, plans: list[Plan]) -> list[bool]:
        """Tell for each plan whether it followed a reference, which no message says.

        A plan did if the problem has a reference, or if the targets changed at two ticks in a row.
        """
        if self._design.problem.reference:
            return [True] * len(plans)
        changes = [a.setpoint != b.setpoint for a, b in pairwise(plans)]
        runs = [False, False, *(a and b for a, b in pairwise(changes)), False, False]
        return [any(runs[index : index + 3]) for index in range(len(plans))]

    def _as_measured(self, plan: Plan) -> list[float]:
        """Return the plan's measured states, with the simulated sensor's angles wrapped again."""
        return [
            math.remainder(value, math.tau) if state.angle and self._with_plant else value
            for value, state in zip(plan.state, self._design.problem.states, strict=True)
            if state.measured
        ]

    def _step_of(self, plan: Plan) -> int:
        if 0 not in self._truths:
            return -1
        period = self._design.problem.sample_time * SECOND
        return round((_stamp(plan) - _stamp(self._truths[0])) / period)

    def _on_plan(self, plan: Plan) -> None:
        problem = self._design.problem
        if plan.model_hash != problem.model_hash or len(plan.state) != len(problem.states):
            return
        if not (plan.stopped and self._with_plant):
            self._origin = self._origin if len(self) else _stamp(plan)
            self._plans.append(plan)
            self.last_plan = plan
            if self._recording is not None:
                self._recording.add_plan(plan)

    def _on_detail(self, message: Tube | ControllerStatus) -> None:
        if message.model_hash == self._design.problem.model_hash:
            self._details[_stamp(message)][type(message)] = message

    def _on_extremes(self, message: State) -> None:
        values = np.array(message.values)
        self._extremes[message.step] = Extremes.from_values(self._design.problem, values)

    def _on_truth(self, truth: Truth) -> None:
        # A plant in real time repeats step 0 until the first command; its last one counts.
        self._truths[truth.step] = truth

    def _as_step(self, plan: Plan) -> Step:
        """Return the step that a tick's messages describe. Only its plan is sure to be heard."""
        # A tick that did not keep its timing makes no claim about the next state.
        stages = len(plan.tube_radii) if plan.on_time else 0

        def rows(values: Sequence[float]) -> Array:
            return frozen(values).reshape(-1, len(plan.state))[:stages]

        low, high = frozen(plan.parameter_min), frozen(plan.parameter_max)
        estimate = frozen(plan.parameter_estimate)
        step = Step(frozen(plan.input), Status(plan.status), plan.guaranteed, low, high, estimate)
        step.tube_centres = rows(plan.tube_centres)
        step.tube_radii = frozen(plan.tube_radii)[:stages]
        step.cost, step.state_estimate = plan.cost, frozen(plan.state)
        unbounded = np.full_like(step.tube_centres, np.inf)
        step.tube_min, step.tube_max = -unbounded, unbounded
        details = self._details[_stamp(plan)]
        if tube := details.get(Tube):
            step.tube_min, step.tube_max = rows(tube.tube_min), rows(tube.tube_max)
            step.state_min, step.state_max = frozen(tube.state_min), frozen(tube.state_max)
        codes = [Reason.NONE] if plan.reason else []
        if status := details.get(ControllerStatus):
            step.task, step.remaining = TaskState(status.task), status.remaining
            codes = status.reason_codes
        # A plan has the words of all its reasons together, so the first reason takes them.
        step.reasons = tuple(
            Cause(Reason(code), "recorded", "{words}")(words="" if index else plan.reason)
            for index, code in enumerate(codes)
        )
        return step


def _stamp(message: Plan | Tube | ControllerStatus | Truth) -> int:
    return nanoseconds(message.header.stamp)


def _state_errors(trace: Trace) -> Array:
    """Return how far the true state may be from each step's, by the controller's own bounds."""
    states = trace.problem.states
    errors = np.tile([s.noise if s.measured else np.inf for s in states], (len(trace), 1))
    for row, step in enumerate(trace.steps):
        if len(step.state_min):
            errors[row] = np.abs([step.state_min, step.state_max] - trace.states[row]).max(axis=0)
    return frozen(errors)
