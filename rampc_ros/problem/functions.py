"""Write a caller's ``casadi.Function`` as expressions, so that a problem stays plain data.

Reading the expressions builds the same graph again, operation for operation. The exceptions are
operations that the expression language lacks, which are written with those that it has.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca

from rampc_ros.core.text import shorten
from rampc_ros.problem.document import TOO_LARGE, Place, from_mapping, well_formed
from rampc_ros.problem.graph import operation_name, walk
from rampc_ros.problem.schema import KINDS, MAX_BYTES, NAMING_SECTIONS, VARIABLE_KEYS
from rampc_ros.problem.scope import check_names


class _Unwritable(Exception):
    """A function cannot be written as expressions. The caller knows where it stands."""


class _Text(NamedTuple):
    """An expression, how tightly it binds, and its nesting."""

    text: str
    binding: int
    depth: int = 0
    #: Whether it is defined everywhere.
    total: bool = True
    #: CasADi's code for its outermost operation.
    code: int = ca.OP_INPUT


_SUM, _PRODUCT, _POWER, _ATOM = range(4)
#: A part that is nested deeper, or is longer, becomes a definition.
_DEEPEST, _LONGEST = 20, 200

_CALLS = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
# For each operation: its text, how tightly that binds, and how tightly each operand must bind.
_FORMS: dict[int, tuple[str, int, tuple[int, ...]]] = {
    **{getattr(ca, f"OP_{name.upper()}"): (name + "({0})", _ATOM, (_SUM,)) for name in _CALLS},
    ca.OP_ADD: ("{0} + {1}", _SUM, (_SUM, _PRODUCT)),
    ca.OP_SUB: ("{0} - {1}", _SUM, (_SUM, _PRODUCT)),
    ca.OP_MUL: ("{0} * {1}", _PRODUCT, (_PRODUCT, _POWER)),
    ca.OP_DIV: ("{0} / {1}", _PRODUCT, (_PRODUCT, _POWER)),
    ca.OP_NEG: ("-{0}", _SUM, (_ATOM,)),
    ca.OP_TWICE: ("2 * {0}", _PRODUCT, (_POWER,)),
    ca.OP_INV: ("1 / {0}", _PRODUCT, (_POWER,)),
    ca.OP_SQ: ("{0}^2", _POWER, (_ATOM,)),
    ca.OP_POW: ("{0}^{1}", _POWER, (_ATOM, _ATOM)),
    ca.OP_CONSTPOW: ("{0}^{1}", _POWER, (_ATOM, _ATOM)),
    ca.OP_ASSIGN: ("{0}", _ATOM, (_ATOM,)),
    ca.OP_ATAN2: ("atan2({0}, {1})", _ATOM, (_SUM, _SUM)),
    ca.OP_FABS: ("abs({0})", _ATOM, (_SUM,)),
    ca.OP_SIGN: ("sign({0})", _ATOM, (_SUM,)),
    ca.OP_FMIN: ("min({0}, {1})", _ATOM, (_SUM, _SUM)),
    ca.OP_FMAX: ("max({0}, {1})", _ATOM, (_SUM, _SUM)),
    ca.OP_HYPOT: ("sqrt({0}^2 + {1}^2)", _ATOM, (_ATOM, _ATOM)),
    ca.OP_LOG1P: ("log(1 + {0})", _ATOM, (_PRODUCT,)),
    ca.OP_EXPM1: ("exp({0}) - 1", _SUM, (_SUM,)),
    ca.OP_ASINH: ("log({0} + sqrt({0}^2 + 1))", _ATOM, (_ATOM,)),
    ca.OP_ACOSH: ("log({0} + sqrt({0}^2 - 1))", _ATOM, (_ATOM,)),
    ca.OP_ATANH: ("log((1 + {0}) / (1 - {0})) / 2", _PRODUCT, (_PRODUCT,)),
    # A comparison is exactly 0 or 1, because sign(0) is 0.
    ca.OP_LT: ("max(sign({1} - {0}), 0)", _ATOM, (_PRODUCT, _SUM)),
    ca.OP_LE: ("1 - max(sign({0} - {1}), 0)", _SUM, (_SUM, _PRODUCT)),
    ca.OP_EQ: ("1 - abs(sign({0} - {1}))", _SUM, (_SUM, _PRODUCT)),
    ca.OP_NE: ("abs(sign({0} - {1}))", _ATOM, (_SUM, _PRODUCT)),
    ca.OP_NOT: ("1 - abs(sign({0}))", _SUM, (_SUM,)),
    ca.OP_AND: ("abs(sign({0}) * sign({1}))", _ATOM, (_SUM, _SUM)),
    ca.OP_OR: ("sign(abs({0}) + abs({1}))", _ATOM, (_SUM, _SUM)),
    ca.OP_IF_ELSE_ZERO: ("abs(sign({0})) * {1}", _PRODUCT, (_SUM, _POWER)),
}
_LOGICAL = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
# The same operations, for operands that are known to be 0 or 1.
_FORMS_OF_TRUTHS = {
    ca.OP_NOT: ("1 - {0}", _SUM, (_PRODUCT,)),
    ca.OP_IF_ELSE_ZERO: _FORMS[ca.OP_MUL],
}
_PARTIAL = (
    *(ca.OP_DIV, ca.OP_INV, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT, ca.OP_LOG, ca.OP_LOG1P),
    *(ca.OP_TAN, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ACOSH, ca.OP_ATANH),
)


def read_mapping(mapping: Mapping[str, Any], source: str) -> Place:
    """Return a copy of ``mapping`` as plain values, with each function written out as text."""
    plain, limits = dict(mapping), mapping.get("constraints")
    keys = [key for key in (*KINDS, "cost") if isinstance(mapping.get(key), ca.Function)]
    functions = [(key, plain.pop(key)) for key in keys]
    if isinstance(limits, list | tuple):
        plain["constraints"] = [item for item in limits if not isinstance(item, ca.Function)]
        functions += [("constraints", item) for item in limits if isinstance(item, ca.Function)]
    if isinstance(mapping.get("outputs"), Mapping):
        plain["outputs"] = outputs = dict(mapping["outputs"])
        for name, entry in outputs.items():
            if isinstance(entry, Mapping) and isinstance(entry.get("value"), ca.Function):
                outputs[name] = {**entry, "value": None}
                functions.append((f"outputs.{name}", entry["value"]))
    root = from_mapping(plain, source)
    for key, function in functions:
        vectors = {section: root[section].keys for section in VARIABLE_KEYS}
        states = vectors["states"]
        if key == "implicit":
            vectors["next states"] = [f"next({name})" for name in states]
        rows = write_function(root, root[key], function, vectors)
        if key == "implicit":
            root.value[key] = [f"{row} = 0" for row in rows]
        elif key == "constraints":
            root.value[key] += [f"{row} <= 0" for row in rows]
        elif key not in KINDS and len(rows) != 1:
            raise root[key].error("the function must return one value.", "bad_function")
        elif key == "cost":
            root.value[key] = rows[0]
        elif key not in KINDS:
            root.value["outputs"][well_formed(key.removeprefix("outputs."))]["value"] = rows[0]
        elif len(rows) == len(states):
            root.value[key] = dict(zip(states, rows, strict=True))
        else:
            raise root[key].error(
                f"the function must return {len(states)} values, one for each state, but "
                f"returns {len(rows)}.",
                "bad_function",
            )
    # Copying once more holds the written equations to the size limit of a file.
    return from_mapping(root.value, source) if functions else root


def write_function(
    root: Place, place: Place, function: ca.Function, vectors: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return an expression for each value of ``function``, and add the definitions that they use.

    Args:
        root: The document, which gains those definitions.
        place: Where the function stands, for messages.
        function: A function of ``vectors``. It may leave out all of those that are empty.
        vectors: For each argument's title, the names of its entries.
    """
    check_names(root)
    if function.is_null() or function.n_out() != 1 or min(function.size_out(0)) > 1:
        raise place.error("the function must return one vector.", "bad_function")
    sizes = [function.numel_in(index) for index in range(function.n_in())]
    filled = [names for names in vectors.values() if names]
    if [size for size in sizes if size] != [len(names) for names in filled]:
        wanted = ", ".join(f"{title}: {len(names)}" for title, names in vectors.items())
        raise place.error(
            f"the function must take vectors of these sizes, in this order: {wanted}. "
            f"It takes {', '.join(map(str, sizes)) or 'none'}.",
            "bad_function",
        )
    if len(sizes) == len(vectors) and sizes != [len(names) for names in vectors.values()]:
        raise place.error(
            f"the function must take its vectors in the order {', '.join(vectors)}.", "bad_function"
        )
    taken = [name for section in NAMING_SECTIONS for name in root[section].keys]
    try:
        flat = _written_out(function, sizes)
        rows, definitions = _as_expressions(flat, [n for names in filled for n in names], taken)
    except _Unwritable as error:
        raise place.error(f"the function cannot be used: {error}", "bad_function") from None
    if definitions:
        root.value["definitions"] = {**(root["definitions"].value or {}), **definitions}
    return rows


