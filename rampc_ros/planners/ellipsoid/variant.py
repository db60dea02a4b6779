"""What tubes and terminal sets share: a name, and what they have to say about a design."""

from __future__ import annotations

from typing import ClassVar


class Variant:
    """A tube or a terminal set.

    A design is normally explained, and a refusal diagnosed, by the share of the room that its tube
    needs. A variant for which that figure says little overrides the two methods below.
    """

    name: ClassVar[str]

    def explanation(self) -> list[str]:
        """Describe this part of a design that holds."""
        return []

    def obstacle(self) -> str:
        """Say why this part admits no design. An empty string leaves that to the diagnosis."""
        return ""
