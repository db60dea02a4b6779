"""Designs and planners for each kind of tube, the choice between them, and design files."""