def _as_expressions(
    function: ca.Function, names: Sequence[str], taken: Collection[str]
) -> tuple[list[str], dict[str, str]]:
    """Return an expression for each entry of a result, and the definitions that they share.

    Args:
        function: An SX function of one vector.
        names: What to call each entry of that vector.
        taken: The names that no new definition may have.
    """
    # The first walk numbers the operations, and counts how often each one is used.
    uses: Counter[int] = Counter()
    numbers = itertools.count()

    def counted(_: int, *operands: int) -> int:
        uses.update(operands)
        return next(numbers)

    uses.update(walk(function, lambda *_: -1, lambda _: -1, counted))
    numbers, prefix = itertools.count(), "term_"
    while any(name.startswith(prefix) for name in taken):
        prefix += "_"
    definitions: dict[str, str] = {}

    def written(code: int, *operands: _Text) -> _Text:
        text = _operation(code, operands)
        if uses[next(numbers)] == 1 and text.depth <= _DEEPEST and len(text.text) <= _LONGEST:
            return text
        name = f"{prefix}{len(definitions) + 1}"
        definitions[name] = text.text
        return text._replace(text=name, binding=_ATOM, depth=0)

    rows = walk(function, lambda _, index: _Text(names[index], _ATOM), _number, written)
    return [row.text for row in rows], definitions


