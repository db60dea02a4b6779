"""The paper's scheme as a kind of tube: how its designs are made, read and verified."""

from __future__ import annotations

from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.ellipsoid.offline.choices import open_choices
from rampc_ros.ellipsoid.storage import from_document
from rampc_ros.ellipsoid.verification import verify
from rampc_ros.errors import DesignError, ProblemError
from rampc_ros.model.sampled import sampled_model
from rampc_ros.planning.design import Progress
from rampc_ros.problem.types import Problem

__all__ = ["from_document", "synthesize", "verify"]


def synthesize(problem: Problem, progress: Progress) -> EllipsoidDesign:
    """Search for a design and prove it, or raise a ``DesignError`` that says what is to blame."""
    # Reading a design file must not load the semidefinite solver.
    from rampc_ros.ellipsoid.offline.procedure import find_design

    choices = open_choices(problem)
    progress("Bounding the model error")
    try:
        model = sampled_model(problem)
    except ProblemError as error:
        raise DesignError(str(error)) from None
    return find_design(ScaledDynamics(problem, model), choices, progress)
