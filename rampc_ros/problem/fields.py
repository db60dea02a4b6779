"""The fields of a problem, as immutable values."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, TypeVar

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.problem.footprint import Footprint
from rampc_ros.problem.schema import ELLIPSOID_VARIANTS, Kind

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

#: Times that differ by less than this share of a sample count as equal.
TIME_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Variable:
    """One state, input, parameter, disturbance or output. Its numbers are in its own ``unit``.

    Attributes:
        min: The lower limit, or -inf if there is none.
        max: The upper limit, or inf if there is none.
        weight: The cost of its squared distance from its target, if the file gives one.
        noise: The bound on a state's measurement error.
        angle: Whether a state is measured only up to whole turns.
        safe: The value of an input that is sent when no plan is available.
        drift: The bound on a parameter's change.
        measured: False for a state that is estimated.
        initial: Bounds ``(min, max)`` at the start. An unmeasured state always has them. For an
            input they bound what acts until the first command does, and None means its limits.
        max_rate: The largest change of an input's command per second.
        ramps: False if the plant takes each step of an input with a ``max_rate`` at once.
        rate_weight: The cost of the squared change of an input's command.
    """

    name: str
    min: float
    max: float
    unit: str = ""
    weight: float | None = None
    noise: float = 0.0
    angle: bool = False
    safe: float | None = None
    drift: float = 0.0
    measured: bool = True
    initial: tuple[float, float] | None = None
    max_rate: float = math.inf
    rate_weight: float = 0.0
    ramps: bool = True

    @property
    def ramped(self) -> bool:
        """Whether the plant may take up to a sample to reach each new command of this input."""
        return self.ramps and math.isfinite(self.max_rate)

    @property
    def bounded(self) -> bool:
        """Whether it has a limit on both sides."""
        return math.isfinite(self.min) and math.isfinite(self.max)

    @property
    def half_width(self) -> float:
        """Half of the range. With a limit missing, this is only a typical size."""
        if self.bounded:
            return (self.max - self.min) / 2
        sizes = [abs(limit) for limit in (self.min, self.max) if math.isfinite(limit)]
        return math.pi if self.angle else max([1.0, *sizes])

    @property
    def centre(self) -> float:
        """The middle of the range. With a limit missing, this is only a typical value."""
        if self.bounded:
            return (self.min + self.max) / 2
        return min(max(0.0, self.min + self.half_width), self.max - self.half_width)


@dataclass(frozen=True)
class Variables:
    """The entries of one vector, in order."""

    entries: tuple[Variable, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.entries)

    def __getitem__(self, index: int) -> Variable:
        return self.entries[index]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self)

    @cached_property
    def lower(self) -> Array:
        return frozen([entry.min for entry in self])

    @cached_property
    def upper(self) -> Array:
        return frozen([entry.max for entry in self])

    @cached_property
    def centre(self) -> Array:
        return frozen([entry.centre for entry in self])

    @cached_property
    def half_width(self) -> Array:
        return frozen([entry.half_width for entry in self])

    @cached_property
    def typical_range(self) -> tuple[Array, Array]:
        """The limits, with a finite stand-in for each that is missing. It proves nothing."""
        ends = self.centre - self.half_width, self.centre + self.half_width
        return (
            frozen(np.where(np.isfinite(self.lower), self.lower, ends[0])),
            frozen(np.where(np.isfinite(self.upper), self.upper, ends[1])),
        )

    @cached_property
    def drift(self) -> Array:
        return frozen([entry.drift for entry in self])


class ReadOnlyDict(dict[_Key, _Value]):
    """A dict that refuses every change. A copy of it is a plain dict."""

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("A Problem is read-only. Make a changed one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


class _CopiedDocument:
    """A field that hands out deep copies, so that nobody can change what it holds."""

    def __get__(self, instance: object, owner: type) -> dict[str, Any]:
        if instance is None:
            raise AttributeError("The document has no default.")
        return copy.deepcopy(dict(vars(instance)["document"]))

    def __set__(self, instance: object, value: Mapping[str, Any]) -> None:
        vars(instance)["document"] = value


@dataclass(frozen=True)
class Constraint:
    """A further limit: ``exact(x, u, theta, d) <= 0``, as the user wrote it in ``text``.

    ``function(x, u)`` is the same with the parameters and disturbances at their centres.
    """

    text: str
    function: ca.Function
    exact: ca.Function = field(default_factory=ca.Function)

    @property
    def uncertain(self) -> bool:
        """Whether it uses a parameter or a disturbance."""
        return any(self.exact.jac_sparsity(0, argument).nnz() for argument in (2, 3))


@dataclass(frozen=True)
class DesignOptions:
    """The ``design`` section. ``rho`` is None for ``auto``."""

    tube: str = "auto"
    terminal: str = "auto"
    feedback: str = "auto"
    rho: float | None = None

    @property
    def variant(self) -> str | None:
        """The variant of the ellipsoid that ``tube`` names, if it names one."""
        return self.tube if self.tube in ELLIPSOID_VARIANTS else None

    @property
    def kind(self) -> str:
        """The kind of tube that ``tube`` asks for, or ``auto``."""
        return "ellipsoid" if self.variant else self.tube


@dataclass(frozen=True)
class EstimatorOptions:
    """The ``estimator`` section. ``window`` is None where the file leaves it open."""

    set: str = "auto"
    window: int | None = None


@dataclass(frozen=True)
class SeenSpaceOptions:
    """The section ``obstacles.seen_space``, in metres and radians.

    Attributes:
        thinnest: The width of the narrowest obstacle.
        start_margin: How much is taken to be free round the body when a map begins.
        drift: The odometry's error in m per m, m per rad, rad per m and rad per rad of travel.
        resolution, range: The side of the map's cells, and how far it reaches from the robot.
    """

    thinnest: float = 0.02
    start_margin: float | None = None
    drift: tuple[float, ...] = (0.03, 0.005, 0.02, 0.03)
    resolution: float | None = None
    range: float | None = None


@dataclass(frozen=True)
class ObstacleOptions:
    """The ``obstacles`` section.

    Attributes:
        position: The indices of the two or three states that are the robot's position.
        clearance: The distance to keep from every obstacle, in the unit of those states.
        heading: The index of the state that is its heading, if the file names one.
        footprint: The corners (x, y) of its body, in its own frame. A round robot has none.
    """

    position: tuple[int, ...]
    clearance: float
    heading: int | None = None
    footprint: tuple[tuple[float, ...], ...] = ()
    seen_space: SeenSpaceOptions = SeenSpaceOptions()

    @cached_property
    def body(self) -> Footprint:
        """The shape that plans keep clear of obstacles."""
        return Footprint.around(self.footprint, self.clearance)

    @property
    def map_size(self) -> tuple[float, float]:
        """The map's resolution and range. By default, a body over 1 m across gets larger cells."""
        cell = self.seen_space.resolution or max(0.01, self.body.extent / 50)
        return cell, self.seen_space.range or 320 * cell