def _written_out(function: ca.Function, sizes: Sequence[int]) -> ca.Function:
    """Return the function as scalar operations on one stacked vector."""
    if function.has_free():
        free = shorten(", ".join(function.get_free()))
        raise _Unwritable(f"it uses symbols that are not among its arguments: {free}.")
    vectors = [ca.SX.sym("v", size) for size in sizes]
    shaped = [ca.reshape(v, function.size_in(i)) if v.numel() else v for i, v in enumerate(vectors)]
    try:
        (result,) = function.call(shaped)
    except RuntimeError as error:
        if "Linsol" in str(error):
            raise _Unwritable(
                "it calls a numerical linear solver, which cannot be enclosed. Build the model "
                "with casadi.SX, whose solve and inv are written out as arithmetic."
            ) from None
        _refuse_calls([function, *function.find_functions()], ("SXFunction", "MXFunction"))
        cause = shorten(str(error).strip().splitlines()[-1].rpartition(": ")[2], 160)
        raise _Unwritable(f"it cannot be written out as scalar operations: {cause}.") from None
    flat = ca.Function("flat", [ca.vertcat(*vectors)], [ca.densify(ca.vec(ca.SX(result)))])
    _refuse_calls(flat.find_functions(), ())
    # Each operation takes at least two characters, so there is no need to write this one out.
    if flat.n_instructions() > MAX_BYTES // 2:
        raise _Unwritable(f"with its {flat.n_instructions()} operations, it {TOO_LARGE}")
    return flat


def _refuse_calls(functions: Sequence[ca.Function], allowed: Collection[str]) -> None:
    for called in functions:
        if called.class_name() not in allowed:
            kind = called.class_name().removesuffix("Internal")
            raise _Unwritable(
                f"it calls '{shorten(called.name())}' ({kind}), whose inside is hidden, so it "
                "cannot be enclosed. Write that part with CasADi's own arithmetic, and without "
                "the option never_inline."
            )


def _number(value: float) -> _Text:
    if not math.isfinite(value):
        raise _Unwritable(f"it holds the constant {value}, which is not finite.")
    text = repr(value).removesuffix(".0")
    return _Text(text, _SUM if text.startswith("-") else _ATOM, code=ca.OP_CONST)


def _operation(code: int, operands: Sequence[_Text]) -> _Text:
    if code not in _FORMS:
        raise _Unwritable(
            f"it uses the operation '{operation_name(code)}', which cannot be enclosed."
        )
    if code == ca.OP_IF_ELSE_ZERO and not operands[1].total:
        raise _Unwritable(
            "it has an 'if_else' with a branch that is not defined everywhere, such as a root, a "
            "logarithm or a division. Both branches are always evaluated here, so take that part "
            "out of the branch, or write the choice with fmin and fmax."
        )
    form, binding, needs = _FORMS[code]
    if operands[0].code in _LOGICAL:
        form, binding, needs = _FORMS_OF_TRUTHS.get(code, (form, binding, needs))
    parts = (
        operand.text if operand.binding >= need else f"({operand.text})"
        for operand, need in zip(operands, needs, strict=False)
    )
    by_constant = code == ca.OP_DIV and operands[1].code == ca.OP_CONST
    total = all(operand.total for operand in operands) and (by_constant or code not in _PARTIAL)
    return _Text(
        form.format(*parts), binding, 1 + max(part.depth for part in operands), total, code
    )
