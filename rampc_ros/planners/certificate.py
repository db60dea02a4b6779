"""What a design claims: each assumption with its margin, and the theorems that follow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

#: The words for a certificate with ``guessed`` states.
GUESSED = (
    "There is no guarantee, because nothing bounds the unmeasured state '{state}'. "
    "Give it both a min and a max."
)


@dataclass(frozen=True)
class Condition:
    """One assumption of the theory. Where it is an inequality, ``margin`` is its slack."""

    name: str
    statement: str
    holds: bool
    margin: float | None = None

    @classmethod
    def below(cls, name: str, formula: str, value: float, bound: float) -> Condition:
        """State that ``formula``, whose value is ``value``, lies below ``bound``."""
        margin = float(bound - value) if math.isfinite(bound - value) else None
        return cls(name, f"{formula} = {value:.6g} < {bound:.6g}", bool(value < bound), margin)


@dataclass(frozen=True)
class Certificate:
    """The result of checking a design against the theory.

    Attributes:
        conditions: What was checked.
        theorems: What follows if every condition holds, and what does not.
        sampled: The constants whose bound is the largest value seen, not a proof.
        recursively_feasible: Whether a first plan implies a plan at every later sample.
        between_samples: Whether the limits hold between sample instants too.
        claims_nothing: Whether the design is one that promises nothing, as with ``tube: none``.
        guessed: The unmeasured states whose range is neither given nor proved.
    """

    conditions: tuple[Condition, ...]
    theorems: tuple[str, ...] = ()
    sampled: tuple[str, ...] = ()
    recursively_feasible: bool = False
    between_samples: bool = False
    claims_nothing: bool = False
    guessed: tuple[str, ...] = ()

    @classmethod
    def none(cls, *remarks: str) -> Certificate:
        """Return the certificate of a design that promises nothing, with sentences that say so."""
        return cls((), remarks, claims_nothing=True)

    @property
    def failures(self) -> tuple[Condition, ...]:
        return tuple(condition for condition in self.conditions if not condition.holds)

    @property
    def level(self) -> str:
        """``proved``, ``sampled``, ``none`` or ``failed``."""
        if self.failures:
            return "failed"
        if self.claims_nothing:
            return "none"
        return "sampled" if self.sampled else "proved"

    @property
    def guaranteed(self) -> bool:
        """Whether a checked plan from this design carries the guarantee."""
        return self.level == "proved" and self.recursively_feasible and not self.guessed

    def failing(self, *conditions: Condition) -> Certificate:
        """Return this certificate with conditions that do not hold, and so with no theorem."""
        return Certificate((*conditions, *self.conditions), (), self.sampled, False)

    def to_json(self) -> dict[str, object]:
        return {
            "level": self.level,
            "recursively_feasible": self.recursively_feasible,
            "guaranteed": self.guaranteed,
            "between_samples": self.between_samples,
            "conditions": [dict(vars(condition)) for condition in self.conditions],
            "sampled": list(self.sampled),
            "theorems": list(self.theorems),
        }

    def overclaims(self, stated: Mapping[str, object]) -> list[str]:
        """Name what ``stated``, a certificate in JSON, claims beyond this one."""
        # A file that claims a guarantee on a guessed range still opens. Its steps name that state.
        flags = ("guaranteed",) * (not self.guessed) + ("recursively_feasible", "between_samples")
        found = [flag for flag in flags if stated.get(flag) and not getattr(self, flag)]
        return ["proved"] * (stated.get("level") == "proved" != self.level) + found

    def text(self) -> str:
        lines = [f"Certificate: {self.level}"]
        width = max((len(condition.name) for condition in self.conditions), default=0)
        for condition in self.conditions:
            mark = "ok    " if condition.holds else "FAILED"
            margin = "" if condition.margin is None else f" (margin {condition.margin:.3g})"
            lines.append(f"  {mark} {condition.name:<{width}}  {condition.statement}{margin}")
        if self.sampled:
            lines.append(
                f"Sampled, not proved, so there is no guarantee: {', '.join(self.sampled)}"
            )
        guesses = (GUESSED.format(state=name) for name in self.guessed)
        return "\n".join([*lines, *self.theorems, *guesses])
