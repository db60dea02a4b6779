"""What tubes and terminal sets share: a name, and their own account of a design."""

from __future__ import annotations

from typing import ClassVar


class Variant:
    """The design explains itself by the tube's ratio. A variant speaks up where that misleads."""

    name: ClassVar[str]

    def explanation(self) -> list[str]:
        """Describe this part of a design that holds."""
        return []

    def obstacle(self) -> str:
        """Say why this part admits no design, or nothing to leave that to the diagnosis."""
        return ""
