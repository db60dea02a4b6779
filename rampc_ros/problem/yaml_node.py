"""A value of a problem file together with where it stands, so that an error can say so."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rampc_ros.core.errors import ProblemError
from rampc_ros.core.text import shorten, suggestion

KeyPath = tuple[str | int, ...]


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
    def given(self) -> bool:
        return self.value is not None

    def error(self, message: str) -> ProblemError:
        """Return the refusal of this value, headed by its file, line and keys."""
        known = (self.path[:n] for n in range(len(self.path), 0, -1))
        line = next((self.lines[path] for path in known if path in self.lines), None)
        where = self.source if line is None else f"{self.source}:{line}"
        return ProblemError(": ".join(filter(None, (where, self.label, message))))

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
                raise self[key].error(f"unknown {what} '{shorten(key, 40)}'. {hint}")
        return [self[key] for key in self.value]

    def items(self) -> list[Place]:
        """Return the items of a list. A mapping's values, or a lone text, count as one too."""
        if isinstance(self.value, list):
            return [replace(self, value=v, path=(*self.path, i)) for i, v in enumerate(self.value)]
        return [self] if isinstance(self.value, str) else self.entries()

    def required(self, hint: str = "") -> Place:
        if not self.given:
            raise self.error(f"is missing. {hint}".strip())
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
            raise self.error(f"{describe(word)} is not a choice. {suggestion(word, choices)}")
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
            raise self.error(f"must be from 1 to the limit of {most}, but is {value}.")
        return int(value)
