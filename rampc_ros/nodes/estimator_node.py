"""The estimator node: states and applied inputs in, parameter bounds out."""

from __future__ import annotations

import time
from typing import Any

from rampc_ros.control.runtime.bounds_inbox import next_epoch
from rampc_ros.core.arrays import Array
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.msg import ParameterBounds, Plan
from rampc_ros.nodes import messages, qos
from rampc_ros.nodes.base import ERROR, OK, WARN, BaseNode, Health
from rampc_ros.signals.estimator_feed import EstimatorFeed, Update

_UNUSED_SAMPLES = 20
_UNPROVED = "The bounds are not proved for this model, so they may miss the true parameters."


class EstimatorNode(BaseNode):
    """Publishes bounds for every sample. Plans tell it the controller's grid, timing and epoch."""

    def __init__(self) -> None:
        super().__init__("estimator")

    def configure(self) -> None:
        problem, wiring = self.settings.problem, self.settings.wiring
        self._estimator = Estimator(problem)
        self._from_commands = wiring.input.topic == wiring.command.topic
        lock_step, delay = self.settings.lock_step, 0.0
        if self._from_commands:
            delay = self.settings["actuation_delay"]
        self._feed = EstimatorFeed(
            problem,
            self._estimator,
            lock_step=lock_step,
            input_delay=None if lock_step and self._from_commands else delay,
        )
        self._told_of_contradiction = False
        self._message = messages.blank_bounds(problem)
        self._sampled_at: float | None = None
        self._unused = 0
        self._bounds = self.publisher(ParameterBounds, "parameter_bounds", qos.LATCHED)
        profile = qos.QUEUED if self._from_commands else qos.SENSOR
        self.listen(wiring.input, problem.inputs.names, self._on_input, profile)
        self.listen(wiring.state, problem.measured.names, self._on_state, qos.SENSOR)
        self.subscribe(Plan, "plan", self._on_plan, qos.QUEUED)
        self.offer_reset(lambda: self._reset(next_epoch(self._message.epoch)))
        if not self._estimator.proved:
            self.get_logger().warning(_UNPROVED)
        if not lock_step:
            # A controller guarantees nothing while an estimator exists that it has not heard.
            self._publish(self._estimator.bounds)

    def health(self) -> Health:
        problem, bounds = self.settings.problem, self._estimator.bounds
        limits = zip(
            problem.parameters.names, bounds.parameter_min, bounds.parameter_max, strict=True
        )
        values: dict[str, object] = {name: f"[{low:.6g}, {high:.6g}]" for name, low, high in limits}
        values["transitions used"] = self._feed.used - self._estimator.skipped
        values["skipped: outside the limits"] = self._estimator.skipped
        values.update({f"skipped: {why}": count for why, count in self._feed.skipped.items()})
        values["contradictions"] = self._contradictions
        values["proved"] = self._estimator.proved
        if self._contradictions:
            return ERROR, "The data contradicted the model. Correct it, or reset.", values
        silence = max(1.0, 4 * problem.sample_time)
        if self._sampled_at is None or time.monotonic() - self._sampled_at > silence:
            return WARN, f"No state on {self.settings.wiring.state.topic}.", values
        return (OK, "Learning.", values) if self._estimator.proved else (WARN, _UNPROVED, values)

    @property
    def _contradictions(self) -> int:
        """Count one that only the controller saw too, so that its successor hears of it."""
        return max(self._estimator.contradictions, int(self._told_of_contradiction))

    def _on_state(self, stamp: int, state: Array | None, step: int) -> None:
        if state is not None:
            self._announce(self._feed.add_state(stamp, state, step))

    def _on_input(self, stamp: int, values: Array | None, step: int) -> None:
        self._announce(self._feed.add_input(stamp, values))

    def _on_plan(self, plan: Any) -> None:
        if plan.model_hash != self._message.model_hash:
            self.warn("model", "The controller has another model, and refuses these bounds.")
            return
        if plan.epoch > self._message.epoch:
            self._reset(plan.epoch)
        current = plan.epoch == self._message.epoch
        if current and plan.reason.startswith("The data contradict") and not self._contradictions:
            self._told_of_contradiction = True
            if not self.settings.lock_step:
                self._publish(self._estimator.bounds)
        # Bounds that rest on a guess would outlive this controller, and mislead its successor.
        if not plan.stopped and "The turn is a guess" not in plan.reason:
            self._feed.add_known_turns(messages.stamp_of(plan), plan.state)
        if not plan.stopped and not self.settings.lock_step:
            instant, pairing = messages.stamp_of(plan), self._feed.pairing
            pairing.align(instant)
            if self._from_commands:
                pairing.confirm(instant, plan.input, plan.on_time)

    def _announce(self, updates: list[Update]) -> None:
        for update in updates:
            messages.set_stamp(self._message, update.sample.instant)
            self._message.step = update.interval.end.step
            self._publish(update.bounds)
            self._sampled_at = time.monotonic()
            if not update.bounds.consistent:
                self.warn("contradiction", "The data contradict the model. Back at the prior.")
            self._unused = self._unused + 1 if update.fault else 0
            if self._unused >= _UNUSED_SAMPLES:
                self.warn("unused", f"Learning nothing, since {update.fault}.")

    def _publish(self, bounds: Any) -> None:
        messages.fill_bounds(self._message, bounds)
        self._message.contradictions = self._contradictions
        self._bounds.publish(self._message)

    def _reset(self, epoch: int) -> None:
        self._feed.reset()
        self._message.epoch, self._told_of_contradiction = epoch, False
        self.get_logger().info("The estimate is back at the prior.")
        self._publish(self._estimator.bounds)
