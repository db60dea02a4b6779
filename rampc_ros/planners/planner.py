"""The interface between the controller and each kind of tube."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, TypeVar

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.core.reasons import Objection
from rampc_ros.costs.targets import Targets
from rampc_ros.estimation.sets import ParameterSet


@dataclass(eq=False, slots=True)
class TickData:
    """What is known about the plant at one sample.

    Attributes:
        measurement: The measured states, with angles unwrapped.
        delay: How many seconds after the sample instant they were measured.
        samples: How many samples have gone by since the last tick; 0 if that is unknown.
        commands_min, commands_max: Row i bounds what acts on the plant in the place of the
            command sent i + 1 samples ago. There are ``problem.commands_in_flight`` rows. The
            two are equal for a command that is known to take effect within the latency.
        last_command: The command that ``max_rate`` counts from; NaN where there is none.
        parameters: The set that holds the parameters from this sample on.
        estimate: The point estimate of the parameters, inside that set.
        obstacles: What the plant must keep clear of.
        seconds: The time since the last tick's instant, if nothing has acted since then but the
            commands of these two ticks. Otherwise 0. A gap or a moved grid can leave it known.
        disturbances: Row k of each table bounds them from k samples on until the next. None if
            only their limits are known.
        expected: Row k holds the disturbances to plan for in that sample. None for their centres.
        followed: Whether ``last_command`` is known to have acted as it was sent, and in time.
    """

    measurement: Array
    delay: float
    samples: int
    commands_min: Array
    commands_max: Array
    last_command: Array
    parameters: ParameterSet
    estimate: Array
    obstacles: Obstacles
    seconds: float = 0.0
    disturbances: tuple[Array, Array] | None = None
    expected: Array | None = None
    followed: bool = False


class Observation(Protocol):
    """A planner's reading of one tick's data."""

    @property
    def state(self) -> Array:
        """Every state, measured or not, at the sample instant."""

    @property
    def state_bounds(self) -> tuple[Array, Array]:
        """The least and the greatest values that the true state can have then."""

    @property
    def broken_limit(self) -> str:
        """The name of a limit that the state may be breaking, or nothing."""

    @property
    def failure(self) -> Objection | None:
        """Why ``solve`` found no plan for this tick, if the planner can tell."""


class Tube(Protocol):
    """A predicted tube as numbers. While its plan is followed, row k holds the state k samples on.

    That state lies between ``lower[k]`` and ``upper[k]``, and within ``radii[k]`` of
    ``centres[k]`` in the norm of the design's ``P``. ``course`` is where the planner means to go.
    That is the centres, unless it proves only the first command of its way, and then a stop.
    """

    @property
    def centres(self) -> Array: ...
    @property
    def course(self) -> Array: ...
    @property
    def radii(self) -> Array: ...
    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...


class Plan(Protocol):
    """The inputs for this sample and all later ones, after the planner's check."""

    @property
    def passed(self) -> bool:
        """Whether the check shows that the plan keeps the problem's limits."""

    @property
    def clears_obstacles(self) -> bool:
        """Whether it also shows that the plan keeps clear of this tick's obstacles."""

    @property
    def escaped(self) -> bool:
        """Whether the measurement lies outside the tube that this plan predicted for it."""

    @property
    def cost(self) -> float: ...
    @property
    def first_input(self) -> Array: ...
    @property
    def tube(self) -> Tube: ...


Seen = TypeVar("Seen", bound=Observation)
Planned = TypeVar("Planned", bound=Plan)


class Planner(Protocol[Seen, Planned]):
    """Proposes and checks plans. It is the only part of the controller that knows the tube's kind.

    ``solve`` may run in one other thread, while the next tick's other methods run in the first.
    """

    def reset(self) -> None:
        """Forget all earlier ticks."""

    def longest_delay(self, inputs_known: bool) -> float:
        """Return for how many seconds a measurement may be late, besides what the latency allows.

        Args:
            inputs_known: Whether the commands in flight are known exactly.
        """

    def observe(self, data: TickData) -> Seen:
        """Take in a sample. It is called once for each tick, before the methods below."""

    def shift(
        self, seen: Seen, targets: Targets, plan: Planned, samples: int, followed: bool
    ) -> Planned:
        """Return what is left of a plan from ``samples`` ticks ago, with no optimisation.

        Args:
            followed: Whether its inputs have acted as planned and in time since then. If so, and
                while the model holds, a plan that passed then passes now.
        """

    def catch_up(
        self, seen: Seen, targets: Targets, late: Planned, samples: int, start: Planned | None
    ) -> Planned | None:
        """Return what is left of a plan that came too late, if it should replace ``start``.

        Args:
            samples: How many ticks ago ``late`` was made.
            start: The result of ``shift`` for the plan in force, if there is one.
        """

    def is_slow(self, plan: Planned) -> bool:
        """Tell whether the next solve would miss the deadline, so that no command should wait."""

    def solve(
        self, seen: Seen, targets: Targets, start: Planned | None, first_input: Array | None = None
    ) -> Planned | None:
        """Return a plan that passes and should replace ``start``, or None.

        It returns ``start`` itself while that is good enough, or a better plan is being checked.

        Args:
            start: The result of ``shift``, whether or not it passed.
            first_input: An input that has gone out already, and that the plan must start with.
        """

    def best_effort(self, seen: Seen, targets: Targets, start: Planned | None) -> Array:
        """Return an input within the input limits, for a tick at which no plan passes."""

    def warm_up(self, data: TickData, targets: Targets) -> None:
        """Do ahead of time whatever would make the first tick slower than the others.

        Ticks have deadlines from then on, so only ``solve`` may be slow. The measurement in
        ``data`` is only a placeholder.
        """
