"""Advice for a problem that has no design. Each piece is followed to a proved design first."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rampc_ros.core.errors import RampcError
from rampc_ros.planners.design import Progress
from rampc_ros.planners.ellipsoid.design import EllipsoidDesign
from rampc_ros.planners.ellipsoid.offline.changes import Change, Remedy
from rampc_ros.planners.ellipsoid.offline.choices import open_choices
from rampc_ros.planners.ellipsoid.offline.effort import WorkBudget
from rampc_ros.planners.ellipsoid.offline.procedure import Procedure
from rampc_ros.planners.ellipsoid.offline.screening import (
    model_work,
    optimistic_dynamics,
    proved_dynamics,
)
from rampc_ros.problem.types import Problem

#: The operations for all changes together. One that has begun is finished.
ADVICE_BUDGET = 1.5e10
# The operations for a quick look at one change, for setting that up, and for its whole design.
_LOOK_BUDGET, _SETUP_WORK, _DESIGN_BUDGET = 2e9, 1e8, 8e9
# The optimistic model must leave this much room for the true model error and for the proof.
_PROMISING_RATIO = 0.92


def tried_advice(problem: Problem, groups: Iterable[Sequence[Remedy]], progress: Progress) -> str:
    """Return a sentence with the first remedy of each group that gives a proved design."""
    adviser = _Adviser(problem, progress)
    found = [next(filter(None, map(adviser.mildest, group)), "") for group in groups]
    if not any(found):
        return "None of the changes to the problem that were tried gives this tube a design."
    return f"It has a proved design if you {', or if you '.join(filter(None, found))}."


class _Adviser:
    """Tries changes until its budget is spent."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress = problem, progress
        # With many states a whole design takes long, so fewer changes are tried.
        self._left = ADVICE_BUDGET * min(1.0, 6 / len(problem.states))

    def mildest(self, remedy: Remedy) -> str:
        """Return the words for the mildest step that works, or nothing."""
        steps: Iterable[Change] = filter(self._promising, remedy.steps)
        if remedy.monotone:
            if not self._promising(remedy.steps[-1]):
                return ""
            first = bisect_left(remedy.steps[:-1], True, key=self._promising)
            last = len(remedy.steps) - 1
            steps = [remedy.steps[i] for i in sorted({min(first + k, last) for k in (0, 1, 3, 7)})]
        for step in steps:
            design = self._design(step)
            if design and design.certificate.guaranteed:
                short = " (it then stops short of the setpoint)" * (design.setpoint_ratio >= 1)
                return step.words + short
        return ""

    def _promising(self, change: Change) -> bool:
        with self._attempt(change, _LOOK_BUDGET) as effort:
            if effort.allows(_SETUP_WORK):
                problem = change.applied(self._problem)
                procedure = Procedure(optimistic_dynamics(problem), open_choices(problem), effort)
                return procedure.promises(_PROMISING_RATIO, None)
        return False

    def _design(self, change: Change) -> EllipsoidDesign | None:
        with self._attempt(change, _DESIGN_BUDGET) as effort:
            if self._left > 0:
                problem = change.applied(self._problem)
                choices, dynamics = open_choices(problem), proved_dynamics(problem)
                self._left -= model_work(dynamics)
                return Procedure(dynamics, choices, effort).run()
        return None

    @contextmanager
    def _attempt(self, change: Change, budget: float) -> Iterator[WorkBudget]:
        """Lend a part of the budget. A change that makes the problem invalid simply fails."""
        if self._left <= 0:
            budget = 0.0
        effort = WorkBudget(budget, lambda line: self._progress(f"If you {change.words}: {line}"))
        with suppress(RampcError):
            try:
                yield effort
            finally:
                self._left -= budget - effort.left
