"""The optimiser that proposes trajectories, and the gains that go with them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.planners.zonotope.nominal import FUNCTIONS, NominalModel
from rampc_ros.reachability import library
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.library import Memory, Native, doubles

_FOLDER = Path(__file__).parent
# A plan could gain by cutting through a constraint or an obstacle, so their scales are divided by
# this, which makes them firmer than other bounds.
_FIRMNESS = 6.0
# The most steps of the Riccati recursion towards a stationary regulator, and a stationary observer.
_REGULATOR_STEPS, _OBSERVER_STEPS = 500, 300

ffi = library.declared(_FOLDER)
ffi.cdef(
    "".join(
        f"int {name}(const double **, double **, long long *, double *, int);" for name in FUNCTIONS
    )
)


@cache
def optimiser_library() -> Native:
    """Return the compiled optimiser. It is the same for every plant."""
    return ffi.dlopen(library.build(_FOLDER / "descent.h"))


@dataclass(eq=False, slots=True)
class Trajectory:
    """A run of the nominal model, with a row for each stage. interface.h describes the arrays."""

    vectors: Array
    inputs: Array
    feedback: Array
    features: Array
    cost: float = 0.0
    _native: Native = None

    @property
    def finite(self) -> bool:
        return math.isfinite(self.features.sum())

    def copy(self) -> Trajectory:
        return Trajectory(
            self.vectors.copy(),
            self.inputs.copy(),
            self.feedback.copy(),
            self.features.copy(),
            self.cost,
        )

    def shifted(self, samples: int) -> Trajectory:
        """Return a copy that starts this many samples later, and repeats the last stage."""
        stages = np.arange(samples, samples + len(self.inputs))
        vectors, inputs, feedback, features = (
            array.take(stages, axis=0, mode="clip")
            for array in (self.vectors, self.inputs, self.feedback, self.features)
        )
        return Trajectory(vectors, inputs, feedback, features, self.cost)

    def native(self) -> Native:
        """Return the struct that points to the arrays. They may only be changed in place."""
        if self._native is None:
            arrays = self.vectors, self.inputs, self.feedback, self.features
            self._native = ffi.new("Trajectory *", list(map(doubles, arrays)))
        return self._native


@dataclass(eq=False, slots=True)
class Task:
    """What the optimiser is asked for. interface.h describes the arrays.

    Attributes:
        first_input: The command to start with, if there is one. A trajectory's own first command
            then stays as it is.
        pin_last: Whether its last command stays as it is too.
        typical: The cost of a typical stage.
        pinned_stages: How many of its first commands stay as they are in any case.
    """

    parameters: Array
    weights: Array
    targets: Array
    lower: Array
    upper: Array
    obstacles: Obstacles
    distances: Array
    steadiness: Array
    first_input: Array | None
    pin_last: bool
    typical: float
    pinned_stages: int = 0
    cushions: Array | None = None

    def native(self, iterations: int = 0) -> Native:
        arrays = map(doubles, (self.parameters, self.weights, self.targets, self.lower, self.upper))
        others = _native(self.obstacles), doubles(self.distances), doubles(self.steadiness)
        numbers = (
            self.pinned_stages or self.first_input is not None,
            self.pin_last,
            iterations,
            self.typical,
            ffi.NULL if self.cushions is None else doubles(self.cushions),
        )
        return ffi.new("Task *", [*arrays, *others, *numbers])


def _polygon(body: Body | None, memory: Memory) -> list[Native]:
    """Return the fields of the optimiser's ``Polygon``. A round body has none."""
    if body is None or body.footprint.is_round:
        return []
    shape = body.footprint
    planes = shape.normals.real, shape.normals.imag, shape.supports
    corners = shape.corners.view(float).reshape(-1, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    box = ((high + low) / 2).tolist(), ((high - low) / 2).tolist()
    arrays = (memory.array("double", values) for values in planes)
    return [body.heading, len(shape.supports), *arrays, shape.radius, *box]


def _native(obstacles: Obstacles) -> tuple[Native, Native, int]:
    return doubles(obstacles.centres), doubles(obstacles.radii), len(obstacles)


class Optimiser:
    """Sequential quadratic programming on one nominal model. Use it from one thread at a time.

    Args:
        scales: The typical size of each feature.
    """

    def __init__(self, nominal: NominalModel, scales: Array) -> None:
        problem, self._memory = nominal.problem, Memory()
        self.nominal, self._library = nominal, optimiser_library()
        self.n, self.m, self.size = len(problem.states), len(problem.inputs), nominal.size
        self.stages = (problem.horizon or 1) + 1
        self._generated = ffi.dlopen(str(nominal.library))
        scales, first = scales.copy(), self.n + 2 * self.m
        scales[first : len(nominal.reach.lower)][nominal.reach.on_state[first:]] /= _FIRMNESS
        position = list(nominal.reach.position)
        self.obstacle_scale = float(scales[position].max(initial=0.0)) / _FIRMNESS
        if (body := nominal.reach.body) and body.footprint.extent:
            self.obstacle_scale = min(self.obstacle_scale, body.footprint.extent)
        seconds, ages = zip(*nominal.steps, strict=True)
        self._centres = problem.disturbances.centre
        self._expected = np.zeros((self.stages, 1)) + self._centres
        fields = {
            "states": self.n,
            "inputs": self.m,
            "size": self.size,
            "features": nominal.features,
            "horizon": self.stages - 1,
            "steps": len(ages),
            "dimensions": len(nominal.reach.position),
            "scratch": nominal.scratch,
            "cost": nominal.economic.start if problem.cost else -1,
            "disturbances": len(self._centres),
            "expected": doubles(self._expected),
            "obstacle_scale": self.obstacle_scale,
            "body": _polygon(nominal.reach.body, self._memory),
            "seconds": self._memory.array("double", seconds),
            "ages": self._memory.array("int", ages),
            "position": self._memory.array("int", nominal.reach.position),
            "scales": self._memory.array("double", scales),
            **{name: ffi.addressof(self._generated, name) for name in FUNCTIONS},
        }
        self._native = ffi.new("Nominal *", fields)
        work = self._library.new_optimiser(self._native)
        if work == ffi.NULL:
            raise MemoryError
        self._work = ffi.gc(work, self._library.free_optimiser)

    def expect(self, disturbances: Array | None) -> None:
        """Plan for these disturbances from now on: a row for each stage. None is the centres."""
        self._expected[:] = self._centres if disturbances is None else disturbances

    def held(self, x: Array, u: Array) -> Trajectory:
        """Return a trajectory that stays at one state and command, with no feedback."""
        vector = np.concatenate([x, np.tile(u, (self.size - self.n) // self.m)])
        features = np.zeros((self.stages, self.nominal.features))
        features[:, : self.n + self.m] = np.concatenate([x, u])
        features[:, self.n + 2 * self.m :] = self.nominal.extras(x, u).full().T
        return Trajectory(
            np.tile(vector, (self.stages, 1)),
            np.tile(u, (self.stages, 1)),
            np.zeros((self.stages, self.m, self.size)),
            features,
        )

    def holding(self, x: Array, u: Array, parameters: Array, weights: Array) -> Trajectory:
        """Return `held`'s trajectory, with the feedback of the regulator that has these weights."""
        trajectory = self.held(x, u)
        self.linearise(trajectory, parameters, 0)
        cost_to_go = np.diag(np.concatenate([weights[: self.n], np.zeros(self.size - self.n)]))
        found = self.regulate(weights, cost_to_go, _REGULATOR_STEPS, trajectory.feedback, 0)
        trajectory.feedback[:] = trajectory.feedback[0] if found else 0.0
        return trajectory

    def new_multipliers(self) -> Array:
        """Return the multipliers of a cold start."""
        return np.zeros((self.stages, self._library.bounds_per_stage(self._native)))

    def run(self, trajectory: Trajectory, start: Array, parameters: Array) -> None:
        """Follow the trajectory's feedback from ``start``, in place and without bounds."""
        task = ffi.new("Task *", [doubles(parameters)])
        self._library.roll_out(self._work, task, trajectory.native(), doubles(start), False)

    def within(self, task: Task, trajectory: Trajectory, start: Array) -> Trajectory:
        """Return a run of the feedback, with its commands and their changes cut to the bounds."""
        result = trajectory.copy()
        self._library.roll_out(self._work, task.native(), result.native(), doubles(start), True)
        return result

    def improve(
        self, task: Task, trajectory: Trajectory, multipliers: Array, iterations: int
    ) -> float:
        """Optimise the trajectory in place, and return by how much it still breaks a bound.

        The last linearisation is near it.

        Args:
            multipliers: Those of the last solve, which are updated.
            iterations: The most steps to take.
        """
        native_task, native = task.native(iterations), trajectory.native()
        self._library.optimise(self._work, native_task, native, doubles(multipliers))
        trajectory.cost = native.cost
        return float(native.violation)

    def meets_obstacles(self, multipliers: Array) -> bool:
        """Tell whether an obstacle was in the way of the solve that left these multipliers."""
        return bool(multipliers[:, 2 * self.nominal.features :].any())

    def near(
        self, obstacles: Obstacles, vectors: Array, near: float, far: float | None = None
    ) -> Obstacles:
        """Return the obstacles within ``near`` of the bare body at some stages' vectors.

        Args:
            far: Those within this are added, but of a map's fence only a scattered part.
        """
        centres, radii = np.empty_like(obstacles.centres), np.empty_like(obstacles.radii)
        fence = len(obstacles) if obstacles.new is None else obstacles.new
        stages, result = (doubles(vectors), len(vectors) - 1), (doubles(centres), doubles(radii))
        count = self._library.select_near(
            self._native, _native(obstacles), *stages, near, far or near, fence, *result
        )
        return Obstacles(centres[:count], radii[:count])

    def side_gaps(self, obstacles: Obstacles, vectors: Array, far: float) -> Array:
        """Return how far the bare body is from the obstacles on each of four sides, up to ``far``.

        There is a row for each of the stages' vectors.
        """
        near, gaps = self.near(obstacles, vectors, far), np.empty((len(vectors), 4))
        stages = doubles(vectors), len(vectors) - 1
        self._library.side_gaps(self._work, _native(near), *stages, far, doubles(gaps))
        return gaps

    def linearise(self, trajectory: Trajectory, parameters: Array, last: int) -> Array:
        """Linearise the stages up to ``last``, and return the vector that follows that stage."""
        following = np.empty(self.size)
        self._library.linearise(
            self._work,
            doubles(parameters),
            trajectory.native(),
            last,
            ffi.NULL,
            doubles(following),
        )
        return following

    def slopes(self, last: int) -> Array:
        """Return the last linearisation: each next vector's derivative by vector and command."""
        slopes = np.empty((last + 1, self.size, self.size + self.m))
        self._library.linearise(self._work, ffi.NULL, ffi.NULL, last, doubles(slopes), ffi.NULL)
        return slopes

    def regulate(
        self, weights: Array, cost_to_go: Array, iterations: int, feedback: Array, last: int
    ) -> bool:
        """Write the regulator along the last linearisation, as ``tube_feedback`` in riccati.h."""
        arguments = doubles(weights), doubles(cost_to_go), iterations, last, doubles(feedback)
        return bool(self._library.tube_feedback(self._work, *arguments))

    def observe(self, process: Array, sensor: Array, covariance: Array, last: int) -> Array:
        """Return Kalman gains along the last linearisation, as ``observer_gains`` in riccati.h."""
        gains = np.empty((last + 1, self.n, self.n))
        variances = map(doubles, (process, sensor, covariance))
        self._library.observer_gains(self._work, *variances, _OBSERVER_STEPS, last, doubles(gains))
        return gains
