"""The paper's scheme as a kind of tube: how its designs are made, read and verified."""

from __future__ import annotations

from rampc_ros.planners.design import Progress
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.storage import from_document
from rampc_ros.planners.ellipsoid.verification import verify
from rampc_ros.problem.types import Problem

__all__ = ["from_document", "synthesize", "verify"]


def synthesize(problem: Problem, progress: Progress) -> EllipsoidDesign:
    """Search for a design and prove it, or raise a ``DesignError`` that says what is to blame."""
    # The search needs SciPy and the interval prover, which reading a design file does without.
    from rampc_ros.planners.ellipsoid.offline.attempts import design_or_advice

    return design_or_advice(problem, progress)
