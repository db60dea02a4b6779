"""From a YAML 1.2 file to plain JSON values, with the line of each key.

ruamel.yaml parses the text, and resolves scalars, aliases and merges. The classes here hold it to
the size limits while it reads, keep every key as text, and allow no tag that builds an object.
"""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.events import AliasEvent
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode
from ruamel.yaml.resolver import VersionedResolver

from rampc_ros.core.errors import ProblemError
from rampc_ros.core.text import shorten
from rampc_ros.problem.document import (
    TOO_LARGE,
    TOO_NESTED,
    KeyPath,
    Place,
    from_mapping,
    well_formed,
)
from rampc_ros.problem.schema import MAX_BYTES, MAX_ENTRIES, MAX_NESTING, too_many

_RUNS_ON = (
    "runs on over several lines, with more than one comparison. Start each constraint with '- ' "
    "at the same indentation, and write a <= x <= b on one line."
)
_SPACING = re.compile(r"^([ \t]+(?=[^\s#])|)(.*)", re.MULTILINE)
_TAG = "tag:yaml.org,2002:"
_ALLOWED_TAGS = {
    _TAG + name for name in ("str", "int", "float", "bool", "null", "map", "seq", "merge")
}


def read_text(path: Path, limit: int) -> str:
    """Return a UTF-8, UTF-16 or UTF-32 file's text, reading at most ``limit`` bytes."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        message = f"Cannot read {path}: {getattr(error, 'strerror', error)}."
        raise ProblemError(message, code="unreadable", file=str(path)) from None
    if len(data) > limit:
        raise _refusal(path, None, TOO_LARGE, "too_large")
    try:
        # YAML 1.2 tells its encodings apart as JSON does. ruamel.yaml knows only some of them.
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise _refusal(path, line, "is not UTF-8 text. Save it as UTF-8.", "unreadable") from None


def parse_yaml(text: str, source: str) -> Place:
    """Return the one document in ``text``. ``source`` names it in messages."""
    if len(text.encode()) > MAX_BYTES:
        raise _refusal(source, None, TOO_LARGE, "too_large")
    text = text.replace("\xa0", " ")  # Text pasted from a web page has no-break spaces.
    # YAML allows a tab between words, but the parser does not. A tab that indents stays an error.
    text = _SPACING.sub(lambda found: found[1] + found[2].replace("\t", " "), text)
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer, yaml.Constructor, yaml.Resolver = _Composer, _Constructor, _CoreResolver
    composer = yaml.composer
    composer.source = source
    try:
        documents = [node for node in yaml.compose_all(text) if node.value != ""]
        value = yaml.constructor.construct_document(documents[0]) if documents else None
    # The library lets plain errors through for a bad %YAML version, escape or tagged scalar.
    except (YAMLError, AssertionError, ValueError, LookupError, OverflowError) as error:
        raise _not_yaml(error, text, source) from None
    return Place(from_mapping(value, source).value, source, composer.lines)


def _not_yaml(error: Exception, text: str, source: str) -> ProblemError:
    mark = getattr(error, "problem_mark", None)
    line = None if mark is None else mark.line + 1
    reason = shorten(getattr(error, "problem", None) or str(error).split("\n")[0], 160)
    if mark is None and hasattr(error, "position"):
        line = text.count("\n", 0, error.position) + 1
    opened = getattr(error, "context_mark", None)
    if opened is not None:
        reason += f" ({getattr(error, 'context', '')} from line {opened.line + 1})"
    if "\\t" in reason:
        reason += ". Indent with spaces, not tabs"
    return _refusal(source, line, f"is not valid YAML: {reason}.", "not_yaml")


def _refusal(file: Path | str, line: int | None, message: str, code: str) -> ProblemError:
    return Place(None, str(file), {} if line is None else {(): line}).error(message, code)


class _CoreResolver(VersionedResolver):
    """Keeps to YAML 1.2's core schema, in which a date or ``2024_01`` is text."""

    processing_version = (1, 2)

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is not ScalarNode:
            return super().resolve(kind, value, implicit)
        # The library takes 0.5e3 for a number, but not .5e3.
        tag = super().resolve(kind, re.sub(r"^([-+]?)\.(?=\d)", r"\g<1>0.", value), implicit)
        in_schema = str(tag) in _ALLOWED_TAGS and "_" not in value and "0b" not in value[:3]
        return tag if in_schema else self.DEFAULT_SCALAR_TAG


