"""Expressions in the form that the verifier reads."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate

import casadi as ca

from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.tape import Atom, Sum, Tape
from rampc_ros.reachability.library import Memory, Native, ffi

#: The bound on round-off holds for expressions of up to this many terms.
MAX_TERMS = 20_000
#: The operations whose value can jump.
JUMPS = ("sign", "is_positive", "is_zero", "atan2")

_CODES = ffi.dlopen(None)
_POWER_NAMES = {0.5: "a square root", -1.0: "a division"}


class Expressions:
    """A vector of expressions in the states, inputs, parameters and disturbances.

    Args:
        labels: What to call each expression in a message.
    """

    def __init__(self, variables: ca.SX, values: ca.SX, labels: Sequence[str] = ()) -> None:
        self.tape = Tape(ca.Function("expressions", [variables], [ca.densify(values)]))
        self._first = 1 + variables.numel()
        self.operations: list[Atom] = self.tape.atoms[self._first :]
        self._labels = labels

    @property
    def vanish(self) -> bool:
        """Whether every expression is zero wherever it is defined."""
        return not any(self.tape.outputs)

    def uses(self, count: int) -> list[bool]:
        """Tell which of the first variables appear, even where the derivative is zero."""
        sums = [*self.tape.outputs, *(part for atom in self.operations for part in atom.arguments)]
        present = set().union(*sums)
        return [1 + index in present for index in range(count)]

    def for_verifier(self, memory: Memory) -> dict[str, Native]:
        """Return the fields of a ``Tape`` of interface.h."""
        numbers: dict[tuple[tuple[int, Decimal], ...], int] = {}
        arguments = [
            numbers.setdefault(tuple(sorted(part.items())), len(numbers))
            for atom in self.operations
            for part in (atom.arguments[0], atom.arguments[-1])
        ]
        sums = [*map(dict, numbers), *self.tape.outputs]
        if sum(map(len, sums)) > MAX_TERMS:
            raise DesignError(f"The equations are too long: the limit is {MAX_TERMS} terms.")
        names = [atom.operation for atom in self.operations]
        codes = [getattr(_CODES, n.upper() if isinstance(n, str) else "POWER") for n in names]
        return {
            "operations": len(names),
            "sums": len(sums),
            "outputs": len(self.tape.outputs),
            "codes": memory.array("int", codes),
            "arguments": memory.array("int", arguments),
            "exponents": memory.array("double", [0 if isinstance(n, str) else n for n in names]),
            "starts": memory.array("int", [0, *accumulate(map(len, sums))]),
            "terms": memory.array("int", [term for part in sums for term in part]),
            "weights": memory.array("double", [float(w) for part in sums for w in part.values()]),
        }

    def describe(self, operation: int) -> str:
        """Name an operation, and the first expression that uses it."""
        users = {self._first + operation}
        for index, atom in enumerate(self.operations, self._first):
            if any(_uses(argument, users) for argument in atom.arguments):
                users.add(index)
        name = self.operations[operation].operation
        what = name if isinstance(name, str) else _POWER_NAMES.get(name, f"the power {name:g}")
        outputs = zip(self._labels, self.tape.outputs, strict=False)
        return next((f"{what} in {label}" for label, out in outputs if _uses(out, users)), what)


def _uses(terms: Sum, atoms: set[int]) -> bool:
    return not atoms.isdisjoint(terms)
