"""The estimator node: states and applied inputs in, parameter bounds out."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from rampc_ros.control.runtime.bounds_inbox import LAST_EPOCH, next_epoch
from rampc_ros.control.runtime.records import bounds_fields
from rampc_ros.core.arrays import Array
from rampc_ros.core.reasons import Reason
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.msg import ControllerStatus, ParameterBounds, Plan
from rampc_ros.nodes import qos
from rampc_ros.nodes.base import ERROR, OK, WARN, BaseNode, Health
from rampc_ros.nodes.forecast_topic import listen_to_forecasts
from rampc_ros.nodes.listener import Listener
from rampc_ros.nodes.messages import FieldPublisher
from rampc_ros.signals.estimator_feed import EstimatorFeed, Update
from rampc_ros.signals.readers import nanoseconds

# A warning comes once so many samples in a row have taught nothing.
_UNUSED_SAMPLES = 20
# In bytes. A plan holds a tube, whose numbers are copied in one go.
_LARGEST_PLAN = 2_000_000
_UNPROVED = "The bounds are not proved for this model, so they may miss the true parameters."


class EstimatorNode(BaseNode):
    """Publishes bounds for every sample. Plans tell it the controller's grid, timing and epoch."""

    kind = "estimator"

    def configure(self) -> None:
        problem, wiring = self.settings.problem, self.settings.wiring
        self._estimator = Estimator(problem)
        self._from_commands = wiring.input.topic == wiring.command.topic
        lock_step = self.settings.lock_step
        of_commands = None if lock_step else self.settings["actuation_delay"]
        delay = of_commands if self._from_commands else 0.0
        self._feed = EstimatorFeed(problem, self._estimator, lock_step=lock_step, input_delay=delay)
        self._told_of_contradiction = False
        self._epoch = self._instant = self._number = 0
        self._sampled_at: float | None = None
        self._unused = 0
        publisher = self.publisher(ParameterBounds, "parameter_bounds", qos.LATCHED)
        self._bounds = FieldPublisher(publisher)
        profile = qos.QUEUED if self._from_commands else qos.SENSOR
        Listener(self, wiring.input, problem.inputs.names, self._on_input, profile)
        Listener(self, wiring.state, problem.measured.names, self._on_state, qos.SENSOR)
        self.subscribe(Plan, "plan", self._on_plan, qos.QUEUED, most=_LARGEST_PLAN)
        self.subscribe(ControllerStatus, "controller_status", self._on_status, qos.QUEUED)
        if problem.forecast_errors:
            listen_to_forecasts(self, self._feed.forecasts)
        self.offer_reset(lambda: self._reset(next_epoch(self._epoch)))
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
        """The count includes what only the controller saw, so that its successor is told too."""
        return max(self._estimator.contradictions, int(self._told_of_contradiction))

    def _on_state(self, stamp: int, state: Array | None, step: int) -> None:
        if state is not None:
            self._announce(self._feed.add_state(stamp, state, step))

    def _on_input(self, stamp: int, values: Array | None, step: int) -> None:
        self._announce(self._feed.add_input(stamp, values))

    def _joins(self, message: Plan | ControllerStatus) -> bool:
        """Tell whether the controller has this estimator's model. If so, follow its resets."""
        if message.model_hash != self.settings.problem.model_hash:
            self.warn("model", "The controller has another model, and refuses these bounds.")
            return False
        if self._epoch < message.epoch <= LAST_EPOCH:
            self._reset(message.epoch)
        return True

    def _on_status(self, status: ControllerStatus) -> None:
        if not self._joins(status):
            return
        reasons = set(status.reason_codes)
        news = status.epoch == self._epoch and not self._contradictions
        if news and Reason.CONTRADICTED in reasons:
            self._told_of_contradiction = True
            if not self.settings.lock_step:
                self._publish(self._estimator.bounds)
        # Bounds learned from a guessed turn would outlive this controller, and mislead the next.
        known = reasons.isdisjoint((Reason.STOPPED, Reason.TURN_UNKNOWN))
        if known and _is_vector(status.state, self.settings.problem.states.names):
            self._feed.add_known_turns(nanoseconds(status.header.stamp), status.state)

    def _on_plan(self, plan: Plan) -> None:
        if self._joins(plan) and not plan.stopped and not self.settings.lock_step:
            instant, pairing = nanoseconds(plan.header.stamp), self._feed.pairing
            pairing.align(instant)
            if self._from_commands and _is_vector(plan.input, self.settings.problem.inputs.names):
                pairing.confirm(instant, plan.input, plan.on_time)

    def _announce(self, updates: list[Update]) -> None:
        for update in updates:
            self._instant, self._number = update.sample.instant, update.interval.end.step
            self._publish(update.bounds)
            self._sampled_at = time.monotonic()
            if not update.bounds.consistent:
                self.warn("contradiction", "The data contradict the model. Back at the prior.")
            self._unused = self._unused + 1 if update.fault else 0
            if self._unused >= _UNUSED_SAMPLES:
                self.warn("unused", f"Learning nothing, since {update.fault}.")

    def _publish(self, bounds: Bounds) -> None:
        counts = self._number, self._epoch, self._contradictions
        self._bounds.publish(self._instant, bounds_fields(self.settings.problem, bounds, *counts))

    def _reset(self, epoch: int) -> None:
        self._feed.reset()
        self._epoch, self._told_of_contradiction = epoch, False
        self.get_logger().info("The estimate is back at the prior.")
        self._publish(self._estimator.bounds)


def _is_vector(values: Sequence[float], names: Sequence[str]) -> bool:
    return len(values) == len(names) and all(map(math.isfinite, values))
