"""Text that is safe to show, hints for misspelt words, and JSON that is safe to parse."""

from __future__ import annotations

import difflib
import json
import math
import os
import unicodedata
from collections.abc import Iterable, Mapping

_DIRECTION_MARKS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """Spell out every character that could steer a terminal. Line breaks stay."""
    return "".join(
        ascii(char)[1:-1]
        if char in _DIRECTION_MARKS or (char != "\n" and unicodedata.category(char) in ("Cc", "Cs"))
        else char
        for char in text
    )


def shorten(text: str, length: int = 80) -> str:
    """Return ``text`` on one line of at most ``length`` printable characters."""
    line = " ".join(text[: 4 * length].split())
    if len(line) > length or len(text) > 4 * length:
        line = line[: length - 3] + "..."
    return "".join(char if char.isprintable() else "?" for char in line)


def nearest(word: str, choices: Iterable[str], *, cutoff: float = 0.6) -> str | None:
    """Return the choice most like ``word``, if their likeness, from 0 to 1, reaches ``cutoff``."""
    by_folded = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(word[:100].casefold(), list(by_folded)[:2000], 1, cutoff)
    return by_folded[found[0]] if found else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the `nearest` of ``choices``, or else lists them."""
    names = list(dict.fromkeys(choices))
    match = nearest(word, names)
    if match is not None:
        return f"Did you mean '{shorten(match)}'?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {shorten(', '.join(names), 300)}."


def strict_json(value: object, indent: int | None = 2) -> str:
    """Return JSON that any parser reads: ASCII only, with null for NaN and infinities."""

    def plain(item: object) -> object:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, Mapping):
            return {str(key): plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(value), indent=indent, allow_nan=False, default=os.fspath)
