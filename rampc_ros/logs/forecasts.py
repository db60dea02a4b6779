"""The measurements and forecasts of disturbances in a log.

Each cell of a column, and each message of a topic, counts as it would have for the nodes.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Mapping

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import Remarks
from rampc_ros.model.forecast import Forecasts, Outlook
from rampc_ros.problem.types import Problem, Variable
from rampc_ros.signals.clock import SECOND, TOLERANCE

#: A stamp in nanoseconds, the seconds from it to each point, and each disturbance's values there.
Logged = tuple[int, Array, Mapping[str, Array]]


def measurement(stamp: int, name: str, value: float) -> Logged:
    """Return a forecast of one point."""
    return stamp, np.zeros(1), {name: np.array([value])}


class LoggedForecasts(Forecasts):
    """Reads a log's forecasts as far as they are needed. It can be used once.

    Args:
        streams: Each gives the forecasts of one column or topic, the oldest first.
    """

    def __init__(
        self, problem: Problem, streams: Iterable[Iterator[Logged]], remarks: Remarks
    ) -> None:
        super().__init__(problem)
        self._stream, self._remarks = heapq.merge(*streams, key=lambda logged: logged[0]), remarks
        self._next = next(self._stream, None)
        self.empty, self._now = self._next is None, -math.inf

    def outlook(self, now: float) -> Outlook | None:
        if now < self._now:
            self._end()
        self._now = now
        for stamp, times, series in self._until(now * SECOND + TOLERANCE):
            try:
                self.add(times, series, stamp / SECOND)
            except InputError as error:
                name = error.values.get("name", "a disturbance")
                self._remarks.add(f"A logged value of {name} was left out ({error.code}).")
        outlook = super().outlook(now)
        for name in self.broken:
            self._remarks.add(f"Logged values of '{name}' differ by more than its forecast_error.")
        return outlook

    def as_signal(self, origin: int) -> Callable[[Array], Array]:
        """Return the newest logged values as a function of the seconds since the stamp ``origin``.

        It gives a row for each time, with NaN for each disturbance that is not logged.
        """
        names = self._problem.disturbances.names
        points: dict[str, list[tuple[float, float]]] = {name: [] for name in names}
        for stamp, ahead, series in self._until(math.inf):
            times = ((stamp - origin) / SECOND + ahead).tolist()
            for name in series.keys() & self._problem.forecast_errors.keys():
                while points[name] and points[name][-1][0] >= times[0]:
                    points[name].pop()
                points[name] += zip(times, series[name].tolist(), strict=True)
        curves = [np.array(points[name] or [(0.0, np.nan)]).T for name in names]
        return lambda at: (
            np.array([np.interp(at, *curve) for curve in curves]).reshape(-1, len(at)).T
        )

    def _until(self, stamp: float) -> Iterator[Logged]:
        while (logged := self._next) is not None and logged[0] <= stamp:
            self._next = next(self._stream, None)
            if self._next and self._next[0] < logged[0] - self._problem.sample_time * SECOND:
                self._end()
            yield logged

    def _end(self) -> None:
        if self._next is not None:
            self._remarks.add("Time jumps back, and no disturbance was read after that.")
        self._next = None


def wanted_disturbances(problem: Problem) -> list[Variable]:
    """Return the disturbances that can be measured, and that stand in an equation."""
    symbols = problem.equations.sx_in()
    equations = problem.equations(*symbols)
    used = (i for i in problem.forecast_indices if ca.depends_on(equations, symbols[3][i]))
    return [problem.disturbances[index] for index in used]
