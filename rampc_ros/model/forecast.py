"""From forecasts of disturbances to bounds for each sample ahead.

A forecast is a promise: in each sample that it spans, the disturbance stays within its
``forecast_error`` of the values that the forecast takes in that sample. A later forecast adds a
promise, and takes none back. So a plan that was proved under the earlier ones stays valid, and the
bounds of a sample are the intersection of all that was promised for it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rampc_ros.core.arrays import Array, as_points
from rampc_ros.core.errors import InputError
from rampc_ros.core.text import suggestion
from rampc_ros.model.intervals.program import IntervalProgram
from rampc_ros.problem.types import Problem

#: The most points that a forecast may have.
MAX_POINTS = 100_000
# The most forecasts of one disturbance that are kept, and the most measurements that are taken in
# between two ticks. Dropping any of them is sound, since that only widens the bounds.
_MOST_KEPT, _MOST_NEW = 12, 4
# A first time of more seconds than this, some 30 years, can only be a date.
_LATEST_START = 1e9
# Instants count as equal within this share of a sample, which allows for rounded time stamps.
_SAME_INSTANT = 1e-4
# The allowance for round-off in a bound, as a share of the disturbance's largest magnitude.
_ROUND_OFF = 1e-12


class Outlook(NamedTuple):
    """The disturbances in each sample of a plan, with a row for each stage and a column for each.

    Attributes:
        lower, upper: Row k bounds them from sample k until the next.
        expected: The values to plan for. In the last row, which stands for all later time, those
            that affect the plant are at the centres of their limits.
    """

    lower: Array
    upper: Array
    expected: Array


class _Forecast(NamedTuple):
    """One disturbance's points. Their times count from ``issued``, or else from the next tick."""

    times: Array
    values: Array
    issued: float | None

    def age(self, now: float) -> float:
        """Return the seconds from its issue until ``now``."""
        assert self.issued is not None
        return now - self.issued

    def span(self) -> tuple[float, float]:
        """Return its first and last time, on the caller's clock."""
        return self.times[0] - self.age(0.0), self.times[-1] - self.age(0.0)


def promised_indices(problem: Problem) -> list[int]:
    """Return the forecast disturbances that stand in an equation or a constraint.

    No proof rests on the others, such as a price, so a new forecast may revise them freely.
    """
    if not problem.forecast_errors:
        return []
    symbols = problem.equations.sx_in()
    limits = [constraint.exact(*symbols) for constraint in problem.constraints]
    proved = ca.vertcat(problem.equations(*symbols), *limits)
    return [index for index in problem.forecast_indices if ca.depends_on(proved, symbols[3][index])]


