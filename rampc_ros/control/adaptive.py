"""The estimator and the tube controller together, in one process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from rampc_ros.control.controller import TubeController
from rampc_ros.control.step import Step
from rampc_ros.core.arrays import as_vector
from rampc_ros.core.reasons import Reason
from rampc_ros.costs.checked import CheckedCost
from rampc_ros.costs.path import PathCost
from rampc_ros.costs.targets import Cost
from rampc_ros.estimation.estimator import as_delay
from rampc_ros.estimation.sets import UNKNOWN_GAP
from rampc_ros.planners.design import Design
from rampc_ros.planners.synthesis import obtain_design
from rampc_ros.problem.loader import ProblemSource
from rampc_ros.signals.scan import LidarSettings, Mount, checked_beams, given_way, placed_scan


class AdaptiveController:
    """A robust adaptive controller. Call ``step`` once per sample.

    Every method raises an InputError for bad input. A target or a desired input that is refused
    also ends the task that it was to replace. Other bad input changes nothing.

    Args:
        design: A design, a design file, or anything that ``synthesize`` takes.

    Attributes:
        estimator, tube_controller: The two parts, as the two nodes run them.
    """

    def __init__(self, design: Design | ProblemSource) -> None:
        self.design = design if isinstance(design, Design) else obtain_design(design)
        self._problem = self.design.problem
        self.tube_controller = TubeController(self.design)
        self.estimator = self.design.estimator()
        self._supervisor = self.tube_controller.supervisor
        self._history = self.tube_controller.history
        # Whether the plan in force was made for a task, and not to bring the plant to rest.
        self._planned_to_move = False
        self._learning = False

    @property
    def setpoint(self) -> dict[str, float]:
        """The targets in force. Of targets that move, these are the last step's."""
        return self._supervisor.setpoint

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        """Change the targets of the named states and outputs. The others keep theirs.

        This ends a reference or a path: its targets stay where they are now.

        Args:
            targets: For each state or output that it names, a target in that variable's unit.
        """
        self._supervisor.set_setpoint(targets)

    def set_reference(self, times: ArrayLike, values: Mapping[str, ArrayLike]) -> None:
        """Follow targets that move. Targets that are not named stay where they are now.

        Args:
            times: Increasing seconds from the next step.
            values: For each state or output that it names, one target for each time, in that
                variable's unit. Targets are linear between two times, and the last is held.
        """
        self._supervisor.set_reference(times, values)

    def set_path(
        self,
        points: ArrayLike,
        speed: float,
        position: Sequence[str] = ("x", "y"),
        heading: str | None = None,
        final_heading: float | None = None,
        headings: ArrayLike | None = None,
    ) -> None:
        """Follow a path that has no times, and stop at its end.

        Args:
            points: One row for each point, with a column for each state in ``position``.
            speed: A limit on the speed that any command asks for, in that unit per second.
            position: The states that move along the path.
            heading: The state that is the direction of travel, if there is one. For a robot that
                cannot move sideways, the default is the problem's ``obstacles.heading``.
            final_heading: That state's target at the end, in radians.
            headings: Its value at each point, in radians. A segment that points against them is
                driven in reverse, and the last is the default for ``final_heading``.
        """
        route = points, speed, position, heading, final_heading, headings
        with self._supervisor.replacing():
            self._supervisor.set_path(PathCost(self._problem, *route))

    def set_cost(self, cost: Cost) -> None:
        """Let a cost give the targets from the next step on.

        Args:
            cost: Each step calls its ``targets(time, state, predicted)``, with the time in seconds.
        """
        with self._supervisor.replacing():
            self._supervisor.set_cost(CheckedCost(self._problem, cost))

    def stop(self) -> None:
        """End the task. The plant comes to rest, or holds a steady state, under the guarantee."""
        self._supervisor.stop()

    def set_forecast(self, times: ArrayLike, values: Mapping[str, ArrayLike]) -> None:
        """Tell what some disturbances will be, to within their ``forecast_error``.

        Earlier forecasts stay in force. Where there is none, only the limits hold.

        Args:
            times: Increasing seconds from the next step. The forecast ends at the last. A single
                time makes it a measurement, which holds for the next sample.
            values: For each disturbance that it names, one value for each time, in its own unit.
                Values are linear between two times.
        """
        self.tube_controller.forecasts.add(times, values)

    def set_obstacles(self, obstacles: ArrayLike) -> None:
        """Keep clear of these obstacles until the next call.

        Args:
            obstacles: For each, the coordinates of its centre and then its radius, in the unit of
                the problem's ``obstacles.position``. An empty list clears them.
        """
        self._supervisor.surroundings.set_obstacles(obstacles)

    def add_scan(
        self,
        ranges: ArrayLike,
        angles: ArrayLike,
        pose: ArrayLike,
        mount: ArrayLike = (0.0, 0.0, 0.0),
        noise: float = 0.01,
        empty_range: float = 0.0,
        source: str = "scan",
        *,
        noise_share: float = 0.03,
        range_min: float = 0.0,
        timeout: float = 0.5,
    ) -> None:
        """Take a scan of a planar lidar. From then on, the body stays in space seen to be free.

        Args:
            ranges: In metres. +inf is no return, and -inf an object too near to be measured. NaN
                and 0 are no measurement.
            angles: For each range, its direction in the lidar's frame, in radians.
            pose: The robot's measured x, y and heading when the scan was taken. If it moved
                meanwhile, give two or more, at even times from the sweep's start to its end.
            mount: The lidar's x, y and yaw on the robot, or its x, y, z, roll, pitch and yaw.
            noise, noise_share: A range is off by at most ``noise`` metres, or by that share of
                itself if that is more.
            empty_range: A beam with no return shows that this many metres are free.
            source: The lidar's name, if there are several.
            range_min: Ranges below this many metres are no measurement, and -inf lies within it.
            timeout: The plant comes to rest after this many seconds without a usable scan.
        """
        beams = checked_beams(ranges, angles)
        way, placed = given_way(pose, len(beams[0])), Mount.checked(mount, "mount")
        settings = LidarSettings(noise, noise_share, empty_range, timeout)
        nearest = as_vector(range_min, ["range_min"], "The scan's range_min").item()
        scan = placed_scan(str(source), beams, way, placed, settings, max(nearest, 0.0))
        self._supervisor.surroundings.expect(scan.source, timeout)
        self._supervisor.surroundings.add_scan(scan)

    def reset(self, *, plant_runs_on: bool = False) -> None:
        """Go back to the prior, with no plan. The task and the obstacles stay.

        A task that a contradiction halted goes on, and the problem's ``reference`` starts again.
        Each angle's present turn counts as confirmed.

        Args:
            plant_runs_on: True if the next step is simply the next sample. Otherwise the plant may
                also have been put elsewhere, and the guarantee is withheld if the two cases put an
                angle on different turns.
        """
        self.tube_controller.reset()
        self.estimator.reset()
        self._learning = False
        if not plant_runs_on:
            self.tube_controller.forecasts.forget()
            self._history.restart(certainly_moved=False)

    def forget_state(self) -> None:
        """Keep what was learned, but start afresh: the plant was moved since the last step.

        That took an unknown time, so a parameter that drifts goes back to its prior.
        """
        self._lose_time()
        self._supervisor.accept_move()
        self._history.restart(certainly_moved=True)

    def step(
        self,
        x: ArrayLike,
        applied_input: ArrayLike | None = None,
        *,
        delay: float = 0.0,
        desired_input: ArrayLike | None = None,
        solve: bool = True,
    ) -> Step:
        """Learn from the last sample, and return the input for this one.

        Args:
            x: The measured states, in the file's order and units. Inputs are given likewise.
            applied_input: The input that the plant really got, if the last step's input was
                overridden.
            delay: How many seconds after its sample instant ``x`` was measured. Beyond
                ``latency``, and from a whole sample on, the step carries no guarantee.
            desired_input: Makes this step a safety filter. The step returns this input if it is
                safe, and otherwise a safe input near it. This ends the task, so the plant comes to
                rest at a later step without one.
            solve: False runs no solver, so that the previous plan goes on. A plan that would move
                the plant when it must rest, or exceed the desired input, is replaced all the same.
        """
        problem, controller, history = self._problem, self.tube_controller, self._history
        measurement = as_vector(x, problem.measured.names, "The state")
        if applied_input is not None:
            applied_input = as_vector(applied_input, problem.inputs.names, "The applied input")
        if type(delay) is not float or delay:
            delay = as_delay(delay)
        self._supervisor.set_desired_input(desired_input)
        if applied_input is not None:
            history.override(applied_input)
        history.read(measurement, delay)
        transition = history.transition()
        if transition is not None and controller.outlook is not None:
            transition.disturbances = controller.outlook[:2]
        bounds = self.estimator.learn(transition) if self._learning else None
        self._learning = True
        try:
            tick = controller.take_up(bounds, 0, state_age=delay)
        except Exception:
            # A cost has failed. The caller may repeat this sample, or go on to a later one.
            controller.withdraw()
            self._lose_time()
            raise
        may_move = tick.verdict.may_move
        solve = solve or tick.excessive or (self._planned_to_move and not may_move)
        if plan := controller.solve(tick) if solve else None:
            self._planned_to_move = may_move
        step = controller.finish(tick, plan)
        if delay > problem.latency:
            controller.mark_late(tick, delay)
        if (
            tick.objections
            and Reason.CONTRADICTED in tick.objections
            and bounds
            and bounds.consistent
        ):
            self.estimator.reset()
        return step

    def _lose_time(self) -> None:
        """Let an unknown time go by. Parameters drift, and no forecast fits the samples."""
        self.estimator.skip(UNKNOWN_GAP)
        self.tube_controller.skip(UNKNOWN_GAP, timed=False)
        self.tube_controller.forecasts.forget()
        self._learning = False
