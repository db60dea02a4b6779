"""Arithmetic text to postfix form, by the shunting-yard method. Nothing is ever executed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from rampc_ros.core.text import shorten

MAX_DEPTH = 200
TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} on expression depth"

# Combining marks belong to a name, so that a dotted Greek letter is one.
NAME = re.compile(r"[^\W\d][\w\u0300-\u036f]*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})(?P<call>\s*\()?|(?P<sign>\*\*|\S)"
)
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "unary": 3, "^": 4}
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "·": "*", "×": "*"}


class ExpressionError(Exception):
    """An expression is malformed. The caller knows where it stands, and says so."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason if reason.endswith((".", "?")) else f"{reason}.")


class Token(NamedTuple):
    """One postfix instruction.

    ``kind`` is number, name, call, unary or binary (or, while parsing, a bracket). ``start`` and
    ``end`` span its text, and ``depth`` counts the brackets, signs and powers open around it.
    """

    kind: str
    text: str
    start: int
    end: int
    operands: int = 0
    depth: int = 0


def parse(text: str) -> list[Token]:
    """Return ``text`` in postfix order. Powers bind tightest and group to the right."""
    parser = _Parser()
    wants_value = True
    for token in _tokens(text):
        wants_value = parser.value(token) if wants_value else parser.operator(token)
    if wants_value:
        raise ExpressionError("ends where a value should follow" if text.strip() else "is empty")
    parser.flush(0)
    if parser.pending:
        raise ExpressionError(f"the '(' at column {parser.pending[-1].end} is never closed")
    return parser.output


def _tokens(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        word = match["name"] or _SPELLINGS.get(match[0], match[0])
        yield Token(match.lastgroup or "sign", word, match.start(), match.end())


def _unexpected(token: Token, hint: str) -> ExpressionError:
    word = shorten(token.text, 30)
    return ExpressionError(f"unexpected '{word}' at column {token.start + 1}: {hint}")


class _Parser:
    """Each method takes one token and returns whether a value must come next."""

    def __init__(self) -> None:
        self.output: list[Token] = []
        self.pending: list[Token] = []

    @property
    def _depth(self) -> int:
        return self.pending[-1].depth if self.pending else 0

    def _open(self, token: Token, kind: str, operands: int) -> None:
        depth = self._depth + (kind != "binary" or token.text == "^")
        if depth > MAX_DEPTH:
            raise ExpressionError(TOO_DEEP)
        self.pending.append(token._replace(kind=kind, operands=operands, depth=depth))

    def flush(self, precedence: int) -> None:
        """Emit the waiting operators that bind at least as tightly as ``precedence``."""
        while self.pending and (top := self.pending[-1]).kind in ("unary", "binary"):
            if _PRECEDENCE["unary" if top.kind == "unary" else top.text] < precedence:
                break
            self.output.append(self.pending.pop())

    def value(self, token: Token) -> bool:
        if token.kind in ("number", "name"):
            self.output.append(token._replace(depth=self._depth))
            return False
        if token.kind == "call":
            self._open(token, "call", 1)
        elif token.text == "(":
            self._open(token, "bracket", 1)
        elif token.text in ("+", "-"):
            self._open(token, "unary", 1)
        else:
            raise _unexpected(token, "a number, a name or '(' should stand here")
        return True

    def operator(self, token: Token) -> bool:
        if token.kind != "sign" or token.text == "(":
            raise _unexpected(token, "an operator such as '*' is missing before it")
        if token.text in _PRECEDENCE:
            self.flush(_PRECEDENCE[token.text] + (token.text == "^"))
            self._open(token, "binary", 2)
            return True
        if token.text not in (")", ","):
            raise _unexpected(token, "the operators are + - * / ^ and **")
        self.flush(0)
        opened = self.pending.pop() if self.pending else None
        if token.text == ",":
            if opened is None or opened.kind != "call":
                raise _unexpected(token, "a comma only separates a function's arguments")
            self.pending.append(opened._replace(operands=opened.operands + 1))
            return True
        if opened is None:
            raise _unexpected(token, "no bracket is open")
        self.output.append(opened._replace(end=token.end))
        return False