class Forecasts:
    """The forecasts that are in force. Times are seconds, on whichever clock the caller uses.

    `add` may be called from any thread.

    Attributes:
        broken: The disturbances for which the last `outlook` found two forecasts that exclude
            each other. All promises were dropped then.
        used: The disturbances whose bounds a forecast has narrowed since `forget`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, (problem.horizon or 1) + 1
        self._period = problem.sample_time
        self._length = problem.sample_time * (problem.kind == "continuous")
        self._errors = {
            index: _ErrorBound(problem, problem.forecast_indices.index(index), self._length)
            for index in promised_indices(problem)
        }
        self._kept: dict[int, list[_Forecast]] = {}
        # What has come since the last outlook. Appending and popping need no lock.
        self._new: dict[int, tuple[deque[_Forecast], ...]] = {
            index: (deque(maxlen=_MOST_NEW), deque(maxlen=_MOST_KEPT))
            for index in problem.forecast_indices
        }
        self.broken: list[str] = []
        self.forget()

    def add(
        self, times: ArrayLike, series: Mapping[str, ArrayLike], issued: float | None = None
    ) -> None:
        """Take in a forecast, or raise an InputError and change nothing.

        Args:
            times: Increasing seconds from ``issued``. If the first is negative, the forecast
                counts as made then.
            series: For each disturbance that it names, one value for each time, in its own unit.
            issued: When the forecast was made. The default is the instant of the next `outlook`.
        """
        if not isinstance(series, Mapping) or not series:
            raise InputError("A forecast maps disturbances to their values.", code="shape")
        seconds = as_points(times, "The forecast's times", MAX_POINTS)
        if (back := np.flatnonzero(np.diff(seconds) <= 0)).size:
            before, after = seconds[back[0] : back[0] + 2].tolist()
            message = f"The forecast's times must increase, but {after:g} s follows {before:g} s."
            raise InputError(message, code="not_increasing", before=before, after=after)
        if seconds[0] > _LATEST_START:
            message = f"The forecast's times count from now, but the first is {seconds[0]:g} s."
            raise InputError(message, code="too_far", first=float(seconds[0]))
        if 0 < (length := float(seconds[-1] - seconds[0])) < self._period * (1 - _SAME_INSTANT):
            raise InputError(
                f"The forecast lasts {length:g} s, which is less than a sample of "
                f"{self._period:g} s. Give its times in the unit of sample_time.",
                code="too_short",
                length=length,
            )
        checked = [self._checked(name, given, len(seconds)) for name, given in series.items()]
        for index, values in checked:
            # Measurements can come much faster than ticks, and must not crowd a forecast out.
            self._new[index][len(seconds) > 1].append(_Forecast(seconds, values, issued))

    def forget(self) -> None:
        """Drop the promises in use, as after a contradiction. Forecasts of prices stay."""
        self._kept = {
            index: kept for index, kept in self._kept.items() if index not in self._errors
        }
        self._last: tuple[float, Outlook] | None = None
        self.used: set[str] = set()

    def outlook(self, now: float) -> Outlook | None:
        """Return what is known from the sample at ``now`` on, or None if nothing was forecast."""
        self.broken = []
        if self._last is not None and now < self._last[0]:
            # The clock has gone back, so no earlier stamp can be trusted.
            self._kept, self._last = {}, None
            for queue in chain(*self._new.values()):
                queue.clear()
        for index, queues in self._new.items():
            for queue in reversed(queues):
                while queue:
                    kept, forecast = self._kept.setdefault(index, []), queue.popleft()
                    kept.append(
                        forecast._replace(issued=now) if forecast.issued is None else forecast
                    )
                    # The oldest forecast is kept, since it may reach furthest ahead.
                    del kept[1 : 1 + (len(kept) > _MOST_KEPT)]
        if not self._kept:
            return None
        outlook, disturbances = self._remembered(now), self._problem.disturbances
        for index, kept in self._kept.items():
            self._narrow(index, now, *(table[:, index] for table in outlook))
            kept[:] = [f for i, f in enumerate(kept) if not _superseded(f, kept[i + 1 :], now)]
        if (empty := (outlook.lower > outlook.upper).any(axis=0)).any():
            self.forget()
            remaining = self.outlook(now)
            self.broken = [disturbances[index].name for index in np.flatnonzero(empty).tolist()]
            return remaining
        self._last = now, outlook
        return outlook

    def _checked(self, name: str, given: ArrayLike, count: int) -> tuple[int, Array]:
        """Return a disturbance's index and its forecast values."""
        problem = self._problem
        if name not in problem.forecast_errors:
            hint = suggestion(str(name), problem.forecast_errors)
            message = f"{name!r} is not a disturbance with a 'forecast_error'. {hint}"
            raise InputError(message, code="unknown_name", name=name)
        values = as_points(given, f"The forecast of '{name}'", MAX_POINTS)
        if len(values) != count:
            message = f"The forecast has {count} times, but {len(values)} values for '{name}'."
            raise InputError(message, code="shape", name=name)
        index = problem.disturbances.names.index(name)
        limits = problem.disturbances[index]
        if (outside := values[(values < limits.min) | (values > limits.max)]).size:
            raise InputError(
                f"The forecast of '{name}' reaches {outside[0]:g}, which is outside its limits, "
                f"{limits.min:g} to {limits.max:g}.",
                code="out_of_range",
                name=name,
                value=float(outside[0]),
            )
        return index, values

    def _remembered(self, now: float) -> Outlook:
        """Return the limits, narrowed by the last outlook if its samples line up with these."""
        limits = self._problem.disturbances
        rows = limits.lower, limits.upper, limits.centre
        outlook = Outlook(*(np.tile(row, (self._rows, 1)) for row in rows))
        if self._last is not None:
            samples, last = (now - self._last[0]) / self._period, self._last[1]
            if 0 <= (shift := round(samples)) < self._rows and abs(samples - shift) < _SAME_INSTANT:
                outlook.lower[: self._rows - shift] = last.lower[shift:]
                outlook.upper[: self._rows - shift] = last.upper[shift:]
        return outlook

    def _narrow(self, index: int, now: float, lower: Array, upper: Array, expected: Array) -> None:
        """Write what one disturbance's forecasts say into its columns."""
        kept, entry = self._kept[index], self._problem.disturbances[index]
        steps = self._period * np.arange(self._rows)
        # Where no forecast reaches, the best guess is the nearest value of the one that ends last.
        furthest = max(reversed(kept), key=lambda forecast: forecast.span()[1])
        expected[:] = np.interp(furthest.age(now) + steps, furthest.times, furthest.values)
        for forecast in kept:
            starts, times = forecast.age(now) + steps, forecast.times
            if index not in self._errors:
                rows = self._spanned(times, starts, 0.0)
                # A price that changes at a sample instant counts from that sample on.
                after = starts[rows] + _SAME_INSTANT * self._period
                expected[rows] = np.interp(after, times, forecast.values)
            elif (rows := self._spanned(times, starts, self._length)).any():
                least, most = _ranges(times, forecast.values, starts, self._length)
                # A forecast that begins in the past counts as made then, so its error has grown.
                error = self._errors[index].from_time(starts[0] - min(times[0], 0.0))
                error = error + _ROUND_OFF * max(abs(entry.min), abs(entry.max))
                np.maximum(lower, least - error, out=lower, where=rows)
                np.minimum(upper, most + error, out=upper, where=rows)
        if index in self._errors:
            known = (lower > entry.min) | (upper < entry.max)
            expected[known], expected[-1] = (lower + upper)[known] / 2, entry.centre
            self.used |= {entry.name} if known.any() else set()

    def _spanned(self, times: Array, starts: Array, length: float) -> NDArray[np.bool_]:
        """Tell which samples a forecast spans. A single point spans the next sample to begin."""
        slack = _SAME_INSTANT * self._period
        last = times[0] + self._period - 2 * slack if len(times) == 1 else times[-1] - length
        return (starts >= times[0] - slack) & (starts <= last + slack)


