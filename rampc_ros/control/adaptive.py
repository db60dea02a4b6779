"""The estimator and the tube controller together, in one process."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.arrays import Array, as_vector
from rampc_ros.control.controller import TubeController
from rampc_ros.control.step import Step
from rampc_ros.errors import InputError
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.model.angles import Unwrapper
from rampc_ros.planning.design import Design

_UNCOVERED = (
    "The last input lay outside its limits and acts on during the latency, so this step carries "
    "no guarantee."
)


class AdaptiveController:
    """A robust adaptive controller. Call ``step`` once per sample.

    Attributes:
        estimator, tube_controller: The two parts, as the two nodes run them.
    """

    def __init__(self, design: Design) -> None:
        self.tube_controller = TubeController(design)
        self.design, self._problem = design, design.problem
        self.estimator = Estimator(design.problem)
        self._unwrap = Unwrapper(design.problem)
        self._has_angles = any(state.angle for state in design.problem.states)
        self._last: tuple[Array | None, Array, float] | None = None

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force."""
        return self.tube_controller.setpoint

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        """Change the targets of the named states. The others keep theirs."""
        self.tube_controller.set_setpoint(targets)

    def reset(self) -> None:
        """Go back to the prior, with no plan.

        The setpoint stays. So does an angle's turn, if the next state follows on from the last.
        """
        self.tube_controller.reset()
        self.estimator.reset()
        self._unwrap.reset(unless_within=self.design.largest_turn)
        self._last = None

    def forget_state(self) -> None:
        """Keep what was learned, but start afresh: the plant was moved since the last step."""
        self.tube_controller.mark_overridden()
        if self._last is not None:
            self.estimator.skip()
        self._unwrap.reset()
        self._last = None

    def step(
        self, x: ArrayLike, applied_input: ArrayLike | None = None, *, delay: float = 0.0
    ) -> Step:
        """Learn from the last sample, and return the input for this one.

        Args:
            x: The measured state.
            applied_input: The input that really acted since the last step, if it was overridden.
            delay: How many seconds after its sample instant ``x`` was measured. Beyond
                ``latency`` the step carries no guarantee.

        Raises:
            InputError: An argument has the wrong size or is not finite. Nothing changes then.
        """
        problem, controller = self._problem, self.tube_controller
        state = as_vector(x, problem.states.names, "The state")
        if applied_input is not None:
            applied_input = as_vector(applied_input, problem.inputs.names, "The applied input")
        if delay != 0 and not as_vector(delay, ["delay"], "The delay")[0] > 0:
            raise InputError(f"The delay must be 0 or more seconds, but is {delay!r}.")
        if self._has_angles:
            state = self._unwrap(state)
        bounds, uncovered = None, False
        # A late first sample cannot be taken back to its instant: the input before it is unknown.
        on_time = delay <= (0 if self._last is None else problem.latency)
        if self._last is not None:
            previous, u, previous_delay = self._last
            if applied_input is not None and not np.array_equal(applied_input, u):
                u = applied_input
                outside = (u < problem.inputs.lower) | (u > problem.inputs.upper)
                uncovered = problem.latency > 0 and bool(outside.any())
                controller.mark_overridden()
            if not on_time:
                controller.mark_overridden()
            if delay:
                state = self.design.model.rewind(state, u, delay)
            if previous is None:
                bounds = self.estimator.skip()
            else:
                bounds = self.estimator.update(previous, u, state, delay=max(delay, previous_delay))
        tick = controller.begin_checked(state, bounds, 0)
        step = controller.finish(tick, controller.solve(tick), on_time=on_time)
        if tick.fault and bounds is not None and bounds.consistent:
            self.estimator.reset()
        if uncovered and step.guaranteed:
            controller.mark_overridden()
            step = step._replace(guaranteed=False, reason=_UNCOVERED)
        self._last = state if on_time else None, step.input.copy(), delay
        return step
