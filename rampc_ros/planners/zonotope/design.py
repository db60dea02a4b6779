"""The designs of ``tube: zonotope`` and ``tube: none``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.model.forecast import promised_indices
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.planners.design import Design
from rampc_ros.planners.document import Document
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.online.planner import ZonotopePlanner
from rampc_ros.planners.zonotope.online.soft import SoftPlanner
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.problem.types import Problem
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.unmeasured import unmeasured_ranges

FIRST_PLAN = "first plan"

_ENDINGS = {
    Ending.REST: "with no input the state stands still, so a plan may end with none",
    Ending.COAST: "with no input the plant coasts to a stop, and each plan proves how far",
    Ending.IDLE: "with no input some states stand still, and each plan proves that the rest settle",
    Ending.CYCLE: "each plan ends in a set that its last feedback is proved to return to",
}


@dataclass(frozen=True, eq=False)
class _PlannedDesign(Design):
    """What the two designs share: a problem, and the settings of its optimiser."""

    _problem: Problem
    settings: Settings
    explanation: tuple[str, ...] = ()

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def nominal(self) -> NominalModel:
        return nominal_model(self.problem)

    @cached_property
    def P(self) -> Array:
        """The matrix of the norm that counts each state in units of its typical size."""
        return frozen(np.diag(self.settings.scales[: len(self.problem.states)] ** -2.0))

    def feedback(self, x: ArrayLike, z: ArrayLike, v: ArrayLike) -> Array:
        """Return the input of the regulator that holds the plant at state ``z`` with input ``v``.

        A plan has its own gains for each stage, which follow its trajectory.
        """
        states, inputs = self.problem.states.names, self.problem.inputs.names
        x, z, v = as_vector(x, states, "x"), as_vector(z, states, "z"), as_vector(v, inputs, "v")
        optimiser = Optimiser(self.nominal, self.settings.scales)
        held = optimiser.holding(z, v, self.problem.parameters.centre, self.settings.weights)
        return v + held.feedback[0, :, : len(x)].dot(x - z)

    def entries(self) -> Document:
        return self.settings.to_json()


class ZonotopeDesign(_PlannedDesign):
    """The verifier proves each plan as it is made, so the guarantee rests on no number in here."""

    tube_name = "zonotope"

    def planner(self) -> ZonotopePlanner:
        return ZonotopePlanner(self.nominal, self.settings)

    def summary(self) -> Document:
        entries = self.entries()
        return {
            **super().summary(),
            **{k: entries[k] for k in ("ending", "substeps", "columns", "pieces", "correlated")},
        }

    @cached_property
    def certificate(self) -> Certificate:
        model, ending = self.nominal.reach, self.settings.ending
        possible = ending.suits(model)
        trim_point = describe_state(self.problem, self.settings.trim_point)
        conditions: tuple[Condition, ...] = (
            Condition("model", "the verifier encloses every operation, round-off included", True),
            Condition("ending", _ENDINGS[ending], possible),
            Condition(FIRST_PLAN, f"a plan from {trim_point} passes for the whole prior", True),
        )
        if model.body and not (shape := model.body.footprint).is_round:
            taken = "is concave, so its convex hull is" if shape.concave else "is convex, and is"
            conditions += (Condition("footprint", f"the polygon {taken} kept clear", True),)
        if not possible:
            return Certificate(conditions)
        continuous = self.problem.kind == "continuous"
        when = "at all times" if continuous else "at every sample"
        theorem = (
            "While the model holds: once a plan has passed, a proved input exists at every later "
            f"sample. The limits and constraints on the state hold {when}. Those that involve an "
            "input hold for each command, with the state at its sample instant."
        )
        theorems = theorem, *_assumptions(self.problem, self.settings.lateness)
        guessed = unmeasured_ranges(self.problem).guessed
        return Certificate(conditions, theorems, (), True, continuous, guessed=guessed)


def describe_state(problem: Problem, values: Array) -> str:
    """Name each state's value, given those first in an array."""
    states = zip(problem.states.names, values, strict=False)
    return ", ".join(f"{name} = {round(value, 6) + 0:.3g}" for name, value in states)


def _assumptions(problem: Problem, lateness: float) -> Iterator[str]:
    """State what the theorem takes for granted beyond the numbers in the problem file."""
    if np.isfinite(lateness):
        yield (
            f"Assumed: no state is measured more than {lateness:.3g} s after its instant, since a "
            "longer delay makes the tube too wide. A step that is measured later has no guarantee."
        )
    for index in promised_indices(problem):
        name = problem.disturbances[index].name
        yield f"Assumed: '{name}' keeps to its forecast_error for every forecast that is given."
    for state, least, most in zip(problem.states, *unmeasured_ranges(problem)[:2], strict=True):
        if not state.measured:
            yield (
                f"Assumed: '{state.name}' lies between {least:g} and {most:g} whenever its "
                "estimate starts again, as after a reset or a gap."
            )


class SoftDesign(_PlannedDesign):
    """Adaptive MPC with soft state limits. It has no tube, and promises nothing."""

    tube_name = "none"

    def planner(self) -> SoftPlanner:
        return SoftPlanner(self.nominal, self.settings)

    @property
    def certificate(self) -> Certificate:
        return Certificate.none(
            "There is no tube, so nothing is guaranteed. Commands keep their limits, and the "
            "optimiser tries to keep the others for the estimated parameters."
        )
