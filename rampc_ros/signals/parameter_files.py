"""ROS parameter files, whose sections apply to nodes by ROS's own rules. Needs no ROS."""

from __future__ import annotations

import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rampc_ros.core.errors import InputError
from rampc_ros.core.text import nearest

Parameters = dict[str, object]

_LARGEST_FILE = 1_000_000
_DEEPEST_NAMESPACE = 8
# A name this similar to a node's, from 0 to 1, is a misspelling. controller_server scores less.
_MISSPELT = 0.85
# A section with none of these parameters belongs to some other program.
_OUR_PREFIXES = ("state_", "command_", "input_", "latency")
# ROS turns `latency: {min: a, max: b}`, as a problem file has it, into two dotted names.
_ALIASES = {"latency.min": "latency_min", "latency.max": "latency"}
# ROS reads YAML 1.1, in which these words are true and false too.
_FLAGS = {"yes": True, "on": True, "no": False, "off": False}


def full_namespace(text: str) -> str:
    """Return a namespace with its leading slash, or refuse one that ROS would refuse."""
    namespace = "/" + text.strip("/")
    if not re.fullmatch(r"/|(/[A-Za-z_]\w*)+", namespace, re.ASCII):
        raise InputError(f"'{text}' is not a valid ROS namespace.")
    return namespace


def without_aliases(parameters: Mapping[str, object]) -> Parameters:
    """Return the parameters under the names that the nodes declare."""
    return {_ALIASES.get(name, name): value for name, value in parameters.items()}


def applies(pattern: str, namespace: str, node: str) -> bool:
    """Tell whether a section, such as ``/left/**``, is for that node in that namespace."""
    expression = re.escape(pattern).replace(r"/\*\*", r"(/\w+)*").replace(r"/\*", r"/\w+")
    return re.fullmatch(expression, f"{namespace.rstrip('/')}/{node}") is not None


def may_apply(pattern: str, node: str) -> bool:
    """Tell whether a section is for that node in some namespace."""
    return pattern.rsplit("/", 1)[-1] in ("**", "*", node)


def read_parameters(
    path: str | os.PathLike[str], node: str = "estimator", namespace: str | None = None
) -> Parameters:
    """Return what a ROS parameter file gives to a node.

    Args:
        namespace: The node's namespace. It may be left out if the file is for one robot.

    Raises:
        InputError: if the file cannot be read, or does not say which robot is meant.
    """
    return _given(read_sections(path), _namespace(path, node, namespace), node)


def _namespace(path: str | os.PathLike[str], node: str, namespace: str | None) -> str:
    """Return the full namespace of the robot that is meant."""
    ours = [
        pattern
        for pattern, values in read_sections(path).items()
        if may_apply(pattern, node) and any(name.startswith(_OUR_PREFIXES) for name in values)
    ]
    space = _only_namespace(path, ours, node) if namespace is None else full_namespace(namespace)
    if ours and not any(applies(pattern, space, node) for pattern in ours):
        raise InputError(f"{path} has no section for {space}, only for {', '.join(ours)}.")
    return space


def parameters_by_node(
    files: Sequence[Path], namespace: str, nodes: Sequence[str]
) -> dict[str, Parameters]:
    """Return what the files give to each of the named nodes. A later file wins.

    Raises:
        InputError: if a file cannot be read, or is for these nodes in other namespaces only. ROS
            would skip such a file without a word.
    """
    found: dict[str, Parameters] = {node: {} for node in nodes}
    for file in files:
        sections = read_sections(file)
        for pattern in sections:
            name = pattern.rpartition("/")[2]
            if not name.startswith(tuple(nodes)) and (
                near := nearest(name, nodes, cutoff=_MISSPELT)
            ):
                raise InputError(f"{file}: no node is named {name}. Is it {near}?")
        meant = [(p, node) for p in sections for node in nodes if may_apply(p, node)]
        if meant and not any(applies(pattern, namespace, node) for pattern, node in meant):
            pattern, node = meant[0]
            raise InputError(
                f"{file}: '{pattern}' does not match the nodes in the namespace {namespace}. "
                f"Write '/**' or '/**/{node}', or give the namespace that it is for."
            )
        for node in nodes:
            found[node].update(_given(sections, namespace, node))
    return found