@dataclass(frozen=True)
class SimulatedLidar:
    """The section ``simulation.lidar``, in metres and radians.

    Attributes:
        view: The angle that the beams are spread over, about the mount's yaw.
        range: Beyond this, a beam has no return.
        noise, mount, empty_range: As for ``add_scan``.
    """

    beams: int = 360
    view: float = math.tau
    range: float = 10.0
    noise: float = 0.01
    mount: tuple[float, ...] = (0.0, 0.0, 0.0)
    empty_range: float = 0.0


@dataclass(frozen=True)
class Scenario:
    """The ``simulation`` section. Of it, a design reads only the initial state.

    Attributes:
        obstacles: The coordinates of each obstacle's centre, followed by its radius.
        walls: The x and y of each wall's two ends.
        lidar: Shows the controller those and the obstacles. Without one, it is told of them.
        path, speed: Points (x, y) to follow in place of the setpoint, and the speed along them.
        true_disturbances, forecasts: The texts of ``signal_function``'s entries, by name.
        forecast_points: How many sample instants each forecast has, if not one for each stage.
    """

    steps: int | None = None
    initial_state: Mapping[str, float] = field(default_factory=dict)
    true_parameters: Mapping[str, float] = field(default_factory=dict)
    setpoint_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    parameter_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    obstacles: tuple[tuple[float, ...], ...] = ()
    walls: tuple[tuple[float, ...], ...] = ()
    lidar: SimulatedLidar | None = None
    path: tuple[tuple[float, ...], ...] = ()
    speed: float | None = None
    true_disturbances: Mapping[str, str] = field(default_factory=dict)
    forecasts: Mapping[str, str] = field(default_factory=dict)
    forecast_points: int | None = None


