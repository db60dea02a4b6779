"""The problem files that ``rampc new`` writes."""
