"""The search for a zonotope design's settings, and the advice when there are none."""