@dataclass(frozen=True, eq=False)
class ProblemFields:
    """Everything that a problem file says.

    Attributes:
        sample_time: The time from one sample instant to the next, in seconds.
        horizon: The number of samples that are planned ahead. Estimation needs none.
        setpoint: The target of each state or output that has one.
        equations: The SX function ``(x, u, theta, d)`` that gives the next state or the
            derivative. For ``implicit`` it is ``(x, u, theta, d, x_next)`` and gives the
            residuals. No symbol carries a user's name.
        equation_labels: Where each equation stands and what it says, for messages.
        nonsmooth: One message for each kink or jump in the equations.
        nonaffine: One message for each equation that is not affine in ``(theta, d)``.
        latency: The longest time from a sample instant until its command acts, in seconds.
        latency_min: The shortest such time, in seconds.
        exact_outputs: The SX function from ``(x, u, theta, d)`` to the outputs.
        output_function: The same from the state alone, with the others at their centres.
        cost: The expression that is added to each stage's cost, or nothing.
        cost_function: Its SX function of ``(x, u, theta, d)``.
        forecast_errors: For each disturbance that can be forecast, its error's expression in ``t``.
        forecast_error_function: The SX function from ``t`` to the values of those expressions.
        signal_function: The SX function from ``(t, ahead)`` to the scenario's disturbances. It
            gives the true values and the forecasts as two columns, with NaN where there is none.
        reference: For each target, its expression in the time ``t``.
        reference_function: The SX function from ``t`` to the values of those expressions.
        document: The problem as plain JSON values, in a new copy at each access. Loading it
            gives this problem again.
    """

    name: str
    sample_time: float
    horizon: int | None
    states: Variables
    inputs: Variables
    parameters: Variables
    disturbances: Variables
    kind: Kind
    equations: ca.Function
    equation_labels: tuple[str, ...]
    nonsmooth: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    setpoint: Mapping[str, float]
    latency: float
    plan_ahead: bool
    design: DesignOptions
    estimator: EstimatorOptions
    solver_mode: str
    simulation: Scenario
    document: _CopiedDocument = _CopiedDocument()
    nonaffine: tuple[str, ...] = ()
    latency_min: float = 0.0
    outputs: Variables = field(default_factory=Variables)
    output_function: ca.Function = field(default_factory=ca.Function)
    exact_outputs: ca.Function = field(default_factory=ca.Function)
    cost: str = ""
    cost_function: ca.Function = field(default_factory=ca.Function)
    forecast_errors: Mapping[str, str] = field(default_factory=dict)
    forecast_error_function: ca.Function = field(default_factory=ca.Function)
    signal_function: ca.Function = field(default_factory=ca.Function)
    reference: Mapping[str, str] = field(default_factory=dict)
    reference_function: ca.Function = field(default_factory=ca.Function)
    obstacles: ObstacleOptions | None = None