class _ErrorBound:
    """Bounds one ``forecast_error`` over each sample of a plan, by interval arithmetic.

    Args:
        row: Its place among the problem's ``forecast_errors``.
        length: For how many seconds from its instant a sample's bound must hold.
    """

    def __init__(self, problem: Problem, row: int, length: float) -> None:
        time = ca.SX.sym("t")
        self._program = IntervalProgram(problem.forecast_error_function(time)[row], time)
        self._steps = problem.sample_time * np.arange((problem.horizon or 1) + 1)[:, None]
        self._length, self.from_time = length, lru_cache(_MOST_KEPT)(self._from_time)

    def _from_time(self, ahead: float) -> Array:
        """Return the bounds for the samples from ``ahead`` seconds on."""
        starts = ahead + self._steps
        ends = np.maximum(starts, 0.0), np.maximum(starts + self._length, 0.0)
        errors = self._program.over(*ends).upper[0]
        # Where the expression is undefined or negative, it promises nothing.
        return np.where(errors >= 0, errors, math.inf)


def _ranges(times: Array, values: Array, starts: Array, length: float) -> tuple[Array, Array]:
    """Return the least and the greatest value of a broken line, from each start for ``length``."""
    ends = np.interp([starts, starts + length], times, values)
    least, most = ends.min(axis=0), ends.max(axis=0)
    if length:
        inner = slice(*np.searchsorted(times, [starts[0], starts[-1] + length]))
        rows = np.searchsorted(starts, times[inner], side="right") - 1
        np.minimum.at(least, rows, values[inner])
        np.maximum.at(most, rows, values[inner])
    return least, most


def _superseded(forecast: _Forecast, newer: list[_Forecast], now: float) -> bool:
    """Tell whether a newer forecast spans all that is left of this one."""
    first, last = forecast.span()
    return any(
        start <= max(first, now) and end >= last for start, end in map(_Forecast.span, newer)
    )
