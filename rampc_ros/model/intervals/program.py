"""Evaluate expressions in centred form over many boxes at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.model.intervals import forms
from rampc_ros.model.intervals.forms import Forms
from rampc_ros.model.intervals.functions import ELEMENTARY, power
from rampc_ros.model.intervals.points import at_points, vector_function
from rampc_ros.model.intervals.tape import Sum, Tape

_FLOATS_AT_ONCE = 1_500_000


class IntervalProgram:
    """The entries of an SX matrix, row by row, prepared for evaluation over boxes.

    Without ``allow_cut``, atan2 counts as undefined where it jumps.

    Attributes:
        used: The indices of the variables that the entries depend on. Boxes and points have one
            column for each of these, or one idle column if there is none.
        work_per_box, work_per_call: The cost of `over`, in the units of a budget.
        boxes_per_call: How many boxes fit into one call's working memory.
    """

    def __init__(self, expressions: ca.SX, variables: ca.SX, *, allow_cut: bool = True) -> None:
        self.size = variables.numel()
        entries = ca.vec(ca.SX(expressions))
        symbols = {symbol.element_hash() for symbol in ca.symvar(entries)}
        self.used = np.flatnonzero([v.element_hash() in symbols for v in variables.elements()])
        arguments = variables[self.used.tolist()] if self.used.size else ca.SX.sym("idle")
        self._function = vector_function(expressions, ca.vec(arguments))
        self._schedule(Tape(self._function), max(self.used.size, 1), allow_cut)

    def box(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        """Check a box in all variables, and return its sides in the used ones."""
        low, high = (np.array(side, dtype=float).reshape(-1) for side in (lower, upper))
        if not (low.size == high.size == self.size and np.isfinite(high - low).all()):
            raise InputError(f"A box needs {self.size} finite lower and upper bounds.")
        if (low > high).any():
            raise InputError("A box has a lower bound above its upper bound.")
        return (low[self.used], high[self.used]) if self.used.size else (np.zeros(1), np.zeros(1))

    def at(self, points: Array) -> Array:
        """Return the entries at points, one row each, without any rounding control."""
        return at_points(self._function, points)

    def over(self, lower: Array, upper: Array) -> Forms:
        """Enclose the entries over boxes, given as one row of ``lower`` and ``upper`` each."""
        with np.errstate(all="ignore"):
            first = forms.coordinates(lower.T, upper.T)
            store = Forms(*(np.empty((self._atoms, *part.shape[1:])) for part in first))
            filled = _append(store, 0, first)
            for sums, groups in self._levels:
                arguments = sums.of(store)
                for rule, rows in groups:
                    filled = _append(store, filled, rule(*map(arguments.rows, rows)))
            return self._outputs.of(store)

    def _schedule(self, tape: Tape, variables: int, allow_cut: bool) -> None:
        """Sort the atoms into levels, so that each operation runs once a level on all its atoms."""
        place = {index: index for index in range(variables + 1)}
        self._levels = []
        for level in _levels(tape):
            sums: list[Sum] = []
            groups = []
            for operation, members in level.items():
                rows = []
                for column in zip(*(tape.atoms[i].arguments for i in members), strict=True):
                    rows.append(slice(len(sums), len(sums) + len(members)))
                    sums += column
                groups.append((_rule(operation, allow_cut), rows))
            self._levels.append((_Sums(sums, place), groups))
            for members in level.values():
                place.update({atom: len(place) + i for i, atom in enumerate(members)})
        self._outputs = _Sums(tape.outputs, place)
        self._atoms = len(place)
        terms = self._outputs.terms + sum(sums.terms for sums, _ in self._levels)
        rows_held = self._atoms + 2 * len(tape.outputs)
        self.work_per_box = terms * (variables + 3) + rows_held * 30 * (variables + 3)
        self.work_per_call = 200_000 + 120_000 * sum(1 + len(g) for _, g in self._levels)
        self.boxes_per_call = int(
            np.clip(_FLOATS_AT_ONCE // (rows_held * (2 * variables + 3)), 8, 1024)
        )


class _Sums:
    """Weighted sums of atoms. The margin on each atom covers the round-off of the sums."""

    def __init__(self, sums: Sequence[Sum], place: dict[int, int]) -> None:
        # SciPy is slow to import, and a start from the cache does without it.
        from scipy import sparse

        weights = np.array([float(weight) for row in sums for weight in row.values()])
        columns = np.array([place[atom] for row in sums for atom in row], dtype=np.int32)
        starts = np.cumsum([0, *map(len, sums)], dtype=np.int32)
        self.terms = len(weights)
        self._signed, self._absolute, self._positive, self._negative = (
            sparse.csr_matrix((data, columns, starts), shape=(len(sums), len(place)))
            for data in (weights, np.abs(weights), np.maximum(weights, 0), np.minimum(weights, 0))
        )

    def of(self, store: Forms) -> Forms:
        rows, atoms = self._signed.shape
        centre, slopes, shares, lower, upper = store.rows(slice(atoms))
        shape = (rows, *slopes.shape[1:])
        return Forms(
            self._signed @ centre,
            (self._signed @ slopes.reshape(atoms, -1)).reshape(shape),
            (self._absolute @ shares.reshape(atoms, -1)).reshape(shape),
            self._positive @ lower + self._negative @ upper,
            self._positive @ upper + self._negative @ lower,
        ).tightened()


def _append(store: Forms, start: int, new: Forms) -> int:
    end = start + len(new.centre)
    for whole, part in zip(store, new, strict=True):
        whole[start:end] = part
    return end


def _rule(operation: str | float, allow_cut: bool) -> Callable[..., Forms]:
    if operation == "product":
        return forms.multiply
    if operation == "atan2":
        return partial(forms.angle, allow_cut=allow_cut)
    f = ELEMENTARY[operation] if isinstance(operation, str) else power(operation)
    return partial(forms.apply, f)


def _levels(tape: Tape) -> list[dict[str | float, list[int]]]:
    """Group the atoms that the outputs need by depth, and then by operation."""
    needed = set().union(*tape.outputs)
    for index in reversed(range(len(tape.atoms))):
        if index in needed:
            needed.update(*tape.atoms[index].arguments)
    depth: dict[int, int] = defaultdict(int)
    levels: dict[int, dict[str | float, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index in sorted(needed):
        operation, arguments = tape.atoms[index]
        if arguments:
            depth[index] = 1 + max((depth[atom] for row in arguments for atom in row), default=0)
            levels[depth[index]][operation].append(index)
    return [levels[key] for key in sorted(levels)]
