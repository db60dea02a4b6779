"""The fields of a problem, as immutable values."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeVar

import casadi as ca

from rampc_ros.problem.schema import Kind
from rampc_ros.problem.variables import Variables

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

#: Times that differ by less than this share of a sample count as equal.
TIME_ROUND_OFF = 1e-9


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
    """A further limit: ``function(x, u) <= 0``, as the user wrote it in ``text``."""

    text: str
    function: ca.Function


@dataclass(frozen=True)
class DesignOptions:
    """The ``design`` section. ``rho`` is None for ``auto``."""

    tube: str = "auto"
    terminal: str = "auto"
    feedback: str = "auto"
    rho: float | None = None


@dataclass(frozen=True)
class EstimatorOptions:
    """The ``estimator`` section. ``window`` is None where the file leaves it open."""

    set: str = "auto"
    window: int | None = None


@dataclass(frozen=True)
class ObstacleOptions:
    """The ``obstacles`` section.

    Attributes:
        position: The indices of the two or three states that are the robot's position.
        clearance: The distance to keep from every obstacle, in the unit of those states.
    """

    position: tuple[int, ...]
    clearance: float


@dataclass(frozen=True)
class Scenario:
    """The ``simulation`` section. Only the simulator may read it.

    Attributes:
        obstacles: The coordinates of each obstacle's centre, followed by its radius.
    """

    steps: int | None = None
    initial_state: Mapping[str, float] = field(default_factory=dict)
    true_parameters: Mapping[str, float] = field(default_factory=dict)
    setpoint_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    parameter_changes: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    obstacles: tuple[tuple[float, ...], ...] = ()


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
        output_function: The SX function from the state to the outputs.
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
    reference: Mapping[str, str] = field(default_factory=dict)
    reference_function: ca.Function = field(default_factory=ca.Function)
    obstacles: ObstacleOptions | None = None
