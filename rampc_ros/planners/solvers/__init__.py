"""Optimal control problems in stages, and their solvers."""
