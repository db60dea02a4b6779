"""Listen to a running loop, and turn what was heard into a trace."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from rampc_ros.control.step import Status, Step
from rampc_ros.errors import InputError
from rampc_ros.msg import Plan, Truth
from rampc_ros.nodes import qos
from rampc_ros.nodes.command_subscribers import RECORDER
from rampc_ros.nodes.messages import stamp_of
from rampc_ros.signals.clock import SECOND
from rampc_ros.simulation.trace import Trace, TraceRecorder

if TYPE_CHECKING:
    from rampc_ros.planning.design import Design
    from rampc_ros.signals.wiring import Wiring


class Recorder:
    """A context with a node of its own that hears ``plan`` and, with a plant, ``truth``."""

    def __init__(self, design: Design, namespace: str, *, plant: bool) -> None:
        self._design, self._with_plant = design, plant
        self._plans: list[Any] = []
        self._truths: dict[int, Any] = {}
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

    def tape(self, writer: Any, wiring: Wiring) -> None:
        """From now on, also pass the loop's messages to a bag's writer."""
        from rampc_ros.nodes.runner.bag_recorder import record

        record(self._node, writer, wiring)

    def listen(self, seconds: float) -> None:
        """Take one message, waiting at most this long."""
        self._executor.spin_once(timeout_sec=seconds)

    @property
    def plant_step(self) -> int:
        return next(reversed(self._truths), 0)

    def complete(self, steps: int) -> bool:
        """Whether the plant's last state and the plan before it have been heard."""
        if steps not in self._truths or not self._plans:
            return False
        return self._step_of(self._plans[-1]) >= steps - 1

    def trace(self, steps: int | None, stopped: str = "") -> Trace:
        """Return one row for each tick.

        Without a plant the states are the measured ones, and each stop of control is a ``lost``
        row too, with the safe input and the last state that was heard.
        """
        recorder, final = TraceRecorder(self._design), None
        for plan in self._plans:
            if not self._with_plant:
                seconds = (stamp_of(plan) - stamp_of(self._plans[0])) / SECOND
                _add(recorder, seconds, plan.state, plan, None, self._as_measured(plan))
                continue
            step = self._step_of(plan)
            if step in self._truths and step != steps:
                truth, after = self._truths[step], self._truths.get(step + 1)
                seconds = step * self._design.problem.sample_time
                _add(
                    recorder, seconds, truth.state, plan, truth.parameters, self._as_measured(plan)
                )
                final = None if after is None else after.state
        return recorder.finish(final, stopped)

    def _as_measured(self, plan: Any) -> list[float]:
        """Return the plan's state, with the simulated sensor's angles wrapped again."""
        return [
            math.remainder(value, math.tau) if state.angle and self._with_plant else value
            for value, state in zip(plan.state, self._design.problem.states, strict=True)
        ]

    def _step_of(self, plan: Any) -> int:
        if 0 not in self._truths:
            return -1
        period = self._design.problem.sample_time * SECOND
        return round((stamp_of(plan) - stamp_of(self._truths[0])) / period)

    def _on_plan(self, plan: Any) -> None:
        ours = plan.model_hash == self._design.problem.model_hash
        if ours and not (plan.stopped and self._with_plant):
            if self._with_plant and not self._plans:
                # The plant waits for this, so that the run cannot be over before it is heard.
                self._node.create_subscription(Truth, "truth", self._on_truth, qos.RECORDING)
            self._plans.append(plan)
            self.last_plan = plan

    def _on_truth(self, truth: Any) -> None:
        # A plant in real time repeats step 0 until the first command; its last one counts.
        self._truths[truth.step] = truth


def _add(
    recorder: TraceRecorder, seconds: float, state: Any, plan: Any, truth: Any, measured: Any
) -> None:
    # A tick that did not keep its timing makes no claim about the next state.
    stages = len(plan.tube_radii) if plan.on_time else 0
    step = Step(
        input=np.array(plan.input),
        status=Status(plan.status),
        reason=plan.reason,
        guaranteed=plan.guaranteed,
        parameter_min=np.array(plan.parameter_min),
        parameter_max=np.array(plan.parameter_max),
        parameter_estimate=np.array(plan.parameter_estimate),
        tube_centres=np.reshape(plan.tube_centres, (-1, len(plan.state)))[:stages],
        tube_radii=np.array(plan.tube_radii[:stages]),
        cost=plan.cost,
    )
    recorder.add(
        seconds,
        state,
        step,
        plan.tick_seconds,
        setpoint=dict(zip(plan.setpoint_names, plan.setpoint, strict=True)),
        true_parameters=truth,
        measurement=measured,
    )
