"""A problem as the verifier sees it: its quantities, its symmetries, and how it can stop."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array, clipped, frozen
from rampc_ros.model.stiffness import fastest_rate
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.body import Body
from rampc_ros.reachability.library import Memory, Native, ffi, verifier_library
from rampc_ros.reachability.schedule import stretches
from rampc_ros.reachability.tapes import JUMPS, Expressions

#: The most generators that a set may keep.
MAX_COLUMNS = 800
MAX_SUBSTEPS = 256
# A step of the flow seldom finds its band if it lasts more than so many time constants.
_LONGEST_STEP = 0.65
#: A loop that decays more slowly than this has no cycle that could be found.
SLOWEST_DECAY = 1 - 1e-6
# A correlated evaluation keeps the products of at most this many parameters, since each costs as
# much as the equations' gradient. It shares this many remainders, and two more for each state.
_MOST_CROSSED, _SHARED = 8, 8

Flags = NDArray[np.bool_]


class ReachModel:
    """The facts about a problem that the proof uses. It never changes, so threads may share it.

    The *quantities* are the states, the commands, the commands' changes and the constraints. A
    set's *rows* are the states, the earlier commands, and an observer's states.

    Attributes:
        body: What keeps clear of obstacles, if anything does.
        registers: How many earlier commands a set holds.
        lateness: The most seconds after its instant that a sample may be measured, and still count.
        observers: How many states a policy has of its own: none, unless some are not measured.
        constraints: The problem's constraints, with those on the state alone first.
        lower, upper: The limits of each quantity.
        on_state: Whether a quantity depends on the state alone.
        symmetric: Whether a quantity is, or uses, a state that does not appear in the equations.
        ignored: Whether a state is symmetric and free of every limit, so that it may run on.
        frozen: Whether a state stands still with no input, whatever else happens.
        read: Whether a policy may feed a state's measurement back.
        noise: The bound on the error of each such measurement, and 0 for the other states.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.body = Body(problem) if problem.obstacles else None
        states, inputs = problem.states, problem.inputs
        n, m = len(states), len(inputs)
        self._symbols = x, u, theta, d = problem.equations.sx_in()
        self._variables = ca.vertcat(x, u, theta, d)
        self._value = problem.equations(x, u, theta, d)
        self._change = self._value if problem.kind == "continuous" else self._value - x

        self.schedule = stretches(problem, (problem.latency_min, problem.latency))
        rated = any(math.isfinite(entry.max_rate) or entry.rate_weight for entry in inputs)
        self.registers = max(self.schedule[0].oldest, int(rated))
        continuous = problem.kind == "continuous"
        self.lateness = min(problem.latency, problem.sample_time) if continuous else 0.0
        self.observers = n if len(problem.measured) < n else 0
        self.rows = n + self.registers * m + self.observers

        self.constraints = sorted(
            problem.constraints, key=lambda c: ca.depends_on(c.exact(*self._symbols), u)
        )
        excesses = [constraint.exact(x, u, theta, d) for constraint in self.constraints]
        steps = np.array([entry.max_rate for entry in inputs]) * problem.sample_time
        self.lower = frozen([*states.lower, *inputs.lower, *-steps, *[-math.inf] * len(excesses)])
        self.upper = frozen([*states.upper, *inputs.upper, *steps, *[0.0] * len(excesses)])
        on_state = [not ca.depends_on(excess, u) for excess in excesses]
        self.on_state: Flags = np.array([*[True] * n, *[False] * (2 * m), *on_state])

        absent = ~np.array(self._expressions(self._change).uses(n))
        uses = [np.array(self._expressions(excess).uses(n)) for excess in excesses]
        moved = [bool((used & absent).any()) for used in uses]
        self.symmetric: Flags = np.array([*absent, *[False] * (2 * m), *moved])
        limited = np.any([np.isfinite(states.lower), np.isfinite(states.upper), *uses], axis=0)
        limited[list(self.position)] = True
        if self.body and not self.body.footprint.is_round:
            limited[self.body.heading] = True
        self.ignored: Flags = absent & ~limited & (not self.observers)
        self.read: Flags = np.array([state.measured for state in states]) & ~self.ignored
        self.noise = frozen([state.noise for state in states]) * self.read

        unforced = ca.substitute(self._change, u, ca.SX.zeros(m))
        self.frozen: Flags = np.array(
            [not part for part in self._expressions(unforced).tape.outputs]
        )

        labels = [f"the constraint {constraint.text}" for constraint in self.constraints]
        split = sum(on_state)
        self.dynamics = self._expressions(self._value, problem.equation_labels)
        self._tapes = {
            "dynamics": self.dynamics,
            "state_constraints": self._expressions(ca.vertcat(*excesses[:split]), labels[:split]),
            "input_constraints": self._expressions(ca.vertcat(*excesses[split:]), labels[split:]),
            "coasting": self._expressions(ca.vec(self._coasting_slopes().T)),
        }
        self._memory = Memory()
        self.native = ffi.new("Model *", self._fields())

    @property
    def position(self) -> tuple[int, ...]:
        """The states that keep clear of obstacles."""
        return self.problem.obstacles.position if self.problem.obstacles else ()

    @cached_property
    def rests(self) -> bool:
        """Whether the state stands still with no input, whatever the uncertainty does."""
        return self._stands_still(())

    @cached_property
    def coasters(self) -> tuple[int, ...]:
        """The self-damped states, if the plant stands still once they and the input are zero."""
        if self.rests or any(atom.operation in JUMPS for atom in self.dynamics.operations):
            return ()
        slopes = np.diag(self._slopes(np.zeros(len(self.problem.inputs))))
        damped = tuple(np.flatnonzero(slopes < 0).tolist())
        return damped if self._stands_still(damped) else ()

    @cached_property
    def idle_loop(self) -> Array | None:
        """The matrix by which a set's rows move in a sample with no input, less the frozen states.

        It is None unless some states are frozen, and the others settle at a typical point.
        """
        problem, n, inputs = self.problem, len(self.frozen), self.problem.inputs
        if not (self.frozen.any() and ((inputs.lower <= 0) & (inputs.upper >= 0)).all()):
            return None
        # SciPy is slow to import, and few plants come this far.
        from scipy.linalg import expm

        slopes = np.nan_to_num(self._slopes(np.zeros(len(inputs))), posinf=0.0, neginf=0.0)
        step = (
            expm(slopes * problem.sample_time)
            if problem.kind == "continuous"
            else slopes + np.eye(n)
        )
        loop, moving = np.zeros((self.rows, self.rows)), ~self.frozen & ~self.ignored
        loop[:n, :n] = step * np.outer(moving, moving)
        return loop if decay_of(loop) < SLOWEST_DECAY else None

    @cached_property
    def least_substeps(self) -> int:
        """How many steps a sample needs in the middle of the limits."""
        problem = self.problem
        if problem.kind != "continuous":
            return 1
        groups = problem.states, problem.inputs, problem.parameters, problem.disturbances
        point, sizes = np.hstack([[group.centre, group.half_width] for group in groups])
        rate = fastest_rate(self._change, self._symbols[0], self._variables, point, sizes)
        return int(np.clip(math.ceil(rate * problem.sample_time / _LONGEST_STEP), 1, MAX_SUBSTEPS))

    def within_limits(self, command: Array, last: Array) -> Array:
        """Return the nearest command within the input limits, and ``max_rate`` from ``last``."""
        inputs, first = self.problem.inputs, len(self.ignored) + len(command)
        steps = (1 - 1e-9) * self.upper[first : first + len(command)]
        return clipped(
            np.fmin(np.fmax(command, last - steps), last + steps), inputs.lower, inputs.upper
        )

    def keeps_limits(self, low: Array, high: Array) -> bool:
        """Tell whether bounds on each quantity keep its limits, the symmetric ones aside."""
        return bool((self.symmetric | ((self.lower <= low) & (high <= self.upper))).all())

    def limit_name(self, quantity: int, upper: bool) -> str:
        """Name one side of a quantity's limits, as the problem file has it."""
        problem = self.problem
        variables = [*problem.states, *problem.inputs]
        if quantity < len(variables):
            entry = variables[quantity]
            return f"{entry.name} <= {entry.max:g}" if upper else f"{entry.name} >= {entry.min:g}"
        index = quantity - len(variables)
        if index < len(problem.inputs):
            return f"max_rate of {problem.inputs[index].name}"
        return self.constraints[index - len(problem.inputs)].text

    def undefined_part(self, report: Native) -> str:
        """Name the operation at which the verifier stopped."""
        for name, expressions in self._tapes.items():
            if report.failed_tape == ffi.addressof(self.native, name):
                return expressions.describe(report.failed_operation)
        return "an expression"

    def new_work(self) -> Native:
        """Return memory for one thread's calls to the verifier."""
        library = verifier_library()
        work = library.new_work(self.native)
        if work == ffi.NULL:
            raise MemoryError
        return ffi.gc(work, library.free_work)

    def _expressions(self, values: ca.SX, labels: tuple[str, ...] | list[str] = ()) -> Expressions:
        return Expressions(self._variables, ca.SX(values), labels)

    def _stands_still(self, stopped: tuple[int, ...]) -> bool:
        x, u = self._symbols[:2]
        inputs, zeroed = self.problem.inputs, ca.vertcat(u, *(x[i] for i in stopped))
        at_rest = ca.substitute(self._change, zeroed, ca.SX.zeros(zeroed.numel()))
        allowed = bool(((inputs.lower <= 0) & (inputs.upper >= 0)).all())
        return allowed and self._expressions(at_rest).vanish

    def _coasting_slopes(self) -> ca.SX:
        return ca.jacobian(self._change, self._symbols[0])[:, list(self.coasters)]

    def _slopes(self, u: Array) -> Array:
        """Return the derivative of the state's change by the state, at a typical point."""
        problem, slopes = self.problem, ca.jacobian(self._change, self._symbols[0])
        point = problem.states.centre, u, problem.parameters.centre, problem.disturbances.centre
        return ca.Function("slopes", self._symbols, [slopes])(*point).full()

    def _fields(self) -> dict[str, Native]:
        problem, memory = self.problem, self._memory
        prior, disturbances = problem.parameters, problem.disturbances
        numbers = {
            "disturbance_min": disturbances.lower,
            "disturbance_max": disturbances.upper,
            "prior_min": prior.lower,
            "prior_max": prior.upper,
            "origin": prior.centre,
            "drift": prior.drift,
            "lower": self.lower,
            "upper": self.upper,
        }
        indices: dict[str, Native] = {
            "read": self.read,
            "symmetric": self.symmetric,
            "ignored": self.ignored,
            "frozen": self.frozen,
            "ramps": [entry.ramped for entry in problem.inputs],
            "position": self.position,
            "coaster": self.coasters,
        }
        return {
            "states": len(problem.states),
            "inputs": len(problem.inputs),
            "parameters": len(prior),
            "disturbances": len(disturbances),
            "registers": self.registers,
            "observers": self.observers,
            "continuous": problem.kind == "continuous",
            "stretches": len(self.schedule),
            "dimensions": len(self.position),
            "coasters": len(self.coasters),
            "most_columns": self.most_columns,
            "sample_time": problem.sample_time,
            "body": self.body.for_verifier(memory) if self.body else {},
            "schedule": memory.array("Stretch", self.schedule),
            **{name: tape.for_verifier(memory) for name, tape in self._tapes.items()},
            "dynamics": self.dynamics.for_verifier(
                memory,
                _SHARED + 2 * len(problem.states),
                len(prior) * (len(prior) <= _MOST_CROSSED),
            ),
            **{name: memory.array("double", values) for name, values in numbers.items()},
            **{name: memory.array("int", values) for name, values in indices.items()},
        }

    @property
    def most_columns(self) -> int:
        """The most generators that a set of this plant may keep."""
        rows = self.rows + len(self.problem.inputs)
        return max(min(32 * rows, MAX_COLUMNS), 2 * rows)


def decay_of(loop: Array) -> float:
    """Return the factor by which a linear loop's slowest mode shrinks in a sample."""
    return np.abs(np.linalg.eigvals(loop)).max() if np.isfinite(loop).all() else math.inf


@lru_cache(maxsize=8)
def reach_model(problem: Problem) -> ReachModel:
    """Return the problem's model, which is built once."""
    return ReachModel(problem)
