"""Bound all that a plant can do under one policy, for all time."""

from __future__ import annotations

import itertools
import math
import operator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.library import Native, doubles, ffi, verifier_library
from rampc_ros.reachability.plant import ReachModel
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.prediction import Interval, fill_start
from rampc_ros.reachability.sets import StateSet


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
    """

    substeps: int
    columns: int
    pieces: tuple[int, ...]


class Start(NamedTuple):
    """What is known at a sample instant.

    Attributes:
        commands: Row i bounds what acts in the place of the command of i + 1 samples ago.
        last_command: The command that ``max_rate`` counts from; NaN where there is none.
    """

    states: StateSet
    parameters: Interval
    commands: Interval
    last_command: Array


class CycleSearch(NamedTuple):
    """How to look for a cycle, as in interface.h. Any choice is sound."""

    settling: int
    patience: int
    widening: float
    remaining: Array
    scales: Array


class Piece(NamedTuple):
    """A box of parameters, and the verifier's record of the cycle that it has, if any."""

    lower: list[float]
    upper: list[float]
    cycle: Array | None = None


@dataclass(frozen=True, eq=False)
class Cycle:
    """Sets that the last stage of ``policy`` brings back into themselves, one for each piece.

    The pieces cover ``parameters``. Other policies can end in these sets too.
    """

    policy: Policy
    parameters: Interval
    pieces: tuple[Piece, ...]


@dataclass(eq=False, slots=True)
class Proof:
    """The verifier's bounds. They hold for all time if ``bounded`` is true.

    Attributes:
        model, start, policy, search: What was verified, and how its cycle was looked for.
        low, high: Row k bounds each quantity from sample k until the next. The last row holds for
            ever after, but says nothing of a state that the model ignores. A command's change has
            true bounds only if the set holds an earlier command.
        tube_low, tube_high: Row k bounds the states at sample k.
        reach: From sample k until the next, the position is within ``reach[k]`` of the line
            between the policy's centres k and k + 1.
        passed: Whether the bounds hold, and lie within the limits.
        undefined: The expression that is undefined on the tube, if that is the outcome.
        steps: How many samples the verifier went through, over all pieces.
    """

    model: ReachModel
    start: Start
    policy: Policy
    search: CycleSearch | None
    outcome: Outcome
    low: Array
    high: Array
    tube_low: Array
    tube_high: Array
    reach: Array
    passed: bool
    cycle: Cycle | None
    undefined: str
    steps: int

    @property
    def bounded(self) -> bool:
        return self.outcome <= Outcome.FOUND_CYCLE


