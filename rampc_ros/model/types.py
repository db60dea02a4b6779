"""The sampled model and the terms of its error."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import InputError
from rampc_ros.model.graphs import Box, declared_noise, rewind_function, step_function
from rampc_ros.problem.types import Problem

KINDS = ("disturbance", "discretisation", "noise", "latency", "jitter", "round-off")
SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256)


@dataclass(frozen=True, eq=False)
class ErrorTerm:
    """One cause of model error. It lies in ``generators @ c`` for some c in [-1, 1]^k."""

    kind: str
    name: str
    generators: Array

    @property
    def half_widths(self) -> Array:
        """The largest error in each state."""
        return np.abs(self.generators).sum(axis=1)


@dataclass(frozen=True, eq=False)
class SampledModel:
    """The plant from sample to sample: measured x⁺ = f(x, u) + G(x, u) θ + e.

    This holds for all states and inputs in the limits and all θ in the prior.

    Attributes:
        terms: e lies in the sum of their zonotopes.
        latency_gain: The latency error is at most ``latency_gain @ |u - u_previous|``.
        jitter_error: The error when both samples are ``latency`` late. It scales with the
            larger delay.
        noise: Bound on the distance from the state in use to the true state at the sample
            instant: the declared noise, and what rewinding leaves.
        proved: False if any bound rests on samples.
        substeps: Runge-Kutta steps per sample; 0 in discrete time.
        offset: The middle of a lopsided error, which is part of f.
    """

    problem: Problem
    terms: tuple[ErrorTerm, ...]
    latency_gain: Array
    jitter_error: Array
    noise: Array
    proved: bool
    substeps: int
    offset: Array

    @cached_property
    def step(self) -> ca.Function:
        """The SX function (x, u) -> (f, G). f includes the disturbances' centres."""
        return step_function(self.problem, self.substeps, self.offset)

    @cached_property
    def generators(self) -> Array:
        """All terms at their worst, with the axis-aligned columns merged."""
        return merged_columns(np.hstack([term.generators for term in self.terms]))

    @cached_property
    def base_generators(self) -> Array:
        """The same without latency and jitter."""
        terms = (term for term in self.terms if term.kind not in ("latency", "jitter"))
        return merged_columns(np.hstack([term.generators for term in terms]))

    def rewind(self, x: Array, u_previous: Array | None, delay: float) -> Array:
        """Take a measurement made ``delay`` seconds after its sample instant back to it.

        The bounds hold for 0 ≤ ``delay`` ≤ ``latency``. ``x`` itself is returned where there is no
        delay or no previous input, in discrete time, and where the model is undefined at ``x``.
        """
        if delay == 0 or u_previous is None or not self.substeps:
            return x
        rewound = _rewinder(self.problem, self.substeps, threading.get_ident())(
            x, u_previous, delay
        )
        return rewound if np.isfinite(rewound).all() else x

    def to_json(self) -> dict[str, Any]:
        """Return the numbers from which `from_json` rebuilds this model, given the problem."""
        return {
            "proved": self.proved,
            "substeps": self.substeps,
            "offset": self.offset.tolist(),
            "noise": self.noise.tolist(),
            "jitter_error": self.jitter_error.tolist(),
            "latency_gain": self.latency_gain.tolist(),
            "terms": [
                {"kind": term.kind, "name": term.name, "generators": term.generators.tolist()}
                for term in self.terms
            ],
        }

    @classmethod
    def from_json(cls, problem: Problem, data: Mapping[str, Any]) -> SampledModel:
        """Undo `to_json`. Only the form is checked: no bound is derived again.

        Raises:
            InputError: if ``data`` is not a model of this problem's shape.
        """
        n, m = len(problem.states), len(problem.inputs)
        try:
            substeps, proved = data["substeps"], data["proved"]
            allowed = SUBSTEPS if problem.kind == "continuous" else (0,)
            if type(substeps) is not int or substeps not in allowed or type(proved) is not bool:
                raise ValueError("'substeps' or 'proved' has a value that cannot be")
            terms = tuple(
                ErrorTerm(term["kind"], str(term["name"]), _numbers(term, "generators", n, None))
                for term in data["terms"]
            )
            if not terms or any(term.kind not in KINDS for term in terms):
                raise ValueError(f"it needs terms of the kinds {', '.join(KINDS)}")
            sizes = (
                _numbers(data, "latency_gain", n, m),
                _numbers(data, "jitter_error", n),
                _numbers(data, "noise", n),
            )
            if any((size < 0).any() for size in sizes):
                raise ValueError("a bound is negative")
            return cls(problem, terms, *sizes, proved, substeps, _numbers(data, "offset", n))
        except KeyError as error:
            raise InputError(f"The sampled model lacks {error}.") from None
        except (TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(f"The sampled model is damaged: {error}.") from None


@lru_cache(maxsize=16)
def _rewinder(problem: Problem, substeps: int, thread: int) -> BufferedFunction:
    """Give each thread its own buffers, because controllers may share one design."""
    return BufferedFunction(rewind_function(problem, substeps))


def _numbers(data: Mapping[str, Any], key: str, *shape: int | None) -> Array:
    array = frozen(data[key])
    fits = array.ndim == len(shape) and all(
        wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not fits or not np.isfinite(array).all():
        raise ValueError(f"'{key}' has the wrong shape or is not finite")
    return array


def merged_columns(columns: Array) -> Array:
    """Return the same zonotope with at most one generator along each axis."""
    oblique = np.count_nonzero(columns, axis=0) > 1
    box = np.abs(columns[:, ~oblique]).sum(axis=1)
    return frozen(np.hstack([columns[:, oblique], axis_aligned(box)]))


@dataclass(frozen=True)
class Effects:
    """Bounds on the true next state minus the model's.

    Attributes:
        disturbances: The generators of each disturbance's effect.
        remainder: The range of what linearising in θ leaves out.
        integration: The error of the Runge-Kutta rule.
        latency_gain: The error per unit of input step, n by m.
        rewinding: What rewinding by the whole latency adds to the declared noise.
    """

    substeps: int
    disturbances: tuple[Array, ...]
    remainder: Box
    integration: Array
    latency_gain: Array
    rewinding: Array
    proved: bool

    @property
    def total(self) -> Array:
        """The largest error in each state with exact, punctual measurements."""
        disturbed = sum(np.abs(generators).sum(axis=1) for generators in self.disturbances)
        return disturbed + magnitude(self.remainder) + self.integration


def magnitude(box: Box) -> Array:
    """Return the largest absolute value in each entry."""
    return np.maximum(np.abs(box[0]), np.abs(box[1]))


def axis_aligned(half_widths: Array) -> Array:
    """Return the generators of a box."""
    return np.diag(half_widths)[:, half_widths != 0]


def negligible(problem: Problem, disturbed: Array, uncertain: Array, spread: Array) -> Array:
    """Return an integration error for each state that is small beside the other errors.

    Args:
        disturbed, uncertain: What the disturbances, and the prior's width, do in one sample.
        spread: A bound on |∂x⁺/∂x|. It carries errors from one state to another: an integration
            error in a position is negligible if its velocity's errors add more within a few
            samples.
    """
    unavoidable = disturbed + declared_noise(problem) + 0.005 * uncertain
    passed_on = (spread - np.diag(np.diag(spread))) @ unavoidable
    size = problem.states.half_width
    return np.clip(0.1 * (unavoidable + 2 * passed_on), 1e-7 * size, 5e-3 * size)
