"""Find settings with which a plant has a first plan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rampc_ros.core.reasons import Objection
from rampc_ros.costs.targets import Targets
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.first_guess import endings, first_settings
from rampc_ros.planners.zonotope.offline.rehearsal import Case, seen_at, trim_points
from rampc_ros.planners.zonotope.offline.scoring import UNCERTAINTY_SCALES, Scorer
from rampc_ros.planners.zonotope.offline.tuning import Tuner, delays_to_cover
from rampc_ros.planners.zonotope.online.planner import ZonotopePlanner
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.reachability.policy import Ending

# Learning is expected to narrow each parameter's bounds to about this share of its prior.
_LEARNED = 0.2


class Search(NamedTuple):
    """The result of tuning.

    Attributes:
        settings: The best that were found.
        failure: What stops their first plan, if anything does.
        reached: The greatest multiple of the problem's uncertainty for which they have a tube.
        work: The counted seconds that the tuning took.
    """

    settings: Settings
    failure: Objection | None
    reached: float
    work: float


def untuned_settings(nominal: NominalModel) -> Settings:
    """Return the first guess, with the first ending that serves."""
    *stopping, last = endings(nominal)
    # Standing still needs no feedback, so it shows at once whether such an ending can be proved.
    for ending in stopping:
        settings, failure = with_a_trim_point(nominal, first_settings(nominal, ending))
        if not failure:
            return settings
    return first_settings(nominal, last)


def tuned(nominal: NominalModel, settings: Settings, progress: Progress) -> Search:
    """Tune a first guess, and try its first plan."""
    with np.errstate(all="ignore"):
        tuner = Tuner(nominal, settings, progress)
        best = tuner.run(lambda option: not with_a_trim_point(nominal, option)[1])
        if best.lateness and nominal.reach.lateness and tuner.scorer.reached < 1:
            best = _with_useful_lateness(nominal, best, tuner.scorer.cases)
        result = with_a_trim_point(nominal, best)
        if result[1] and result[0].lateness and nominal.reach.lateness:
            result = with_a_trim_point(nominal, replace(result[0], lateness=0.0))
    return Search(*result, tuner.scorer.reached, tuner.scorer.work)


def _with_useful_lateness(nominal: NominalModel, settings: Settings, cases: list[Case]) -> Settings:
    """Cover a shorter delay if the whole would keep the plant from its job even after learning."""
    names, needed = nominal.problem.parameters.names, [case for case in cases if case.needed]
    scorer = Scorer(nominal, settings, needed, names)
    level = sum(scale > (_LEARNED if names else 1.0) for scale in UNCERTAINTY_SCALES)
    pieces = tuple(math.ceil(_LEARNED * count) for count in settings.resolution.pieces)
    learned = replace(settings, resolution=settings.resolution._replace(pieces=pieces))
    for lateness in delays_to_cover(nominal.reach):
        option = replace(learned, lateness=lateness)
        if all(scorer.score(case, option, level) < math.inf for case in needed):
            return replace(settings, lateness=lateness)
    return settings


def with_most_lateness(nominal: NominalModel, settings: Settings) -> Settings:
    """Return the settings with the longest delay of a measurement for which a first plan passes.

    The first plan of a plant that can stop has no feedback, so its typical moves decide instead.
    """
    if settings.ending is not Ending.CYCLE:
        tuner = Tuner(nominal, replace(settings, lateness=0.0), lambda _: None)
        tuner.allow_lateness()
        return tuner.settings
    for lateness in delays_to_cover(nominal.reach):
        if not first_plan_failure(nominal, option := replace(settings, lateness=lateness)):
            return option
    return replace(settings, lateness=0.0)


def with_a_trim_point(
    nominal: NominalModel, settings: Settings
) -> tuple[Settings, Objection | None]:
    """Return the settings with a trim point from which a plan passes, or else what stops one."""
    failures = []
    for trim_point in trim_points(nominal, settings):
        failures.append(
            first_plan_failure(nominal, moved := replace(settings, trim_point=trim_point))
        )
        if not failures[-1]:
            return moved, None
    return settings, failures[0]


def first_plan_failure(nominal: NominalModel, settings: Settings) -> Objection | None:
    """Say why no plan passes from the trim point with the whole prior, or nothing if one does."""
    seen = seen_at(nominal, settings.trim_point)
    anywhere = Targets(np.full((1, len(nominal.problem.target_names)), np.nan))
    plan = ZonotopePlanner(nominal, settings).solve(seen, anywhere, None)
    return None if plan is not None else seen.failure
