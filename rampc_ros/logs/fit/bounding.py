"""Bounds on the disturbances and the parameters, from the windows of one length.

They come from linear programs. Each window and equation gives |r + Gz| ≤ allowance + gains·b,
where the parameters are z in [−1, 1] and b holds the disturbances' bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.cutting_planes import ROWS_PER_PASS, TOLERANCE, minimise
from rampc_ros.logs.fit.disturbances import DisturbanceTerm, gains
from rampc_ros.logs.fit.step_model import StepModel, least_residuals
from rampc_ros.logs.fit.transitions import Transitions, Windows

#: The half-width of the box round the estimate of least squares, in standard errors.
STANDARD_ERRORS = 4
#: A disturbance that does this share of what noise and latency may do can go unseen, so it is
#: assumed.
UNSEEN = 0.25
#: A term in reserve is used only if it saves this many times the width that it adds.
RESERVE_PRICE = 10.0
#: Each of this many parts of the data is held out in turn, to check the bounds of the others.
FOLDS = 4
#: The most linearisations of a program. An affine model needs one, and others seldom over two.
RELINEARISATIONS = 4


@dataclass(frozen=True, eq=False)
class Rows:
    """Those inequalities, by window and equation, in units of each equation's typical residual."""

    residuals: Array
    slopes: Array
    allowance: Array
    gains: Array

    def only(self, windows: NDArray[np.bool_]) -> Rows:
        return Rows(*(values[windows] for values in vars(self).values()))

    def widths(self, bounds: Array) -> Array:
        return self.allowance + self.gains @ bounds

    def smallest_bounds(
        self, prices: Array, least: Array, box: Array
    ) -> tuple[Array, Array] | None:
        """Return the z within ``box`` and the b ≥ ``least`` of least cost, if there are any."""
        unit = self.gains.max(axis=(0, 1), initial=0) + 1e-300
        scaled = replace(self, gains=self.gains / unit)
        limits = [*map(tuple, box), *((low, None) for low in least * unit)]
        point = scaled._solve(np.r_[np.zeros(len(box)), prices / unit], limits)
        return None if point is None else (point[: len(box)], point[len(box) :] / unit)

    def smallest_factor(self, bounds: Array, box: Array) -> float:
        """Return by how much all widths must be multiplied for some z in ``box`` to fit."""
        rows = replace(self, allowance=0 * self.allowance, gains=self.widths(bounds)[..., None])
        found = rows.smallest_bounds(np.ones(1), np.zeros(1), box)
        return np.inf if found is None else found[1].item()

    def extreme(self, direction: Array, bounds: Array, box: Array) -> Array | None:
        """Return the z in ``box`` that fits these bounds and lies farthest in a direction."""
        rows = replace(self, allowance=self.widths(bounds), gains=self.gains[..., :0])
        return rows._solve(-direction, [*map(tuple, box)])

    def confidence_box(self, overlap: float) -> tuple[Array, Array]:
        """Return the corners of a box around the z of least squares, some standard errors wide.

        Args:
            overlap: How many of the windows share each step.
        """
        slopes = self.slopes.reshape(self.residuals.size, -1) / np.sqrt(overlap)
        inverse = np.linalg.pinv(np.vstack([slopes, np.eye(slopes.shape[1])]))
        z = -inverse[:, : len(slopes)] @ self.residuals.ravel() / np.sqrt(overlap)
        reach = STANDARD_ERRORS * np.linalg.norm(inverse, axis=1)
        return z - reach, z + reach

    def _solve(self, cost: Array, limits: list[tuple[float | None, ...]]) -> Array | None:
        count = self.residuals.size
        slopes, gains = self.slopes.reshape(count, -1), self.gains.reshape(count, -1)
        residuals, allowance = self.residuals.ravel(), self.allowance.ravel()
        sides = (np.c_[sign * slopes, -gains, allowance - sign * residuals] for sign in (1, -1))
        rows = np.vstack(list(sides))

        def broken_rows(x: Array) -> Array:
            excess = rows @ np.append(x, -1)
            broken = np.flatnonzero(excess > TOLERANCE)
            # Neighbouring windows are nearly the same, so each group gives only its worst.
            groups = np.array_split(broken, ROWS_PER_PASS)
            return rows[[group[excess[group].argmax()] for group in groups if len(group)]]

        return minimise(cost, limits, rows[:: len(rows) // ROWS_PER_PASS + 1], broken_rows)


@dataclass(frozen=True, eq=False)
class Smallest:
    """The smallest disturbance bounds that explain some windows, and the parameters that do so."""

    theta: Array
    bounds: Array


class Bounding:
    """Some steps, with what the declared noise and latency and each term can explain in them."""

    def __init__(
        self, model: StepModel, steps: Transitions, theta: Array, terms: list[DisturbanceTerm]
    ) -> None:
        self.steps, self.terms = steps, terms
        self._model, self._theta = model, theta
        problem = model.problem
        self._prior = problem.parameters
        self._whole_prior = np.tile([-1.0, 1.0], (len(theta), 1))
        slopes = model.sensitivities(steps, theta)
        self._weights, self._gains = slopes.weights, gains(problem, terms, steps, slopes)
        noise = np.array([state.noise for state in problem.states])
        # Inside a window, a measurement's error ends one step and starts the next, and so cancels.
        self._opening, self._closing = np.abs(slopes.start) @ noise, np.abs(slopes.end) @ noise
        self._passing = np.abs(slopes.start + np.roll(slopes.end, 1, axis=0)) @ noise
        spread = steps.spread.reshape(len(steps), -1, 1)
        self._late = (np.abs(slopes.inputs) @ spread)[:, :, 0]
        self._linear = self._linearised(theta)
        self._least = least_residuals(problem, steps, self._linear[1] / self._prior.half_width)

    def smallest(
        self, windows: Windows, least: Array | float = 0.0, box: Array | None = None
    ) -> Smallest:
        """Return the smallest bounds, at least ``least``, for parameters in ``box``."""
        shares = self._whole_prior if box is None else self._shares(box.T).T
        theta, rows = self._theta, self._rows(windows)
        floor = np.maximum(least, self._floor(windows))
        for _ in range(RELINEARISATIONS):
            z, bounds = self._solved(rows, floor, shares)
            theta, before = self._values(z), rows
            rows = self._rows(windows, theta)
            if _agree(before, rows, z, bounds):
                break
        return Smallest(theta, bounds)

    def tightness(self, windows: Windows, late_weight: float) -> float:
        """Return the sum of the logarithms of the least mean widths that explain the windows.

        Args:
            late_weight: The share at which the latency's part of a width counts.
        """
        rows = self._rows(windows)
        bounds = self._solved(rows, self._floor(windows, late_weight=0), self._whole_prior)[1]
        widths = rows.widths(bounds) * self._unit(windows)
        return float(np.log((widths - (1 - late_weight) * windows.sums(self._late)).mean(0)).sum())

    def held_out_factor(self, windows: Windows) -> float:
        """Return how much wider the residuals' bounds must be for a quarter that was held out."""
        rows, floor, factor = self._rows(windows), self._floor(windows), 1.0
        for fold in np.array_split(np.arange(len(self.steps)), FOLDS):
            kept = (windows.last < fold[0]) | (windows.first > fold[-1])
            if kept.any():
                bounds = self._solved(rows.only(kept), floor, self._whole_prior)[1]
                factor = max(factor, rows.smallest_factor(bounds, self._whole_prior))
        return factor

    def parameter_box(self, windows: Windows, bounds: Array, theta: Array) -> Array:
        """Return each parameter's range of values that fit ``bounds``, as ``theta`` does."""
        start = self._rows(windows, theta)
        # A few lucky windows can cut the truth off, which they cannot do to least squares.
        points = [self._shares(theta), *start.confidence_box(len(windows) / windows.disjoint)]
        for direction in [*np.eye(len(theta)), *-np.eye(len(theta))]:
            rows = start
            for _ in range(RELINEARISATIONS):
                z = rows.extreme(direction, bounds, self._whole_prior)
                if z is None:
                    break
                points.append(z)
                before, rows = rows, self._rows(windows, self._values(z))
                if _agree(before, rows, z, bounds):
                    break
        return np.column_stack([self._values(np.min(points, 0)), self._values(np.max(points, 0))])

    def _solved(self, rows: Rows, floor: Array, shares: Array) -> tuple[Array, Array]:
        prices = rows.gains.mean(axis=0).sum(axis=0) + 1e-9 * rows.gains.max(axis=(0, 1))
        prices *= [RESERVE_PRICE if term.reserve else 1 for term in self.terms]
        found = rows.smallest_bounds(prices, floor, shares)
        if found is None:
            raise InputError("No disturbance bounds were found. Narrow the widest priors.")
        return found

    def _floor(self, windows: Windows, late_weight: float = 1) -> Array:
        """Return the bound below which each term would leave no trace in these windows."""
        noise = self._opening[windows.first] + self._closing[windows.last]
        cover = (noise + late_weight * windows.sums(self._late)).mean(axis=0)
        trace = UNSEEN * cover + self._least * np.mean(windows.last - windows.first + 1)
        strength = (windows.sums(self._gains).max(axis=0) / trace[:, None]).max(axis=0)
        used = (strength > 0) & [not term.reserve for term in self.terms]
        return np.divide(1, strength, out=np.zeros_like(strength), where=used)

    def _unit(self, windows: Windows) -> Array:
        residuals, slopes = self._linear
        return (
            windows.sums(residuals + slopes @ self._shares(self._theta)).std(axis=0) + self._least
        )

    def _rows(self, windows: Windows, theta: Array | None = None) -> Rows:
        residuals, slopes = self._linear if theta is None else self._linearised(theta)
        if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
            residuals, slopes = self._linear
        ends = (self._opening - self._passing)[windows.first] + self._closing[windows.last]
        unit = self._unit(windows)
        return Rows(
            windows.sums(residuals) / unit,
            windows.sums(slopes) / unit[:, None],
            (ends + windows.sums(self._passing + self._late)) / unit,
            windows.sums(self._gains) / unit[:, None],
        )

    def _linearised(self, theta: Array) -> tuple[Array, Array]:
        """Return r and G of the residuals r + Gz, exact at ``theta``."""
        residuals, slopes = self._model.residuals(self.steps, theta)
        slopes = self._weights @ slopes * self._prior.half_width
        return (self._weights @ residuals[..., None])[..., 0] - slopes @ self._shares(theta), slopes

    def _shares(self, theta: Array) -> Array:
        return (theta - self._prior.centre) / self._prior.half_width

    def _values(self, z: Array) -> Array:
        prior = self._prior
        return np.clip(prior.centre + z * prior.half_width, prior.lower, prior.upper)


def _agree(linear: Rows, exact: Rows, z: Array, bounds: Array) -> bool:
    """Whether two linearisations give nearly the same residuals at ``z``."""
    error = linear.residuals - exact.residuals + (linear.slopes - exact.slopes) @ z
    return bool((np.abs(error).max(axis=0) <= 0.02 * exact.widths(bounds).mean(axis=0)).all())