class _Constructor(SafeConstructor):
    """Keeps merged keys in the order in which they are written, which orders the vectors."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[str, Any]:
        mapping = super().construct_mapping(node, deep)
        keys = sorted((key for key, _ in node.value), key=lambda key: key.start_mark.index)
        return {key.value: mapping[key.value] for key in keys}


class _Composer(Composer):
    """Notes the line of each key, and refuses a file as soon as it passes a limit."""

    def __init__(self, loader: YAML | None = None) -> None:
        super().__init__(loader)
        self.warn_double_anchors = False
        self.source = ""
        self.lines: dict[KeyPath, int] = {}
        self._path: KeyPath = ()
        self._size = 0
        self._sizes: dict[Node, int] = {}
        self._ended: dict[str | None, Node] = {}
        self._has_document = False

    def compose_document(self) -> Node:
        line = self.parser.peek_event().start_mark.line + 1
        node: Node = super().compose_document()
        if node.value != "":
            if self._has_document:
                raise self._error(line, "starts a second document. A file holds one.")
            self._has_document = True
        return node

    def compose_node(self, parent: Node | None, index: ScalarNode | int | None) -> Node:
        """Read a list's item ``index``, the value of the key ``index``, or else a key."""
        line = self.parser.peek_event().start_mark.line + 1
        outer = self._path
        if isinstance(index, int):
            self._path = (*outer, index)
            self.lines[self._path] = line
        elif index is not None:
            self._path = (*outer, index.value)
        node = self._within_limits(parent, index, line)
        if isinstance(parent, MappingNode) and index is None:
            node = self._key(parent, node, line)
        elif self._path[:1] == ("constraints",) and _runs_on(node):
            raise self._error(line, _RUNS_ON)
        self._path = outer
        return node

    def _within_limits(self, parent: Node | None, index: Node | int | None, line: int) -> Node:
        """Read one node. An alias counts as much as the value for which it stands."""
        if len(self._path) > MAX_NESTING:
            raise self._error(line, TOO_NESTED, "too_large")
        is_alias, before = self.parser.check_event(AliasEvent), self._size
        # An anchor may be given again inside its own value. An alias means the last that has ended.
        anchor = self.parser.peek_event().anchor
        if is_alias and anchor in self._ended:
            self.anchors[anchor] = self._ended[anchor]
        node: Node = super().compose_node(parent, index)
        if is_alias and node not in self._sizes:
            raise self._error(line, "has an alias of a value that contains it.")
        if is_alias:
            self._size += self._sizes[node]
        else:
            self._size += 1 + (len(node.value) if isinstance(node, ScalarNode) else 0)
            self._sizes[node], self._ended[anchor] = self._size - before, node
        if self._size > MAX_BYTES:
            raise self._error(line, TOO_LARGE, "too_large")
        if str(node.tag) not in _ALLOWED_TAGS:
            raise self._error(line, f"the tag '{shorten(str(node.tag))}' is not allowed.")
        if str(node.tag) != _TAG + "str" or not isinstance(node, ScalarNode):
            # Only !!str says more than the value itself does, so the other tags are ignored.
            node.tag = self.resolver.resolve(type(node), node.value, (True, False))
        return node

    def _key(self, parent: MappingNode, node: Node, line: int) -> ScalarNode:
        """Return a key as text, so that a state may be called ``true`` or ``null``."""
        if not isinstance(node, ScalarNode):
            raise self._error(line, "a key must be a plain name.")
        name = well_formed(node.value)
        if len(self._path) == 1:
            section = str(self._path[0])
            # Parsing the rest of a huge section would take seconds.
            if len(parent.value) >= MAX_ENTRIES.get(section, math.inf):
                raise self._error(line, too_many(section), "too_large")
        self._path = (*self._path, name)
        if self._path in self.lines and not self._has_document:
            first = self.lines[self._path]
            raise self._error(
                line,
                f"duplicate key: '{shorten(name)}' is given twice, first on line {first}.",
                "duplicate",
            )
        self.lines[self._path] = line
        tag = _TAG + ("merge" if name == "<<" else "str")
        return ScalarNode(tag, name, node.start_mark, node.end_mark)

    def _error(self, line: int, message: str, code: str = "wrong_form") -> ProblemError:
        return Place(None, self.source, {(): line}, self._path[:3]).error(message, code)


def _runs_on(node: Node) -> bool:
    """Tell whether several lines were folded into one text with two comparisons.

    A list item that is indented too far continues the item before it, with its dash as a minus.
    """
    if not isinstance(node, ScalarNode) or node.end_mark.line == node.start_mark.line:
        return False
    return len(re.findall("[<>≤≥]", node.value)) > 1
