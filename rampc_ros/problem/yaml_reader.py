"""From a YAML 1.2 file, or a caller's dict, to plain JSON values of a bounded size.

The values are assembled from the parser's events. No tag ever constructs an object, keys are
always text, and an alias is charged its full size before it is used.
"""

from __future__ import annotations

import codecs
import math
import numbers
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from rampc_ros.errors import ProblemError
from rampc_ros.problem.schema import MAX_ENTRIES, too_many
from rampc_ros.problem.yaml_node import KeyPath, Place
from rampc_ros.text import shorten

MAX_BYTES = 1_000_000
MAX_NESTING = 16
TOO_LARGE = "is larger than the limit of 1 MB for a problem, counted after aliases expand."
TOO_NESTED = f"is nested more than {MAX_NESTING} levels deep, or contains itself."
_RUNS_ON = (
    "runs on over several lines, with more than one comparison. Start each constraint with '- ' "
    "at the same indentation, and write a <= x <= b on one line."
)

_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_RADIX = re.compile(r"0x[0-9a-fA-F]{1,15}|0o[0-7]{1,20}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_SPACING = re.compile(r"^([ \t]+(?=[^\s#])|)(.*)", re.MULTILINE)
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")
}


def json_number(value: float) -> float | str:
    """Return ``value``, or its YAML spelling where strict JSON has none."""
    if math.isfinite(value):
        return value
    return ".nan" if math.isnan(value) else ".inf" if value > 0 else "-.inf"


def read_text(path: Path, limit: int) -> str:
    """Return a UTF-8, UTF-16 or UTF-32 file's text, reading at most ``limit`` bytes."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > limit:
        raise ProblemError(f"{path}: {TOO_LARGE}")
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ProblemError(f"{path}:{line}: is not UTF-8 text. Save it as UTF-8.") from None


def parse_yaml(text: str, source: str) -> Place:
    """Return the one document in ``text``."""
    if len(text.encode()) > MAX_BYTES:
        raise ProblemError(f"{source}: {TOO_LARGE}")
    # YAML allows a tab between words, but the parser does not. A tab that indents stays an error.
    text = text.replace("\xa0", " ")  # Text pasted from a web page has no-break spaces.
    text = _SPACING.sub(lambda found: found[1] + found[2].replace("\t", " "), text)
    try:
        return _Assembler(YAML(typ="safe", pure=True).parse(text), source).document()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        # The scanner asserts on an unknown %YAML version, and passes a bad \U escape to chr().
        mark = getattr(error, "problem_mark", None)
        where = source if mark is None else f"{source}:{mark.line + 1}"
        reason = shorten(getattr(error, "problem", None) or str(error).split("\n")[0], 160)
        if mark is None and hasattr(error, "position"):
            line = text.count("\n", 0, error.position) + 1
            where = f"{source}:{line}"
        opened = getattr(error, "context_mark", None)
        if opened is not None:
            reason += f" ({getattr(error, 'context', '')} from line {opened.line + 1})"
        if "\\t" in reason:
            reason += ". Indent with spaces, not tabs"
        raise ProblemError(f"{where}: is not valid YAML: {reason}.") from None


def from_mapping(mapping: Any, source: str) -> Place:
    """Return a copy of a caller's mapping as plain values, under the limits of a file."""
    size = 0

    def plain(value: Any, path: KeyPath) -> Any:
        nonlocal size
        size += len(value) + 1 if isinstance(value, str) else 1
        if size > MAX_BYTES or len(path) > MAX_NESTING:
            raise ProblemError(f"{source}: {TOO_LARGE if size > MAX_BYTES else TOO_NESTED}")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, str):
            return _well_formed(value)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, numbers.Real):
            if isinstance(value, int) and abs(value) < 10**18:
                return int(value)
            try:
                return json_number(float(value))
            except OverflowError:
                return "-.inf" if value < 0 else ".inf"
        if isinstance(value, list | tuple):
            return [plain(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            result = {plain(str(k), path): plain(v, (*path, str(k))) for k, v in value.items()}
            if len(result) < len(value):
                raise Place(None, source, {}, path).error("has a key that is given twice.")
            return result
        kind = type(value).__name__
        if isinstance(value, ca.SX | ca.MX | ca.Function):
            kind += ". Give the whole model as one casadi.Function, in place of the equations"
        raise Place(None, source, {}, path).error(f"must be a number or text, but is a {kind}.")

    return Place(plain(mapping, ()), source, {})


def _well_formed(text: str) -> str:
    """Join escaped surrogate pairs, replace lone ones, and spell each accent in one way."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", text)


def _scalar(event: Any) -> Any:
    """Resolve a scalar by YAML 1.2's core schema. Infinities and NaN stay text."""
    text = event.value
    if str(event.tag).endswith(":str") or (event.style and event.tag is None):
        return _well_formed(text)
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _RADIX.fullmatch(text):
        return int(text, 0)
    return json_number(float(text)) if _FLOAT.fullmatch(text) else _well_formed(text)


def _runs_on(event: Any) -> bool:
    """Tell whether lines were folded into one text with two comparisons.

    A list item that is indented too far continues the item before it, with its dash as a minus.
    """
    lines = event.end_mark.line - event.start_mark.line
    return bool(lines > 0 and len(re.findall("[<>≤≥]", event.value)) > 1)


class _Assembler:
    """Builds values from a stream of YAML events."""

    def __init__(self, stream: Iterator[Any], source: str) -> None:
        self._stream = stream
        self._source = source
        self._lines: dict[KeyPath, int] = {}
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._size = 0

    def document(self) -> Place:
        documents: list[Any] = []
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                top = next(self._stream)
                if getattr(top, "value", None) == "":
                    continue
                if documents:
                    raise self._error(event, (), "starts a second document. A file holds one.")
                documents.append(self._value(top, ()))
        # The copy parts aliased values from each other, and bounds their nesting too.
        copy = from_mapping(documents[0] if documents else None, self._source)
        return Place(copy.value, self._source, self._lines)

    def _error(self, event: Any, path: KeyPath, message: str) -> ProblemError:
        source = f"{self._source}:{event.start_mark.line + 1}"
        return Place(None, source, {}, path[:3]).error(message)

    def _charge(self, size: int, event: Any) -> None:
        self._size += size
        if self._size > MAX_BYTES:
            raise self._error(event, (), TOO_LARGE)

    def _value(self, event: Any, path: KeyPath) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                message = f"the alias *{shorten(event.anchor)} has no finished anchor before it."
                raise self._error(event, path, message)
            value, size = self._anchors[event.anchor]
            self._charge(size, event)
            return value
        if len(path) > MAX_NESTING:
            raise self._error(event, path, TOO_NESTED)
        if event.tag is not None and str(event.tag) not in _PLAIN_TAGS:
            raise self._error(event, path, f"the tag '{shorten(str(event.tag))}' is not allowed.")
        before = self._size
        self._charge(len(getattr(event, "value", "")) + 1, event)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
            if path[:1] == ("constraints",) and _runs_on(event):
                raise self._error(event, path, _RUNS_ON)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(path)
        else:
            value = self._mapping(path)
        if event.anchor is not None:
            self._anchors[event.anchor] = (value, self._size - before)
        return value

    def _sequence(self, path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            self._lines[(*path, len(items))] = event.start_mark.line + 1
            items.append(self._value(event, (*path, len(items))))
        return items

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        result: dict[str, Any] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, path, "a key must be a plain name.")
            self._value(event, path)
            key = _well_formed(event.value)
            here = (*path, key)
            if here in self._lines:
                first = self._lines[here]
                message = f"duplicate key: '{shorten(key)}' is given twice, first on line {first}."
                raise self._error(event, here, message)
            self._lines[here] = event.start_mark.line + 1
            value = self._value(next(self._stream), here)
            if key != "<<":
                result[key] = value
                # Stop now: parsing the rest of a huge section would take seconds.
                if len(path) == 1 and len(result) > MAX_ENTRIES.get(str(path[0]), math.inf):
                    raise self._error(event, path, too_many(str(path[0])))
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self._error(event, path, "'<<' can only merge a mapping.")
                result.update({k: v for k, v in merged.items() if k not in result})
        return result
