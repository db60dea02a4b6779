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
from rampc_ros.logs.fit.disturbances import Term, candidate_terms, gains
from rampc_ros.logs.fit.step_model import StepModel, least_residuals
from rampc_ros.logs.fit.transitions import Transitions, Windows

#: The half-width of the box round the estimate of least squares, in standard errors.
STANDARD_ERRORS = 4
#: Noise and latency can hide a disturbance. So the fit assumes a disturbance of at least the share
#: ``UNSEEN`` of their effect over ``UNSEEN_SAMPLES``.
UNSEEN, UNSEEN_SAMPLES = 0.25, 2
#: A further disturbance must save this share of its equation's width, times its price.
WORTH = 0.05
#: Errors are bounded over every span up to the horizon, or up to the estimator's longest span.
LEAST_SPAN = 16
#: Two disturbances act alike if their mean effects differ by no more than this share.
ALIKE = 0.3
#: Each of this many parts of the data is held out in turn, to check the bounds of the others.
FOLDS = 4
#: The most linearisations of a program. An affine model needs one, and others seldom over two.
RELINEARISATIONS = 4


@dataclass(frozen=True, eq=False)
class Rows:
    """The inequalities of each window and equation, in units of that equation's usual residual."""

    residuals: Array
    slopes: Array
    allowance: Array
    gains: Array

    def only(self, windows: NDArray[np.bool_]) -> Rows:
        return Rows(*(values[windows] for values in vars(self).values()))

    def widths(self, bounds: Array) -> Array:
        return self.allowance + self.gains @ bounds

    def smallest_bounds(
        self, prices: Array, ranges: Array, box: Array
    ) -> tuple[Array, Array] | None:
        """Return the z within ``box`` and the b within ``ranges`` of least cost, if any."""
        unit = self.gains.max(axis=(0, 1), initial=0) + 1e-300
        scaled = replace(self, gains=self.gains / unit)
        limits = [*map(tuple, box), *map(tuple, ranges * unit[:, None])]
        point = scaled._solve(np.r_[np.zeros(len(box)), prices / unit], limits)
        return None if point is None else (point[: len(box)], point[len(box) :] / unit)

    def smallest_factor(self, bounds: Array, box: Array) -> float:
        """Return by how much all widths must be multiplied for some z in ``box`` to fit."""
        rows = replace(self, allowance=0 * self.allowance, gains=self.widths(bounds)[..., None])
        found = rows.smallest_bounds(np.ones(1), np.array([[0, np.inf]]), box)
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
    """Finds how much of some steps' residuals noise, latency and each term must explain.

    Args:
        terms: The default is all that might be needed.
    """

    def __init__(
        self, model: StepModel, steps: Transitions, theta: Array, terms: list[Term] | None = None
    ) -> None:
        self.steps, self._model, self._theta = steps, model, theta
        problem = model.problem
        self._prior = problem.parameters
        self._whole_prior = np.tile([-1.0, 1.0], (len(theta), 1))
        slopes = model.sensitivities(steps, theta)
        self._weights = slopes.weights
        self._linear = self._linearised(theta)
        self._errors = self._linear[0] + self._linear[1] @ self._shares(theta)
        self.terms = (
            candidate_terms(problem, steps, theta, self._errors) if terms is None else terms
        )
        self._gains = gains(problem, self.terms, steps, slopes)
        # Inside a window, a measurement's error ends one step and starts the next, and so cancels.
        self._opening, self._closing = np.abs(slopes.start), np.abs(slopes.end)
        self._passing = np.abs(slopes.start + np.roll(slopes.end, 1, axis=0))
        spread = steps.spread.reshape(len(steps), -1, 1)
        self._late = (np.abs(slopes.inputs) @ spread)[:, :, 0]
        self._least = least_residuals(problem, steps, self._linear[1] / self._prior.half_width)
        self._samples = Windows(steps, problem.sample_time)
        widths = self._rows(self._samples).gains
        #: The mean width that a unit of each term adds to one sample, by equation and term.
        self._widths = widths.mean(axis=0) + 1e-9 * widths.max(axis=0)

    def spans(self, length: float) -> Windows:
        """Return the windows from ``length`` seconds up to the span of a plan.

        A disturbance adds up over a span and noise does not, so only many spans tell them apart.
        """
        problem = self._model.problem
        samples = max(problem.horizon or 0, LEAST_SPAN)
        return Windows(self.steps, length, np.sqrt(2) * samples * problem.sample_time)

    def explanation(self) -> tuple[list[Term], Array]:
        """Return the terms worth keeping, and their bounds. Costly terms are dropped first."""
        rows, floor = self._rows(self.spans(self._samples.length)), self._floor()
        allowance, prices = self._rows(self._samples).allowance.mean(axis=0), self._prices()
        kept = np.ones(len(self.terms), bool)
        bounds = self._solved(rows, floor, self._whole_prior)[1]
        for index, term in sorted(enumerate(self.terms), key=lambda pair: -pair[1].price):
            if term.price == 1 or term.noise or term.own is not None:
                continue
            kept[index] = False
            if bounds[index] > 0:
                fewer = replace(rows, gains=rows.gains * kept)
                found = fewer.smallest_bounds(prices, self._ranges(floor), self._whole_prior)
                worth = WORTH * term.price * (allowance + self._widths @ bounds)[term.equation]
                if found is None or prices @ (found[1] - bounds) > worth:
                    kept[index] = True
                else:
                    bounds = found[1]
        terms = [term for term, keep in zip(self.terms, kept, strict=True) if keep]
        return terms, bounds[kept]

    def own_bounds(self, bounds: Array) -> Array:
        """Return the bound on each of the problem's disturbances, from those on the terms.

        Where the log cannot tell two apart that were declared alike, such as the slips of two
        wheels, each gets the larger bound.
        """
        own = self._model.problem.disturbances
        totals = np.array([sum(bounds[[t.own == k for t in self.terms]]) for k in range(len(own))])
        effects = self._widths[:, : len(own)]
        apart = np.abs(effects[:, :, None] - effects[:, None]).sum(axis=0)
        alike = (apart <= ALIKE * effects.sum(axis=0)) & (own.half_width[:, None] == own.half_width)
        return (alike * totals).max(axis=1, initial=0)

    def noise(self, bounds: Array | float) -> Array:
        """Return the bound on each state's noise, from those on the terms."""
        noise = self._model.noise.copy()
        for term, bound in zip(self.terms, bounds + np.zeros(len(self.terms)), strict=True):
            noise[list(term.noise)] += bound
        return noise

    def beyond_noise(self, windows: Windows) -> NDArray[np.bool_]:
        """Tell for each window whether noise and latency alone fail to explain it."""
        allowed = self._noise(windows) @ self._model.noise + windows.sums(self._late)
        return (np.abs(windows.sums(self._errors)) > allowed).any(axis=1)

    def smallest(
        self,
        windows: Windows,
        least: Array | float = 0.0,
        box: Array | None = None,
        narrowest: bool = False,
    ) -> Smallest:
        """Return the smallest bounds, at least ``least``, for parameters in ``box``.

        Args:
            narrowest: Whether to make these windows narrowest, whatever the likeliest causes are.
        """
        shares = self._whole_prior if box is None else self._shares(box.T).T
        theta, rows = self._theta, self._rows(windows)
        floor = self._floor(windows.length, least)
        for _ in range(RELINEARISATIONS):
            z, bounds = self._solved(rows, floor, shares, narrowest)
            theta, before = self._values(z), rows
            rows = self._rows(windows, theta)
            if _agree(before, rows, z, bounds):
                break
        return Smallest(theta, bounds)

    def tightness(self, late_weight: float) -> float:
        """Return the sum of the logarithms of the least mean widths that explain each sample.

        Args:
            late_weight: The share at which the latency's part of a width counts.
        """
        rows, late = self._rows(self._samples), self._samples.sums(self._late)
        bounds = self._solved(rows, self._floor(late_weight=0), self._whole_prior)[1]
        widths = rows.widths(bounds) * self._unit(self._samples)
        return float(np.log((widths - (1 - late_weight) * late).mean(0) + self._least).sum())

    def held_out_factor(self, windows: Windows) -> float:
        """Return how much wider the residuals' bounds must be for a quarter that was held out."""
        rows, floor, factor = self._rows(windows), self._floor(windows.length), 1.0
        for fold in np.array_split(np.arange(len(self.steps)), FOLDS):
            kept = (windows.last < fold[0]) | (windows.first > fold[-1])
            if kept.any():
                bounds = self._solved(rows.only(kept), floor, self._whole_prior, True)[1]
                factor = max(factor, rows.smallest_factor(bounds, self._whole_prior))
        return factor

    def parameter_box(self, windows: Windows, bounds: Array, theta: Array) -> Array:
        """Return each parameter's range of values that fit ``bounds``, as ``theta`` does."""
        start = self._rows(windows, theta)
        # A few unusual windows can exclude the truth, so the box also holds least squares' range.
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

    def _ranges(self, floor: Array) -> Array:
        return np.column_stack([floor, np.maximum(floor, [term.most for term in self.terms])])

    def _prices(self) -> Array:
        return self._widths.sum(axis=0) * [term.price for term in self.terms]

    def _solved(
        self, rows: Rows, floor: Array, shares: Array, narrowest: bool = False
    ) -> tuple[Array, Array]:
        prices = self._prices()
        if narrowest:
            # The causes' prices only break ties.
            widths = rows.gains.mean(axis=0).sum(axis=0) + 1e-9 * rows.gains.max(axis=(0, 1))
            prices = widths * [1 + term.price / 100 for term in self.terms]
        found = rows.smallest_bounds(prices, self._ranges(floor), shares)
        if found is None:
            raise InputError("No disturbance bounds were found. Narrow the widest priors.")
        return found

    def _floor(
        self, length: float = 0.0, least: Array | float = 0.0, late_weight: float = 1
    ) -> Array:
        """Return the bound below which each disturbance would leave no trace in the windows.

        Args:
            length: Of the windows, in seconds.
            least: Bounds that the terms are known to need, which the result keeps.
        """
        problem = self._model.problem
        windows = Windows(self.steps, max(length, UNSEEN_SAMPLES * problem.sample_time))
        windows = windows if len(windows) else self._samples
        noise = (self._opening[windows.first] + self._closing[windows.last]) @ self.noise(least)
        cover = (noise + late_weight * windows.sums(self._late)).mean(axis=0)
        trace = UNSEEN * cover + self._least * np.mean(windows.last - windows.first + 1)
        strength = (windows.sums(self._gains).max(axis=0) / trace[:, None]).max(axis=0)
        used = (strength > 0) & [term.price == 1 for term in self.terms]
        floor = np.divide(1, strength, out=np.zeros_like(strength), where=used)
        # Noise alone must not widen a declared range. It is halved, as the usual margin doubles it.
        given = problem.disturbances.half_width / 2
        if len(problem.measured) < len(problem.states):
            # The estimate of a state that was not logged smooths much of a disturbance away.
            floor[: len(given)] = np.inf
        floor = np.minimum(floor, [np.inf if t.own is None else given[t.own] for t in self.terms])
        return np.maximum(floor, least)

    def _unit(self, windows: Windows) -> Array:
        return windows.sums(self._errors).std(axis=0) + self._least

    def _noise(self, windows: Windows) -> Array:
        """Return the residual that a unit of noise explains, by window, equation and state."""
        ends = (self._opening - self._passing)[windows.first] + self._closing[windows.last]
        return ends + windows.sums(self._passing)

    def _rows(self, windows: Windows, theta: Array | None = None) -> Rows:
        residuals, slopes = self._linear if theta is None else self._linearised(theta)
        if not (np.isfinite(residuals).all() and np.isfinite(slopes).all()):
            residuals, slopes = self._linear
        noise, gains, unit = self._noise(windows), windows.sums(self._gains), self._unit(windows)
        for column, term in enumerate(self.terms):
            if term.noise:
                gains[:, :, column] = noise[:, :, term.noise].sum(axis=2)
        return Rows(
            windows.sums(residuals) / unit,
            windows.sums(slopes) / unit[:, None],
            (noise @ self._model.noise + windows.sums(self._late)) / unit,
            gains / unit[:, None],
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
