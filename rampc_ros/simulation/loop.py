"""The closed loop in one process."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any

from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.simulation.dynamics import DivergenceError
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.scenario import scenario_steps
from rampc_ros.simulation.trace import Trace, TraceRecorder

if TYPE_CHECKING:
    from rampc_ros.planning.design import Design

# A state this many half-ranges from the middle of its limits is beyond any recovery.
_RUNAWAY = 1e6


def simulate(
    design: Design,
    *,
    steps: int | None = None,
    controller: AdaptiveController | None = None,
    progress: Callable[[int, int], None] | None = None,
    **plant_options: Any,
) -> Trace:
    """Run the design's problem in closed loop, following its ``simulation`` section.

    Args:
        steps: The number of samples, in place of the scenario's.
        controller: One to use as it stands, in place of a new one.
        progress: Called after each sample with the number done and the total.
        plant_options: Those of ``Plant``: ``seed``, ``disturbance``, ``true_parameters``,
            ``initial_state``, ``disturbance_scale`` and ``drift``.

    Returns:
        The run. If the plant runs away, it ends there and ``stopped`` says so.
    """
    problem = design.problem
    total = scenario_steps(problem, steps)
    plant = Plant(problem, **plant_options)
    controller = controller or AdaptiveController(design)
    recorder = TraceRecorder(design)
    for index in range(total):
        if plant.setpoint_change:
            controller.set_setpoint(plant.setpoint_change)
        measurement = plant.measure()
        started = perf_counter()
        step = controller.step(measurement)
        seconds = perf_counter() - started
        recorder.add(
            index * problem.sample_time,
            plant.state,
            step,
            seconds,
            setpoint=controller.setpoint,
            true_parameters=plant.parameters,
            measurement=measurement,
        )
        try:
            plant.advance(step.input)
        except DivergenceError as error:
            return recorder.finish(stopped=str(error))
        if (abs(plant.state - problem.states.centre) > _RUNAWAY * problem.states.half_width).any():
            return recorder.finish(plant.state, "The simulated plant ran away.")
        if progress is not None:
            progress(index + 1, total)
    return recorder.finish(plant.state)
