"""Bounds that hold over a whole box, by outward-rounded interval arithmetic."""
