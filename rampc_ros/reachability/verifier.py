"""Bound all that a plant can do under one policy, for all time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array, at_most
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.library import ROUND_OFF, Native, doubles, ffi, verifier_library
from rampc_ros.reachability.pieces import Cutter, Effort, Piece, Stepwise, finished
from rampc_ros.reachability.plant import ReachModel, decay_of
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.prediction import Interval, fill_start
from rampc_ros.reachability.sets import StateSet

# The search for a cycle waits until the loop has shrunk an error to this share, but takes no fewer
# and no more samples than the other two figures.
_FORGOTTEN, _SHORTEST_CYCLE, _LONGEST_CYCLE = 0.05, 16, 2000
# A candidate for the cycle is centred this share of the way to where the set will settle, and so
# need be only about half as wide. It is widened by the second figure at each try.
_AHEAD, _WIDENING = 0.6, 1.15
# One step of one piece takes about this many seconds on a desktop core, for each line of a set with
# so many more columns. Work is counted in such seconds, which are the same on every machine.
_ENTRY_SECONDS, _OVERHEAD_COLUMNS = 2.7e-9, 60
_REPORT, _START, _DOUBLES = map(ffi.typeof, ("Report *", "Start *", "double[]"))


class Outcome(IntEnum):
    """How far the verifier came. The members are those of interface.h."""

    ENDED = 0
    FOUND_CYCLE = 1
    NO_ENDING = 2
    UNBOUNDED = 3
    UNDEFINED = 4


class Resolution(NamedTuple):
    """How finely the verifier computes. Finer is tighter and slower, and any choice is sound.

    Attributes:
        substeps: The steps of integration in one sample.
        columns: The generators that a set keeps.
        pieces: Into how many pieces each parameter's prior is cut. Narrower bounds need fewer.
        correlated: Whether the equations share their remainders, and their products with each
            parameter can cancel. That pays where an inverse of a mass matrix couples them.
    """

    substeps: int
    columns: int
    pieces: tuple[int, ...]
    correlated: bool = False


class Start(NamedTuple):
    """What is known at a sample instant.

    Attributes:
        commands: Row i bounds what acts in the place of the command of i + 1 samples ago.
        last_command: The command that ``max_rate`` counts from; NaN where there is none.
        disturbances: Row k bounds them from sample k until the next. After the last row, or
            with none, only their limits hold.
    """

    states: StateSet
    parameters: Interval
    commands: Interval
    last_command: Array
    disturbances: Interval | None = None

    def holds(self, other: Start) -> bool:
        """Tell whether this start is a box that allows for all that another one does."""
        box, sizes = self.states, self.states.generators.diagonal()
        diagonal = np.count_nonzero(box.table[:, 1:]) == np.count_nonzero(sizes)
        if not diagonal or len(sizes) < len(box.table):
            return False
        centre, radius = other.states.hull(*other.parameters)
        reach = (np.abs(centre - box.table[:, 0]) + radius) * (1 + ROUND_OFF)
        pairs = (self.parameters, other.parameters), (self.commands, other.commands)
        return (
            bool((reach <= np.abs(sizes)).all())
            and all((a[0] <= b[0]).all() and (b[1] <= a[1]).all() for a, b in pairs)
            and np.array_equal(self.last_command, other.last_command, equal_nan=True)
            and self.disturbances is None
        )


class CycleSearch(NamedTuple):
    """How to look for a cycle, as in interface.h. Any choice is sound."""

    settling: int
    patience: int
    widening: float
    remaining: Array
    scales: Array
    margin: float = 0.25

    @classmethod
    def for_loop(cls, loop: Array, scales: Array) -> CycleSearch:
        """Allow the search as many steps as a loop needs to forget where it started.

        Args:
            loop: The matrix by which a set's rows move in one sample.
            scales: The typical size of each row, in its own unit.
        """
        steps = math.ceil(math.log(_FORGOTTEN) / math.log(max(decay_of(loop), 0.01)))
        steps = min(max(steps, _SHORTEST_CYCLE), _LONGEST_CYCLE)
        remaining = _AHEAD * np.linalg.solve(np.eye(len(loop)) - loop, loop)
        return cls(steps, steps + steps // 2, _WIDENING, remaining, scales)


@dataclass(frozen=True, eq=False)
class Cycle:
    """Sets that the last stage of ``policy`` brings back into themselves, one for each piece.

    The pieces cover ``parameters``. Other policies can end in these sets too, if they read
    a late measurement with the same ``nominal`` parameters.
    """

    policy: Policy
    parameters: Interval
    pieces: tuple[Piece, ...]
    nominal: Array


@dataclass(eq=False, slots=True)
class Proof:
    """The verifier's bounds. They hold for all time if ``bounded`` is true.

    Attributes:
        model, start, policy, search: What was verified, and how its cycle was looked for.
        nominal: The parameters with which the policy reads a late measurement.
        low, high: Row k bounds each quantity from sample k until the next. The last row holds for
            ever after, but says nothing of a state that the model ignores. A command's change has
            true bounds only if the set holds an earlier command.
        tube_low, tube_high: Row k bounds the states at sample k.
        reach: From sample k until the next, the position is within ``reach[k]`` of the line
            between the policy's centres k and k + 1.
        outlines: For a body in the plane, the verifier's ``Outline`` of each stage. Otherwise null.
        passed: Whether the bounds hold, and lie within the limits.
        undefined: The expression that is undefined on the tube, if that is the outcome.
        steps: How many samples the verifier went through, over all pieces.
        work: About how many seconds that took, by a count of its operations.
        complete: Whether no piece was left out.
    """

    model: ReachModel
    start: Start
    policy: Policy
    search: CycleSearch | None
    nominal: Array
    outcome: Outcome
    low: Array
    high: Array
    tube_low: Array
    tube_high: Array
    reach: Array
    outlines: Native
    passed: bool
    cycle: Cycle | None
    undefined: str
    steps: int
    work: float
    complete: bool

    @property
    def ends(self) -> bool:
        """Whether the policy ends safely, limits aside, on each piece that was verified."""
        return self.outcome <= Outcome.FOUND_CYCLE

    @property
    def bounded(self) -> bool:
        return self.complete and self.ends


class Verifier:
    """Checks policies for one plant. Use it from one thread at a time.

    Attributes:
        work: About how many seconds all its checks have taken, by a count of their operations.
    """

    def __init__(self, model: ReachModel) -> None:
        self.model, self._library, self._work = model, verifier_library(), model.new_work()
        self.cutter = Cutter(model.problem.parameters)
        self._found = np.empty(self._library.cycle_size(model.native))
        self.work = 0.0
        self._fixed_rows = np.ones(model.rows, dtype=bool)
        self._fixed_rows[: len(model.ignored)] = ~model.symmetric[: len(model.ignored)]

    def verify(
        self,
        start: Start,
        policy: Policy,
        resolution: Resolution,
        search: CycleSearch | None = None,
        known: Cycle | None = None,
    ) -> Proof:
        """Bound every trajectory from ``start`` under ``policy``.

        Args:
            search: How to look for a cycle. Without it, a policy that ends in one gets only the
                bounds up to its last stage, and no proof.
            known: A cycle that was found earlier. It is used if it holds for this policy.
        """
        return finished(self.proving(start, policy, resolution, search, known, Effort.COMPLETE))

    def proving(
        self,
        start: Start,
        policy: Policy,
        resolution: Resolution,
        search: CycleSearch | None,
        known: Cycle | None,
        effort: Effort,
    ) -> Stepwise[Proof]:
        """Do as `verify` does, piece by piece. Other checks may run in the pauses."""
        model, library = self.model, self._library
        report, native_start = ffi.new(_REPORT), ffi.new(_START)
        if not policy.ending.suits(model):
            raise ValueError(f"this plant cannot end a plan by {policy.ending.name.lower()}")
        stages, quantities, n = len(policy.inputs), len(model.lower), len(model.ignored)
        memory = np.empty(stages * (2 * quantities + 2 * n + 1))
        outlines = ffi.new("Outline[]", stages) if len(model.position) == 2 else ffi.NULL
        library.open_report(model.native, stages, doubles(memory), outlines, report)
        fill_start(native_start, start.states, start.commands, start.disturbances)
        native_search: Native = ffi.NULL
        if policy.ending is Ending.IDLE:
            search, known = self._idle_search, None
        if search is not None:
            numbers = *search[:3], search.margin
            native_search = ffi.new("CycleSearch *", [*numbers, *map(doubles, search[3:5])])
        fineness = resolution.substeps, resolution.columns, resolution.correlated
        known = known if known is not None and self.holds(known, policy, start.parameters) else None
        nominal = known.nominal if known else policy.nominal
        if nominal is None:
            nominal = (start.parameters[0] + start.parameters[1]) / 2
        native_policy = policy.native(start.last_command, nominal)
        arguments = fineness, native_start, native_policy, native_search

        served = known.pieces if known else None
        pieces = self.cutter.cover(start.parameters, resolution.pieces, served)
        order, hardest = self.cutter.order(pieces)
        worst, steps, done, found = 0, 0, 0, doubles(self._found)
        step_work = self.step_work(resolution)
        for index in order[: hardest if effort is Effort.ESTIMATE else None]:
            if done:
                yield len(pieces) - done
            piece = pieces[index]
            box = ffi.new(_DOUBLES, piece.lower), ffi.new(_DOUBLES, piece.upper)
            native_start.parameter_min, native_start.parameter_max = box
            stored = ffi.NULL if piece.cycle is None else doubles(piece.cycle)
            result = library.verify(self._work, *arguments, stored, found, report)
            worst, steps, done = max(worst, result), steps + report.steps + 1, done + 1
            self.work += (report.steps + 1) * step_work
            if result == Outcome.FOUND_CYCLE:
                pieces[index] = piece._replace(cycle=self._found.copy())
            elif result != Outcome.ENDED and (search or result != Outcome.NO_ENDING):
                self.cutter.culprit = piece.lower
                break
            may_end = effort is Effort.UNTIL_FAILURE and hardest <= done < len(pieces)
            if may_end and not library.keeps_limits(model.native, stages, report):
                self.cutter.culprit = piece.lower if done > hardest else self.cutter.culprit
                break
        outcome, complete = Outcome(worst if pieces else Outcome.UNBOUNDED), done == len(pieces)
        if complete and outcome is Outcome.FOUND_CYCLE:
            known = Cycle(policy, start.parameters, tuple(pieces), nominal)
        bounded = complete and outcome <= Outcome.FOUND_CYCLE
        passed = bounded and library.keeps_limits(model.native, stages, report)
        undefined = model.undefined_part(report) if outcome is Outcome.UNDEFINED else ""
        bounds = memory[: 2 * stages * quantities].reshape(2, stages, quantities)
        tube, reach = memory[bounds.size : -stages].reshape(2, stages, n), memory[-stages:]
        subject = model, start, policy, search, nominal
        rows = bounds[0], bounds[1], tube[0], tube[1]
        extent = steps, steps * step_work, complete
        return Proof(
            *subject, outcome, *rows, reach, outlines, bool(passed), known, undefined, *extent
        )

    def step_work(self, resolution: Resolution) -> float:
        """Return about how many seconds one sample of one piece takes."""
        model = self.model
        steps = resolution.substeps + len(model.schedule) - 1
        # The lines are the set's rows, the flow's matrix, and a few for each operation.
        operations = (4 if resolution.correlated else 3) * len(model.dynamics.operations)
        lines = model.rows + len(model.ignored) ** 2 / 10 + operations
        return steps * lines * (resolution.columns + _OVERHEAD_COLUMNS) * _ENTRY_SECONDS

    @cached_property
    def _idle_search(self) -> CycleSearch:
        model, scales = self.model, np.ones(self.model.rows)
        assert model.idle_loop is not None
        scales[: len(model.frozen)] = model.problem.states.half_width
        return CycleSearch.for_loop(model.idle_loop, scales)

    def holds(self, cycle: Cycle, policy: Policy, parameters: Interval) -> bool:
        """Tell whether a cycle was proved for this policy's last stage and these parameters."""
        proved, fixed = cycle.policy, self._fixed_rows
        sides = zip(
            *(side.tolist() for side in (*cycle.parameters, *parameters)),
            self.cutter.drifts,
            strict=True,
        )
        return (
            all(
                drifts or lower <= low <= high <= upper for lower, upper, low, high, drifts in sides
            )
            and at_most(policy.noise, proved.noise)
            and policy.lateness <= proved.lateness
            and (policy.nominal is None or policy.nominal.tolist() == cycle.nominal.tolist())
            and policy.inputs[-1].tobytes() == proved.inputs[-1].tobytes()
            and policy.gains[-1].tobytes() == proved.gains[-1].tobytes()
            and policy.centres[-1][fixed].tolist() == proved.centres[-1][fixed].tolist()
        )

    def take_back(
        self, proof: Proof, age: int, measurement: Array, delay: float, memory: Array
    ) -> Array:
        """Return what a verified policy reads of a late measurement. The proof bounds its error.

        Args:
            age: How many samples after the proof's start the measurement's instant lies.
            measurement: The measured states.
            delay: How many seconds after that instant they were measured.
            memory: The policy's memory, as in `Policy.act`.
        """
        model, policy, n = self.model, proof.policy, len(self.model.read)
        states, reading = measurement, np.empty(n)
        if model.observers:
            centre = policy.centres[min(age, len(policy.centres) - 1)]
            states = centre[:n] + (memory[-n:] - centre[-n:])
            states[model.read] = measurement
        arrays = proof.nominal, memory, np.ascontiguousarray(states), reading
        defined = self._library.take_back(
            self._work, delay, *map(doubles, arrays), ffi.new(_REPORT)
        )
        # The proof has shown that the model is defined here, unless this stage reads nothing.
        return reading if defined else states

    def clears(
        self, proof: Proof, obstacles: Obstacles, stage: int = 0, count: int | None = None
    ) -> bool:
        """Tell whether a verified policy keeps clear of obstacles, from ``stage`` on.

        Args:
            count: How many of the first obstacles to check. The default is all.
        """
        count, last = len(obstacles) if count is None else count, len(proof.reach) - 1
        if not count:
            return True
        given = count if obstacles.given is None else obstacles.given
        arrays = doubles(obstacles.centres), doubles(obstacles.radii)
        tube = doubles(proof.policy.centres), doubles(proof.reach), proof.outlines
        discs = ffi.new("Discs *", [*arrays, count, given])
        return proof.bounded and bool(
            self._library.clears(self.model.native, *tube, min(stage, last), last, discs)
        )
