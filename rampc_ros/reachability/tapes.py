"""Expressions in the form that the verifier reads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, permutations

import casadi as ca

from rampc_ros.core.errors import DesignError
from rampc_ros.model.intervals.tape import Atom, Sum, Tape, added, factored, scaled
from rampc_ros.reachability.library import Memory, Native, ffi

#: The bound on round-off holds for expressions of up to this many terms.
MAX_TERMS = 20_000
#: The operations whose value can jump.
JUMPS = ("sign", "is_positive", "is_zero", "atan2")

_CODES = ffi.dlopen(None)
_POWER_NAMES = {0.5: "a square root", -1.0: "a division"}
_PARTIAL = ("atan2", "tan", "asin", "acos", "log")
# How deep inside other products a factor |b| is looked for.
_NESTING = 3


class _DampingTape(Tape):
    """Makes b |b| one operation. As a product, its enclosure would lose half of its damping."""

    def __init__(self, function: ca.Function) -> None:
        super().__init__(function)
        # Multiplying out leaves products behind that nothing uses. They are defined everywhere.
        used = set().union(*self.outputs)
        for index, atom in reversed(list(enumerate(self.atoms))):
            if index in used or atom.operation not in ("abs", "product"):
                used.update([index], *atom.arguments)
        place = {old: new for new, old in enumerate(sorted(used))}

        def renumbered(terms: Sum) -> Sum:
            return {place[index]: weight for index, weight in terms.items()}

        kept = (self.atoms[index] for index in place)
        self.atoms = [Atom(name, tuple(map(renumbered, arguments))) for name, arguments in kept]
        self.outputs = list(map(renumbered, self.outputs))

    def _product(self, a: Sum, b: Sum) -> Sum:
        for factor, other in ((a, b), (b, a)) if a and b else ():
            weight, argument = factored(other)
            rest, multiple = self._split(factor, argument, _NESTING)
            if multiple:
                damping = scaled(self._atom("signed_square", argument), weight)
                return added(super()._product(rest, other), super()._product(multiple, damping))
        return super()._product(a, b)

    def _split(self, a: Sum, b: Sum, depth: int) -> tuple[Sum, Sum]:
        """Return ``rest`` and ``multiple`` such that a = rest + multiple |b|."""
        rest, multiple, times = dict(a), dict[int, Decimal](), super()._product
        for index, weight in a.items():
            operation, arguments = self.atoms[index]
            parts: tuple[Sum, Sum] = {}, {}
            if operation == "abs" and arguments[0] and factored(arguments[0])[1] == b:
                parts = {}, {0: abs(factored(arguments[0])[0])}
            for inner, outer in permutations(arguments) if operation == "product" and depth else ():
                if not parts[1] and (found := self._split(inner, b, depth - 1))[1]:
                    parts = times(found[0], outer), times(found[1], outer)
            if parts[1]:
                rest = added(rest, added({index: -weight}, scaled(parts[0], weight)))
                multiple = added(multiple, scaled(parts[1], weight))
        return rest, multiple


class Expressions:
    """A vector of expressions in the states, inputs, parameters and disturbances.

    Args:
        labels: What to call each expression in a message.
    """

    def __init__(self, variables: ca.SX, values: ca.SX, labels: Sequence[str] = ()) -> None:
        self.tape = _DampingTape(ca.Function("expressions", [variables], [ca.densify(values)]))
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

    def for_verifier(self, memory: Memory, shared: int = 0, crossed: int = 0) -> dict[str, Native]:
        """Return the fields of a ``Tape`` of interface.h.

        Args:
            shared: The most remainders that get a symbol.
            crossed: The number of parameters if their products are to be kept, and otherwise 0.
        """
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
        forks = self._forks(sums, arguments)[:shared]
        symbols = dict(zip(forks, range(shared), strict=False))
        nodes = range(len(names) + len(sums))
        return {
            "shared": len(forks),
            "crossed": crossed,
            "symbol": memory.array("int", [symbols.get(node, -1) for node in nodes]),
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

    def _forks(self, sums: list[Sum], arguments: list[int]) -> list[int]:
        """Return the operations and sums whose remainder has several users, the latest first.

        The sums are numbered after the operations.
        """
        count = len(self.operations)
        users = Counter(atom - self._first for part in sums for atom in part if atom >= self._first)
        order = {operation: float(operation) for operation in range(count)}
        for operation in reversed(range(count)):
            for index in set(arguments[2 * operation : 2 * operation + 2]):
                if max(sums[index], default=0) >= self._first:
                    users[count + index] += 1
                    order[count + index] = operation - 0.5
        return sorted((node for node in users if users[node] > 1), key=lambda node: -order[node])

    def describe(self, operation: int) -> str:
        """Name an operation, and the first expression that uses it.

        The result is empty if the operation is defined everywhere, and so has only overflowed.
        """
        name = self.operations[operation].operation
        partial = name in _PARTIAL if isinstance(name, str) else name < 0 or name % 1 > 0
        if not partial:
            return ""
        users = {self._first + operation}
        for index, atom in enumerate(self.operations, self._first):
            if any(_uses(argument, users) for argument in atom.arguments):
                users.add(index)
        what = name if isinstance(name, str) else _POWER_NAMES.get(name, f"the power {name:g}")
        outputs = zip(self._labels, self.tape.outputs, strict=False)
        return next((f"{what} in {label}" for label, out in outputs if _uses(out, users)), what)


def _uses(terms: Sum, atoms: set[int]) -> bool:
    return not atoms.isdisjoint(terms)
