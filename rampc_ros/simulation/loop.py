"""The closed loop in one process."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.planners.design import Design
from rampc_ros.planners.synthesis import obtain_design
from rampc_ros.problem.loader import ProblemSource
from rampc_ros.simulation.dynamics import DivergenceError
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.scenario import outage_steps, scenario_path, scenario_steps
from rampc_ros.simulation.survey import Survey
from rampc_ros.simulation.trace import Row, Trace
from rampc_ros.simulation.world import Scanner, told_obstacles

# A state this many half-ranges beyond one of its limits is beyond any recovery.
_RUNAWAY = 1e6
# The map of seen space is kept for the report once in so many samples.
_SURVEY_PERIOD = 5

#: Takes the time in seconds and the measured states, and returns the input that it wants.
Driver = Callable[[float, Array], ArrayLike]
Reference = tuple[ArrayLike, Mapping[str, ArrayLike]]


def as_design(source: Design | ProblemSource) -> Design:
    """Return a design as it is, or else the design of a problem, a file or an example."""
    return source if isinstance(source, Design) else obtain_design(source)


def simulate(
    design: Design | ProblemSource,
    *,
    steps: int | None = None,
    controller: AdaptiveController | None = None,
    progress: Callable[[int, int], None] | None = None,
    reference: Reference | None = None,
    driver: Driver | None = None,
    outages: bool | Iterable[int] = False,
    **plant_options: Any,
) -> Trace:
    """Run the design's problem in closed loop, following its ``simulation`` section.

    Args:
        design: A design, or a problem, a file or an example's name to take the design of.
        steps: The number of samples, in place of the scenario's.
        controller: One to use as it stands, in place of a new one.
        progress: Called after each sample with the number done and the total.
        reference: The pair of arguments of ``set_reference``, in place of the problem's targets.
        driver: Makes the controller a safety filter for the inputs that this function asks for.
            It is called at each sample with the time in seconds and the measured states.
        outages: The steps at which the planner is switched off, so that the last plan goes on.
            True draws them from the seed: stretches of 20 samples more than the horizon, and
            30 % of the samples between those.
        plant_options: Those of ``Plant``: ``seed``, ``disturbance``, ``true_parameters``,
            ``initial_state``, ``disturbance_scale``, ``drift`` and ``obstacles``. The controller
            is told of the obstacles and walls, unless the scenario has a lidar to show them.

    Returns:
        The run. If the plant runs away, it ends there and ``stopped`` says so.
    """
    _check_arguments(controller, reference, driver)
    design = as_design(design)
    problem = design.problem
    total = scenario_steps(problem, steps)
    plant = Plant(problem, **plant_options)
    off = outage_steps(outages, total, problem.horizon or 1, plant_options.get("seed", 0))
    path = None if controller or driver else scenario_path(problem)
    controller = controller or AdaptiveController(design)
    scanner = survey = None
    if problem.simulation.lidar is not None:
        scanner, survey = Scanner(problem, plant.obstacles, plant_options.get("seed", 0)), Survey()
    elif len(told := told_obstacles(problem, plant.obstacles)):
        controller.set_obstacles(told)
    if reference is not None:
        controller.set_reference(*reference)
    elif path is not None:
        controller.set_path(*path)
    rows: list[Row] = []
    for index in range(total):
        time = index * problem.sample_time
        if plant.setpoint_change and reference is None:
            controller.set_setpoint(plant.setpoint_change)
        if problem.forecast_errors:
            controller.set_forecast(*plant.signals.forecast(index))
        options: dict[str, Any] = {"solve": False} if index in off else {}
        if driver is not None:
            options["desired_input"] = copy(driver(time, plant.measure()))
        state, parameters, measurement = plant.state, plant.parameters, plant.measure()
        scan = scanner and scanner.scan(state, measurement)
        started = perf_counter()
        if scan:
            controller.add_scan(**scan)
        step = controller.step(measurement, **options)
        seconds = perf_counter() - started
        if survey and (index % _SURVEY_PERIOD == 0 or index == total - 1):
            survey.add(controller.tube_controller.supervisor.surroundings)
        final, stopped = _advance(plant, step.input)
        targets = controller.setpoint, len(step.targets) > 1
        given = parameters, measurement, options.get("desired_input")
        extremes = None if final is None else plant.extremes
        rows.append(Row(time, state, step, seconds, *targets, *given, extremes))
        if stopped:
            break
        if progress is not None:
            progress(index + 1, total)
    return Trace.of(
        design,
        rows,
        final_state=final,
        stopped=stopped,
        obstacles=plant.obstacles,
        survey=survey,
        outage_steps=tuple(sorted(off.intersection(range(len(rows))))),
        broken_assumption=plant.broken_assumption,
        signals=plant.signals,
    )


def _check_arguments(controller: object, reference: object, driver: object) -> None:
    if controller is not None and not hasattr(controller, "step"):
        kind = type(controller).__name__
        raise InputError(f"controller must be an AdaptiveController, but is a {kind}.")
    if driver is not None and not callable(driver):
        raise InputError("driver must be a function of the time and the measured states.")
    if reference is not None and not (isinstance(reference, tuple | list) and len(reference) == 2):
        raise InputError("reference must be a pair, such as (times, {'x': values}).")
    if reference is not None and driver is not None:
        raise InputError("Give a reference or a driver, not both: a safety filter has no targets.")


def _advance(plant: Plant, u: Array) -> tuple[Array | None, str]:
    """Move the plant on by a sample. Return its state, if it has one, and any reason to stop."""
    try:
        plant.advance(u)
    except DivergenceError as error:
        return None, str(error)
    limits = plant.problem.states
    beyond = np.maximum(limits.lower - plant.state, plant.state - limits.upper)
    ran_away = (beyond > _RUNAWAY * limits.half_width).any()
    return plant.state, "The simulated plant ran away." if ran_away else ""
