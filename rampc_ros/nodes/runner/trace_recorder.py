"""Listen to a running loop, and turn what was heard into a trace."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from rampc_ros.control.step import Status, Step
from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.errors import InputError
from rampc_ros.core.reasons import Cause, Reason
from rampc_ros.msg import Plan, State, Truth, Tube
from rampc_ros.nodes import qos
from rampc_ros.nodes.command_subscribers import RECORDER
from rampc_ros.nodes.messages import stamp_of
from rampc_ros.signals.clock import SECOND
from rampc_ros.simulation.extremes import Extremes
from rampc_ros.simulation.scenario import scenario_obstacles
from rampc_ros.simulation.trace import Trace, TraceRecorder

if TYPE_CHECKING:
    from rampc_ros.logs.live_recording import LiveRecording
    from rampc_ros.planners.design import Design
    from rampc_ros.signals.wiring import Wiring


class Recorder:
    """A context with a node of its own that hears ``plan`` and ``tube``.

    With a simulated plant it hears ``truth`` and ``extremes`` too. If the controller is
    ``filtering``, the trace has no targets.
    """

    def __init__(
        self, design: Design, namespace: str, *, plant: bool, filtering: bool = False
    ) -> None:
        self._design, self._with_plant, self._filtering = design, plant, filtering
        self._plans: list[Any] = []
        self._tubes: dict[int, Any] = {}
        self._truths: dict[int, Any] = {}
        self._extremes: dict[int, Extremes] = {}
        self._awaits_controller = plant
        self.last_plan: Any = None
        self._context = rclpy.Context()
        arguments = ["--ros-args", "--disable-external-lib-logs"]
        rclpy.init(
            args=arguments, context=self._context, signal_handler_options=SignalHandlerOptions.NO
        )
        try:
            self._node = rclpy.create_node(RECORDER, namespace=namespace, context=self._context)
        except Exception as error:
            self._context.shutdown()
            raise InputError(f"Cannot start a node in '{namespace}': {error}") from None
        self._node.create_subscription(Plan, "plan", self._on_plan, qos.RECORDING)
        self._node.create_subscription(Tube, "tube", self._on_tube, qos.RECORDING)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *exception: object) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.shutdown()

    def __len__(self) -> int:
        """The number of ticks heard."""
        return len(self._plans)

    def record_bag(self, recording: LiveRecording, wiring: Wiring) -> None:
        """From now on, also pass the loop's messages to a recording."""
        from rampc_ros.nodes.runner.bag_recorder import record

        record(self._node, recording, wiring)

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long."""
        self._executor.spin_once(timeout_sec=seconds)
        if self._awaits_controller and self._node.count_publishers("plan"):
            # The plant waits for `truth` to be heard, so the run cannot be over before it is.
            self._node.create_subscription(State, "extremes", self._on_extremes, qos.RECORDING)
            self._node.create_subscription(Truth, "truth", self._on_truth, qos.RECORDING)
            self._awaits_controller = False

    @property
    def plant_step(self) -> int:
        return next(reversed(self._truths), 0)

    def complete(self, steps: int) -> bool:
        """Whether the plant's last state and the tick before it have been heard in full."""
        if steps not in self._truths or steps not in self._extremes or not self._plans:
            return False
        last = self._plans[-1]
        return self._step_of(last) >= steps - 1 and stamp_of(last) in self._tubes

    def trace(self, steps: int | None, stopped: str = "") -> Trace:
        """Return one row for each tick.

        Without a plant the states are the measured ones, and each stop of control is a ``lost``
        row too, with the safe input and the last state that was heard.
        """
        problem, final = self._design.problem, None
        obstacles = scenario_obstacles(problem) if self._with_plant else None
        recorder = TraceRecorder(self._design, obstacles)
        # No message says which desired command a tick answered.
        desired = np.full(len(problem.inputs), np.nan) if self._filtering else None
        for plan, moving in zip(self._plans, self._moving(), strict=True):
            number, truth = self._step_of(plan), None
            seconds = (stamp_of(plan) - stamp_of(self._plans[0])) / SECOND
            if self._with_plant:
                if number not in self._truths or number == steps:
                    continue
                seconds = number * problem.sample_time
                truth, after = self._truths[number], self._truths.get(number + 1)
                final = None if after is None else after.state
            recorder.add(
                seconds,
                plan.state if truth is None else truth.state,
                _as_step(plan, self._tubes.get(stamp_of(plan))),
                plan.tick_seconds,
                setpoint=dict(zip(plan.setpoint_names, plan.setpoint, strict=True)),
                true_parameters=None if truth is None else truth.parameters,
                measurement=self._as_measured(plan),
                moving=moving,
                desired_input=desired,
                extremes=self._extremes.get(number + 1),
            )
        trace = recorder.finish(final, stopped)
        return trace if self._with_plant else replace(trace, state_errors=self._state_errors())

    def _state_errors(self) -> Array:
        """Return how far the true state may be from each plan's, by the controller's own bounds."""
        states = self._design.problem.states
        errors = np.tile([s.noise if s.measured else np.inf for s in states], (len(self), 1))
        for row, plan in enumerate(self._plans):
            tube = self._tubes.get(stamp_of(plan))
            if tube is not None and len(tube.state_min) == len(states):
                ends = np.array([tube.state_min, tube.state_max])
                errors[row] = np.abs(ends - np.array(plan.state)).max(axis=0)
        return frozen(errors)

    def _moving(self) -> list[bool]:
        """Tell for each plan whether it followed a reference, which no message says.

        It did if the problem has one, or if its targets changed at two ticks in a row.
        """
        if self._design.problem.reference:
            return [True] * len(self._plans)
        changes = [a.setpoint != b.setpoint for a, b in pairwise(self._plans)]
        runs = [False, False, *(a and b for a, b in pairwise(changes)), False, False]
        return [any(runs[index : index + 3]) for index in range(len(self._plans))]

    def _as_measured(self, plan: Any) -> list[float]:
        """Return the plan's measured states, with the simulated sensor's angles wrapped again."""
        return [
            math.remainder(value, math.tau) if state.angle and self._with_plant else value
            for value, state in zip(plan.state, self._design.problem.states, strict=True)
            if state.measured
        ]

    def _step_of(self, plan: Any) -> int:
        if 0 not in self._truths:
            return -1
        period = self._design.problem.sample_time * SECOND
        return round((stamp_of(plan) - stamp_of(self._truths[0])) / period)

    def _on_plan(self, plan: Any) -> None:
        ours = plan.model_hash == self._design.problem.model_hash
        if ours and not (plan.stopped and self._with_plant):
            self._plans.append(plan)
            self.last_plan = plan

    def _on_tube(self, tube: Any) -> None:
        if tube.model_hash == self._design.problem.model_hash:
            self._tubes[stamp_of(tube)] = tube

    def _on_extremes(self, message: Any) -> None:
        values = np.array(message.values)
        self._extremes[message.step] = Extremes.from_values(self._design.problem, values)

    def _on_truth(self, truth: Any) -> None:
        # A plant in real time repeats step 0 until the first command; its last one counts.
        self._truths[truth.step] = truth


def _as_step(plan: Any, tube: Any) -> Step:
    """Return the step that a tick's messages describe. ``tube`` is None if it was not heard."""
    # A tick that did not keep its timing makes no claim about the next state.
    stages = len(plan.tube_radii) if plan.on_time else 0
    step = Step(
        input=np.array(plan.input),
        status=Status(plan.status),
        guaranteed=plan.guaranteed,
        parameter_min=np.array(plan.parameter_min),
        parameter_max=np.array(plan.parameter_max),
        parameter_estimate=np.array(plan.parameter_estimate),
        tube_centres=np.reshape(plan.tube_centres, (-1, len(plan.state)))[:stages],
        tube_radii=np.array(plan.tube_radii[:stages]),
        cost=plan.cost,
    )
    if plan.reason:
        reason = Reason.NONE if tube is None else Reason(tube.reason_code)
        step.reasons = (Cause(reason, "recorded", "{words}")(words=plan.reason),)
    if tube is not None:
        step.tube_min = np.reshape(tube.tube_min, (-1, len(plan.state)))[:stages]
        step.tube_max = np.reshape(tube.tube_max, (-1, len(plan.state)))[:stages]
    return step
