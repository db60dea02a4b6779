"""Write a CasADi function as expressions, so that a problem stays plain data.

Reading the expressions builds the same graph again, operation for operation. The exceptions are
operations that the expression language lacks, which are written with those that it has.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import casadi as ca

from rampc_ros.core.text import shorten
from rampc_ros.problem.plain import TOO_LARGE
from rampc_ros.problem.schema import MAX_BYTES


class GraphError(Exception):
    """A function cannot be written as expressions. The caller knows where it stands."""


class GraphText(NamedTuple):
    """One expression for each entry of a result, and the definitions that they share."""

    rows: list[str]
    definitions: dict[str, str]


class _Text(NamedTuple):
    """An expression, how tightly it binds, its nesting, and whether it is defined everywhere."""

    text: str
    binding: int
    depth: int = 0
    total: bool = True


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


def as_expressions(
    function: ca.Function, arguments: Sequence[Sequence[str]], taken: Collection[str]
) -> GraphText:
    """Return the entries of a function's one result as text.

    Args:
        function: An SX or MX function of vectors.
        arguments: For each of its arguments, what to call each entry.
        taken: The names that no new definition may have.

    Raises:
        GraphError: naming an operation, a call or a free symbol that has no such text.
    """
    flat = _written_out(function, [len(names) for names in arguments])
    nodes, outputs = _nodes(flat)
    uses = Counter([*outputs, *(operand for node in nodes for operand in node.operands)])
    prefix = "term_"
    while any(name.startswith(prefix) for name in taken):
        prefix += "_"
    names = [name for vector in arguments for name in vector]
    definitions: dict[str, str] = {}
    texts: list[_Text] = []
    for index, node in enumerate(nodes):
        if node.code == ca.OP_INPUT:
            text = _Text(names[int(node.value)], _ATOM)
        elif node.code == ca.OP_CONST:
            text = _number(node.value)
        else:
            text = _operation(node, nodes, texts)
            if uses[index] > 1 or text.depth > _DEEPEST or len(text.text) > _LONGEST:
                name = f"{prefix}{len(definitions) + 1}"
                definitions[name] = text.text
                text = _Text(name, _ATOM, total=text.total)
        texts.append(text)
    return GraphText([texts[index].text for index in outputs], definitions)


class _Node(NamedTuple):
    """One operation on earlier nodes. ``value`` is a constant, or the place of a variable."""

    code: int
    operands: tuple[int, ...] = ()
    value: float = 0.0


def _written_out(function: ca.Function, sizes: Sequence[int]) -> ca.Function:
    """Return the function as scalar operations on one stacked vector."""
    if function.has_free():
        free = shorten(", ".join(function.get_free()))
        raise GraphError(f"it uses symbols that are not among its arguments: {free}.")
    vectors = [ca.SX.sym("v", size) for size in sizes]
    shaped = [ca.reshape(v, function.size_in(i)) if v.numel() else v for i, v in enumerate(vectors)]
    try:
        (result,) = function.call(shaped)
    except RuntimeError as error:
        if "Linsol" in str(error):
            raise GraphError(
                "it calls a numerical linear solver, which cannot be enclosed. Build the model "
                "with casadi.SX, whose solve and inv are written out as arithmetic."
            ) from None
        _refuse_calls([function, *function.find_functions()], ("SXFunction", "MXFunction"))
        cause = shorten(str(error).strip().splitlines()[-1].rpartition(": ")[2], 160)
        raise GraphError(f"it cannot be written out as scalar operations: {cause}.") from None
    flat = ca.Function("flat", [ca.vertcat(*vectors)], [ca.densify(ca.vec(ca.SX(result)))])
    _refuse_calls(flat.find_functions(), ())
    # Each operation takes at least two characters, so there is no need to write this one out.
    if flat.n_instructions() > MAX_BYTES // 2:
        raise GraphError(f"with its {flat.n_instructions()} operations, it {TOO_LARGE}")
    return flat


def _refuse_calls(functions: Sequence[ca.Function], allowed: Collection[str]) -> None:
    for called in functions:
        if called.class_name() not in allowed:
            kind = called.class_name().removesuffix("Internal")
            raise GraphError(
                f"it calls '{shorten(called.name())}' ({kind}), whose inside is hidden, so it "
                "cannot be enclosed. Write that part with CasADi's own arithmetic, and without "
                "the option never_inline."
            )


def _nodes(function: ca.Function) -> tuple[list[_Node], list[int]]:
    """Return the operations in order of evaluation, and the node of each entry of the result."""
    nodes: list[_Node] = []
    outputs = [0] * function.nnz_out(0)
    registers: dict[int, int] = {}
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if code == ca.OP_OUTPUT:
            outputs[targets[1]] = registers[sources[0]]
            continue
        if code == ca.OP_INPUT:
            nodes.append(_Node(code, value=sources[1]))
        elif code == ca.OP_CONST:
            nodes.append(_Node(code, value=function.instruction_constant(step)))
        else:
            nodes.append(_Node(code, tuple(registers[source] for source in sources)))
        registers[targets[0]] = len(nodes) - 1
    return nodes, outputs


def _number(value: float) -> _Text:
    if not math.isfinite(value):
        raise GraphError(f"it holds the constant {value}, which is not finite.")
    text = repr(value).removesuffix(".0")
    return _Text(text, _SUM if text.startswith("-") else _ATOM)


def _operation(node: _Node, nodes: Sequence[_Node], texts: Sequence[_Text]) -> _Text:
    if node.code not in _FORMS:
        name = next(key for key in dir(ca) if key[:3] == "OP_" and getattr(ca, key) == node.code)
        raise GraphError(f"it uses the operation '{name[3:].lower()}', which cannot be enclosed.")
    operands = [texts[index] for index in node.operands]
    if node.code == ca.OP_IF_ELSE_ZERO and not operands[1].total:
        raise GraphError(
            "it has an 'if_else' with a branch that is not defined everywhere, such as a root, a "
            "logarithm or a division. Both branches are always evaluated here, so take that part "
            "out of the branch, or write the choice with fmin and fmax."
        )
    form, binding, needs = _FORMS[node.code]
    if nodes[node.operands[0]].code in _LOGICAL:
        form, binding, needs = _FORMS_OF_TRUTHS.get(node.code, (form, binding, needs))
    parts = (
        operand.text if operand.binding >= need else f"({operand.text})"
        for operand, need in zip(operands, needs, strict=False)
    )
    by_constant = node.code == ca.OP_DIV and nodes[node.operands[1]].code == ca.OP_CONST
    total = all(operand.total for operand in operands) and (
        by_constant or node.code not in _PARTIAL
    )
    return _Text(form.format(*parts), binding, 1 + max(part.depth for part in operands), total)
