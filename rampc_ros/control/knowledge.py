"""What the controller knows of the parameters, and the evidence that contradicts it."""

from __future__ import annotations

import numpy as np

from rampc_ros.core.arrays import Array, frozen
from rampc_ros.core.reasons import Cause, Reason
from rampc_ros.estimation.bounds import Bounds
from rampc_ros.estimation.sets import ParameterSet, prior_set
from rampc_ros.problem.types import Problem


def _contradiction(code: str, evidence: str) -> Cause:
    return Cause(
        Reason.CONTRADICTED,
        code,
        f"The data contradict the model: {evidence}. A disturbance, noise or latency bound is too "
        "small, or the prior or an equation is wrong.{hint} Learning starts again from the prior.",
    )


LEFT_TUBE = _contradiction("left_tube", "the state left the tube")
_NO_PARAMETER = _contradiction("no_parameter", "no parameter in the set explains the last samples")
_DISJOINT_BOUNDS = _contradiction("disjoint", "the estimator's bounds miss the controller's own")


class Knowledge:
    """The controller's own parameter set, which the estimator's bounds can only narrow.

    Attributes:
        parameters: The set in force.
        lower, upper, estimate: Its bounds within the prior, and the best guess between them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, prior = problem, problem.parameters
        self.parameters = prior_set(problem)
        self.lower, self.upper, self.estimate = prior.lower, prior.upper, prior.centre

    def forget(self, estimate: Array) -> None:
        """Go back to the prior, with this best guess."""
        self._use(prior_set(self._problem), estimate)

    def drift(self, samples: int) -> None:
        """Widen the set by the drift of this many samples."""
        self._use(self.parameters.widened(samples), self.estimate)

    def learn(self, bounds: Bounds | None, age: int) -> Cause | None:
        """Go on by one sample, with bounds ``age`` samples old. Return any contradiction."""
        current = self.parameters.widened() if self.parameters.drifts else self.parameters
        if bounds is None:
            self._use(current, self.estimate)
        elif not bounds.consistent:
            return _NO_PARAMETER
        elif (narrowed := current.narrowed(bounds, age)) is None:
            return _DISJOINT_BOUNDS
        else:
            self._use(narrowed, bounds.parameter_estimate)
        return None

    def _use(self, parameters: ParameterSet, estimate: Array) -> None:
        """Put a parameter set in force, with the point estimate clipped to it."""
        if parameters is not self.parameters:
            self.parameters, prior = parameters, self._problem.parameters
            self.lower = frozen(np.maximum(parameters.lower, prior.lower))
            self.upper = frozen(np.minimum(parameters.upper, prior.upper))
        elif estimate is self.estimate:
            return
        # fmax and fmin drop a NaN that came over a topic.
        self.estimate = estimate = np.fmin(np.fmax(estimate, self.lower), self.upper)
        estimate.setflags(write=False)
