"""Pass another source's command on if it is safe. Otherwise send a safe command near it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rampc_ros.core.arrays import Array, as_vector, frozen
from rampc_ros.costs.targets import Targets
from rampc_ros.problem.types import Problem


class Filter:
    """The safety filter's cost.

    Args:
        desired_input: One value for each input, in its own unit. It may break the input limits.

    Raises:
        InputError: for a wrong size or a number that is not finite.
    """

    def __init__(self, problem: Problem, desired_input: ArrayLike) -> None:
        desired = as_vector(desired_input, problem.inputs.names, "The desired input")
        self._targets = Targets(frozen([[np.nan] * len(problem.target_names)]), frozen(desired))

    def targets(self, time: float, state: Array, predicted: Array | None = None) -> Targets:
        return self._targets