def write_parameters(path: Path, values: Mapping[str, object]) -> None:
    """Write a ROS parameter file that gives ``values`` to every node."""
    written = {name: value for name, value in values.items() if value is not None}
    for name, value in written.items():
        # ROS refuses a list that mixes whole numbers with others.
        if isinstance(value, list) and set(map(type, value)) == {int, float}:
            written[name] = list(map(float, value))
    document = {"/**": {"ros__parameters": written}}
    path.write_text(json.dumps(document, ensure_ascii=False, default=str), encoding="utf-8")


def corrected_text(
    path: str | os.PathLike[str] | None, values: Mapping[str, object], namespace: str | None = None
) -> str:
    """Return a parameter file with its comments, but with ``values`` for one robot's two nodes.

    Args:
        path: The file. With None, the result holds nothing else.
        namespace: As for ``read_parameters``.
    """
    from ruamel.yaml import YAML

    yaml, stream = YAML(), io.StringIO()
    yaml.preserve_quotes, yaml.width = True, _LARGEST_FILE
    tree = yaml.load(Path(path).read_bytes()) if path else {}
    sections = sorted(_sections(tree, ""), key=lambda section: section[0] != "/**")
    for node in ("estimator", "controller"):
        space = _namespace(path, node, namespace) if path else "/"
        if own := [entries for name, entries in sections if entries and applies(name, space, node)]:
            own[-1].update(values)
        else:
            tree["/**"] = {"ros__parameters": dict(values)}
    yaml.dump(tree, stream)
    return stream.getvalue()


def _given(sections: Mapping[str, Parameters], space: str, node: str) -> Parameters:
    """Merge a node's sections. Those for one robot win over ``/**``, wherever they stand."""
    order = sorted(sections, key=lambda pattern: pattern != "/**")
    chosen = [sections[pattern] for pattern in order if applies(pattern, space, node)]
    return without_aliases({name: value for values in chosen for name, value in values.items()})


def read_sections(path: str | os.PathLike[str]) -> dict[str, Parameters]:
    """Return the parameters of a ROS parameter file by node pattern, such as ``/**``."""
    from ruamel.yaml import YAML, YAMLError

    sections: dict[str, Parameters] = {}
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(f"{path} is over 1 MB, too large for a parameter file.")
        for pattern, values in _sections(YAML(typ="safe", pure=True).load(content), ""):
            if not isinstance(values, dict):
                raise InputError(
                    f"{path} is not a ROS parameter file: {pattern} is outside 'ros__parameters'."
                )
            sections.setdefault(pattern, {}).update(_dotted(values))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not sections:
        raise InputError(
            f"{path} is not a ROS parameter file: it needs '/**:' and under it 'ros__parameters:'."
        )
    return sections


def _only_namespace(path: str | os.PathLike[str], patterns: list[str], node: str) -> str:
    """Return a namespace in which all these sections apply to the node."""
    examples = [
        pattern.rpartition("/")[0].replace("/**", "").replace("*", "any") or "/"
        for pattern in patterns
    ]
    for namespace in (*examples, "/"):
        if all(applies(pattern, namespace, node) for pattern in patterns):
            return namespace
    raise InputError(
        f"{path} has sections for several robots: {', '.join(sorted(patterns))}. "
        "Choose one with --namespace."
    )


def _sections(tree: Any, prefix: str, depth: int = _DEEPEST_NAMESPACE) -> Iterator[tuple[str, Any]]:
    """Yield each node pattern with its parameters, and each value that lies outside any."""
    if not isinstance(tree, dict) or depth < 0:
        yield from [(prefix, None)] if prefix and tree is not None else []
        return
    for key, value in tree.items():
        if key != "ros__parameters":
            yield from _sections(value, f"{prefix}/{str(key).strip('/')}", depth - 1)
        elif prefix:
            yield prefix, value or {}


def _dotted(values: Parameters) -> Iterator[tuple[str, object]]:
    """Name the entries of a nested mapping as ROS does. No parameter of ours nests deeper."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", entry) for key, entry in value.items())
        else:
            yield str(name), _FLAGS.get(value.lower(), value) if isinstance(value, str) else value
