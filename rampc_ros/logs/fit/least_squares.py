"""A first estimate of the parameters, from priors of any width."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.fit.step_model import StepModel, least_residuals
from rampc_ros.logs.fit.steps import Steps
from rampc_ros.logs.fit.windows import Windows
from rampc_ros.problem.types import Variables

#: So many points of the prior are tried, and the search starts from the best few.
TRIED, STARTS = 32, 3
_UNDEFINED = 1e30


class LeastSquares:
    """Minimises the product of the equations' rms residuals, which needs no weights."""

    def __init__(self, model: StepModel, steps: Steps, length: float) -> None:
        self._model, self._steps, self._windows = model, steps, Windows(steps, length)
        self._prior = model.problem.parameters

    def search(self) -> Array:
        """Return the best parameters that several starts lead to."""
        points = sorted(_points(self._prior), key=self.cost)
        best = min(map(self.improve, points[:STARTS]), key=self.cost)
        undefined = ~np.isfinite(self._model.residuals(self._steps, best)[0]).all(axis=1)
        if undefined.any():
            time = self._steps.time[undefined.argmax()]
            raise InputError(f"The equations are undefined for the log's values at {time:.6g} s.")
        return best

    def improve(self, theta: Array, rounds: int = 2, evaluations: int = 30) -> Array:
        """Return the local minimum near ``theta``. Each round weights the equations anew."""
        lower, width = self._prior.lower, self._prior.upper - self._prior.lower
        for _ in range(rounds if len(theta) else 0):
            scale = self.sizes(theta)
            slopes: Array = np.empty(0)

            def residuals(share: Array, scale: Array = scale) -> Array:
                nonlocal slopes
                values, slopes = self._summed(lower + share * width)
                slopes = (slopes * width / scale[:, None]).reshape(values.size, -1)
                return (values / scale).ravel()

            # The solver asks for the derivatives only at the point that it evaluated last.
            answer = least_squares(
                residuals,
                np.clip((theta - lower) / width, 0, 1),
                lambda _: slopes,  # noqa: B023
                bounds=(0, 1),
                x_scale="jac",
                ftol=1e-4,
                max_nfev=evaluations,
            )
            theta = lower + answer.x * width
        return theta

    def sizes(self, theta: Array) -> Array:
        """Return each equation's rms residual."""
        values, slopes = self._summed(theta)
        least = least_residuals(self._model.problem, self._steps, slopes)
        return np.sqrt(np.mean(values**2, axis=0)) + least

    def cost(self, theta: Array) -> float:
        return float(np.log(self.sizes(theta)).sum())

    def _summed(self, theta: Array) -> tuple[Array, Array]:
        values, slopes = self._model.residuals(self._steps, theta)
        values = np.clip(np.nan_to_num(values, nan=_UNDEFINED), -_UNDEFINED, _UNDEFINED)
        slopes = np.clip(np.nan_to_num(slopes), -_UNDEFINED, _UNDEFINED)
        return self._windows.sums(values), self._windows.sums(slopes)


def _points(prior: Variables) -> list[Array]:
    """Return points of the prior. Half of them crowd towards zero, as wide priors call for."""
    shares = np.random.default_rng(0).random((TRIED, len(prior)))
    width, small = prior.upper - prior.lower, np.clip(0, prior.lower, prior.upper)
    even = prior.lower + shares * width
    crowded = small + (even - small) * 1e-4 ** np.random.default_rng(1).random(shares.shape)
    return [prior.centre, *even[::2], *crowded[1::2]]
