"""A problem's document as plain JSON values, each with its place, so that an error can name it."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from rampc_ros.core.errors import ProblemError
from rampc_ros.core.text import shorten, suggestion
from rampc_ros.problem.schema import MAX_BYTES, MAX_NESTING

KeyPath = tuple[str | int, ...]
TOO_LARGE = "is larger than the limit of 1 MB for a problem, counted after aliases expand."
TOO_NESTED = f"is nested more than {MAX_NESTING} levels deep, or contains itself."


def describe(value: Any) -> str:
    """Name a value as the file shows it."""
    if value is None:
        return "empty"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return f"'{shorten(str(value).lower() if isinstance(value, bool) else str(value), 40)}'"


@dataclass(frozen=True)
class Place:
    """One value, its keys from the top of the document, and the line of each key."""

    value: Any
    source: str
    lines: Mapping[KeyPath, int]
    path: KeyPath = ()

    @property
    def label(self) -> str:
        """The keys that lead here, such as ``states.q.min`` or ``constraints[1]``."""
        parts = (f"[{k + 1}]" if isinstance(k, int) else f".{shorten(k, 40)}" for k in self.path)
        return "".join(parts).removeprefix(".")

    @property
    def key(self) -> str:
        return str(self.path[-1])

    @property
    def keys(self) -> list[str]:
        """The keys of a mapping, in order. In a section of variables, these are their names."""
        return [entry.key for entry in self.entries()]

    @property
    def given(self) -> bool:
        return self.value is not None

    def error(self, message: str, code: str = "wrong_form") -> ProblemError:
        """Return the refusal of this value, which is headed by its file, line and keys."""
        known = (self.path[:n] for n in range(len(self.path), -1, -1))
        line = next((self.lines[path] for path in known if path in self.lines), None)
        where = self.source if line is None else f"{self.source}:{line}"
        values = {"file": self.source, "line": line, "key": self.label, "value": self.value}
        return ProblemError(
            ": ".join(filter(None, (where, self.label, message))), code=code, **values
        )

    def __getitem__(self, key: str) -> Place:
        value = self.value.get(key) if isinstance(self.value, dict) else None
        return replace(self, value=value, path=(*self.path, key))

    def entries(self, allowed: Sequence[str] | None = None, what: str = "key") -> list[Place]:
        """Return the entries of a mapping, refusing any key that is not ``allowed``."""
        if not self.given:
            return []
        if not isinstance(self.value, dict):
            raise self.error(f"must be a mapping of 'key: value', but is {describe(self.value)}.")
        for key in self.value:
            if allowed is not None and key not in allowed:
                hint = suggestion(key, allowed)
                if ":" in key:
                    hint = "Put a space after the colon."
                elif key.isdecimal() and self.value[key] is None:
                    hint = "Write numbers with a decimal point, not a comma."
                elif key.count(")") > key.count("("):
                    hint = "Between { and }, put quotes round an expression that holds a comma."
                raise self[key].error(
                    f"unknown {what} '{shorten(key, 40)}'. {hint}", "unknown_name"
                )
        return [self[key] for key in self.value]

    def items(self) -> list[Place]:
        """Return the items of a list. A mapping's values, or a lone text, count as one too."""
        if isinstance(self.value, list):
            return [replace(self, value=v, path=(*self.path, i)) for i, v in enumerate(self.value)]
        return [self] if isinstance(self.value, str) else self.entries()

    def required(self, hint: str = "") -> Place:
        if not self.given:
            raise self.error(f"is missing. {hint}".strip(), "missing")
        return self

    def text(self, default: str = "") -> str:
        if not self.given:
            return default
        if isinstance(self.value, dict | list):
            raise self.error(f"must be text, but is {describe(self.value)}.")
        return str(self.value).lower() if isinstance(self.value, bool) else str(self.value)

    def flag(self, *, default: bool = False) -> bool:
        if self.given and not isinstance(self.value, bool):
            raise self.error(f"must be true or false, but is {describe(self.value)}.")
        return bool(self.value) if self.given else default

    def choice(self, choices: Sequence[str]) -> str:
        """Return one of ``choices``. The first is the default."""
        word = self.text(choices[0])
        if word not in choices:
            raise self.error(
                f"{describe(word)} is not a choice. {suggestion(word, choices)}", "unknown_name"
            )
        return word

    def count(self, most: int) -> int | None:
        """Return a whole number from 1 to ``most``, or None if there is none."""
        if not self.given:
            return None
        value = self.value
        if isinstance(value, str) and value.isdecimal():
            value = int(value[:19])
        if type(value) not in (int, float) or value != int(value):
            raise self.error(f"must be a whole number, but is {describe(value)}.")
        if not 1 <= value <= most:
            raise self.error(
                f"must be from 1 to the limit of {most}, but is {value}.", "out_of_range"
            )
        return int(value)


def from_mapping(mapping: object, source: str) -> Place:
    """Return a copy of a caller's mapping as plain values, under the limits of a file."""
    size = 0

    def plain(value: object, path: KeyPath) -> object:
        nonlocal size
        size += len(value) + 1 if isinstance(value, str) else 1
        if size > MAX_BYTES or len(path) > MAX_NESTING:
            raise ProblemError(
                f"{source}: {TOO_LARGE if size > MAX_BYTES else TOO_NESTED}",
                code="too_large",
                file=source,
            )
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, str):
            return well_formed(value)
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, numbers.Real):
            if isinstance(value, int) and abs(value) < 10**18:
                return int(value)
            try:
                number = float(value)
            except OverflowError:
                number = -math.inf if value < 0 else math.inf
            # Strict JSON has no such numbers, so they keep their YAML spelling.
            return number if math.isfinite(number) else re.sub("inf|nan", r".\g<0>", str(number))
        if isinstance(value, list | tuple):
            return [plain(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, Mapping):
            result = {plain(str(k), path): plain(v, (*path, str(k))) for k, v in value.items()}
            if len(result) < len(value):
                raise Place(None, source, {}, path).error(
                    "has a key that is given twice.", "duplicate"
                )
            return result
        kind = type(value).__name__
        if callable(value) or isinstance(value, ca.SX | ca.MX):
            kind += ". Give the whole model as one casadi.Function, in place of the equations"
        raise Place(None, source, {}, path).error(f"must be a number or text, but is a {kind}.")

    return Place(plain(mapping, ()), source, {})


def well_formed(text: str) -> str:
    """Join escaped surrogate pairs, replace lone ones, and spell each accent in one way."""
    text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", text)
