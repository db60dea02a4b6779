"""Read a caller's dict, in which a ``casadi.Function`` may stand in place of the equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca

from rampc_ros.problem.graph_text import GraphError, as_expressions
from rampc_ros.problem.plain import from_mapping
from rampc_ros.problem.schema import KINDS, NAMING_SECTIONS, VARIABLE_KEYS
from rampc_ros.problem.scope import check_names
from rampc_ros.problem.yaml_node import Place


def read_mapping(mapping: Mapping[str, Any], source: str) -> Place:
    """Return a copy of ``mapping`` as plain values, with a function written out as equations."""
    functions = {key: mapping[key] for key in KINDS if isinstance(mapping.get(key), ca.Function)}
    root = from_mapping({**mapping, **dict.fromkeys(functions)}, source)
    for key, function in functions.items():
        vectors = {section: declared_names(root, section) for section in VARIABLE_KEYS}
        states = vectors["states"]
        if key == "implicit":
            vectors["next states"] = [f"next({name})" for name in states]
        rows = write_function(root, root[key], function, vectors)
        if key == "implicit":
            root.value[key] = [f"{row} = 0" for row in rows]
        elif len(rows) == len(states):
            root.value[key] = dict(zip(states, rows, strict=True))
        else:
            raise root[key].error(
                f"the function must return {len(states)} values, one for each state, but "
                f"returns {len(rows)}."
            )
    # Copying once more holds the written equations to the size limit of a file.
    return from_mapping(root.value, source) if functions else root


def declared_names(root: Place, section: str) -> list[str]:
    """Return the names that a section of the document declares, in order."""
    return [entry.key for entry in root[section].entries()]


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
        raise place.error("the function must return one vector.")
    sizes = [function.numel_in(index) for index in range(function.n_in())]
    filled = [names for names in vectors.values() if names]
    if [size for size in sizes if size] != [len(names) for names in filled]:
        wanted = ", ".join(f"{title}: {len(names)}" for title, names in vectors.items())
        raise place.error(
            f"the function must take vectors of these sizes, in this order: {wanted}. "
            f"It takes {', '.join(map(str, sizes)) or 'none'}."
        )
    if len(sizes) == len(vectors) and sizes != [len(names) for names in vectors.values()]:
        raise place.error(f"the function must take its vectors in the order {', '.join(vectors)}.")
    remaining = iter(filled)
    arguments = [next(remaining) if size else () for size in sizes]
    taken = [name for section in NAMING_SECTIONS for name in declared_names(root, section)]
    try:
        rows, definitions = as_expressions(function, arguments, taken)
    except GraphError as error:
        raise place.error(f"the function cannot be used: {error}") from None
    if definitions:
        root.value["definitions"] = {**(root["definitions"].value or {}), **definitions}
    return rows