class Verifier:
    """Checks policies for one plant. Use it from one thread at a time."""

    def __init__(self, model: ReachModel) -> None:
        self.model, self._library, self._work = model, verifier_library(), model.new_work()
        prior = model.problem.parameters
        self._drifts: list[bool] = (prior.drift > 0).tolist()
        self._widths: list[float] = (prior.upper - prior.lower).tolist()
        self._found = np.empty(self._library.cycle_size(model.native))
        self._start, self._report = ffi.new("Start *"), ffi.new("Report *")
        self._lower, self._upper = (ffi.new("double[]", len(prior) + 1) for _ in range(2))
        self._start.parameter_min, self._start.parameter_max = self._lower, self._upper
        self._endings = {Ending.CYCLE}
        self._endings |= {Ending.REST} if model.rests else set()
        self._endings |= {Ending.COAST} if model.coasters else set()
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
        model, report, library = self.model, self._report, self._library
        if policy.ending not in self._endings:
            raise ValueError(f"this plant cannot end a plan by {policy.ending.name.lower()}")
        stages, quantities, n = len(policy.inputs), len(model.lower), len(model.ignored)
        memory = np.empty(stages * (2 * quantities + 2 * n + 1))
        library.open_report(model.native, stages, doubles(memory), report)
        fill_start(self._start, start.states, start.commands)
        native_search: Native = ffi.NULL
        if search is not None:
            native_search = ffi.new("CycleSearch *", [*search[:3], *map(doubles, search[3:])])
        arguments = resolution[:2], self._start, policy.native(start.last_command), native_search

        known = known if known is not None and self.holds(known, policy, start.parameters) else None
        pieces = self._pieces(start.parameters, resolution, known)
        worst, steps, found, size = 0, 0, doubles(self._found), len(self._drifts)
        for index, piece in enumerate(pieces):
            self._lower[0:size], self._upper[0:size] = piece.lower, piece.upper
            stored = ffi.NULL if piece.cycle is None else doubles(piece.cycle)
            result = library.verify(self._work, *arguments, stored, found, report)
            worst, steps = max(worst, result), steps + report.steps + 1
            if result == Outcome.FOUND_CYCLE:
                pieces[index] = piece._replace(cycle=self._found.copy())
            elif result != Outcome.ENDED and (search or result != Outcome.NO_ENDING):
                break
        outcome = Outcome(worst if pieces else Outcome.UNBOUNDED)
        if outcome is Outcome.FOUND_CYCLE:
            known = Cycle(policy, start.parameters, tuple(pieces))
        passed = outcome <= Outcome.FOUND_CYCLE and library.keeps_limits(
            model.native, stages, report
        )
        undefined = model.undefined_part(report) if outcome is Outcome.UNDEFINED else ""
        bounds = memory[: 2 * stages * quantities].reshape(2, stages, quantities)
        tube, reach = memory[bounds.size : -stages].reshape(2, stages, n), memory[-stages:]
        subject, rows = (model, start, policy, search), (bounds[0], bounds[1], tube[0], tube[1])
        return Proof(*subject, outcome, *rows, reach, bool(passed), known, undefined, steps)

    def holds(self, cycle: Cycle, policy: Policy, parameters: Interval) -> bool:
        """Tell whether a cycle was proved for this policy's last stage and these parameters."""
        proved, fixed = cycle.policy, self._fixed_rows
        sides = zip(
            *(side.tolist() for side in (*cycle.parameters, *parameters)), self._drifts, strict=True
        )
        return (
            all(
                drifts or lower <= low <= high <= upper for lower, upper, low, high, drifts in sides
            )
            and all(map(operator.le, policy.noise.tolist(), proved.noise.tolist()))
            and policy.inputs[-1].tobytes() == proved.inputs[-1].tobytes()
            and policy.gains[-1].tobytes() == proved.gains[-1].tobytes()
            and policy.centres[-1][fixed].tolist() == proved.centres[-1][fixed].tolist()
        )

    def clears(self, proof: Proof, obstacles: Obstacles, stage: int = 0) -> bool:
        """Tell whether a verified policy keeps clear of obstacles, from ``stage`` on."""
        options, last = self.model.problem.obstacles, len(proof.reach) - 1
        if options is None or not len(obstacles):
            return True
        path = doubles(proof.policy.centres), doubles(proof.reach), min(stage, last), last
        discs = doubles(obstacles.centres), doubles(obstacles.radii), len(obstacles)
        clears = self._library.clears
        return proof.bounded and bool(clears(self.model.native, *path, *discs, options.clearance))

    def piece_counts(self, parameters: Interval, resolution: Resolution) -> list[int]:
        """Return into how many pieces each parameter's bounds are cut."""
        widths = (parameters[1] - parameters[0]).tolist()
        return [
            1 if drifts or not prior else math.ceil(max(1, count * min(1, width / prior) - 0.2))
            for count, width, prior, drifts in zip(
                resolution.pieces, widths, self._widths, self._drifts, strict=True
            )
        ]

    def _pieces(
        self, parameters: Interval, resolution: Resolution, known: Cycle | None
    ) -> list[Piece]:
        """Cover the parameters' box. One that drifts could leave a piece, and is not cut."""
        lower, upper = parameters[0].tolist(), parameters[1].tolist()
        if known is not None:
            overlaps = [self._overlap(piece, lower, upper) for piece in known.pieces]
            return [piece for piece in overlaps if all(map(operator.le, piece.lower, piece.upper))]
        counts = self.piece_counts(parameters, resolution)
        if max(counts, default=1) == 1:
            return [Piece(lower, upper)]
        sides = [
            list(itertools.pairwise(np.linspace(low, high, count + 1).tolist()))
            for low, high, count in zip(lower, upper, counts, strict=True)
        ]
        return [
            Piece([low for low, _ in box], [high for _, high in box])
            for box in itertools.product(*sides)
        ]

    def _overlap(self, piece: Piece, lower: list[float], upper: list[float]) -> Piece:
        """Return the part of a box that a piece's cycle serves, whatever the drifting ones are."""
        lows = zip(lower, piece.lower, self._drifts, strict=True)
        highs = zip(upper, piece.upper, self._drifts, strict=True)
        return Piece(
            [low if drifts else max(low, own) for low, own, drifts in lows],
            [high if drifts else min(high, own) for high, own, drifts in highs],
            piece.cycle,
        )
