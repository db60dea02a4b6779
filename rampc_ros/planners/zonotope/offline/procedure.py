"""Find settings with which a plant has a first plan."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rampc_ros.costs.targets import Targets
from rampc_ros.planners.design import Progress
from rampc_ros.planners.zonotope.nominal import NominalModel
from rampc_ros.planners.zonotope.offline.first_guess import endings, first_settings
from rampc_ros.planners.zonotope.offline.rehearsal import seen_at, trim_points
from rampc_ros.planners.zonotope.offline.tuning import Tuner
from rampc_ros.planners.zonotope.online.planner import ZonotopePlanner
from rampc_ros.planners.zonotope.settings import Settings

# Where plans cannot be proved for the longest delay of a measurement, these shares of it are tried.
_SHARES_OF_LATENESS = (0.5, 0.25, 0.1)


def find_settings(nominal: NominalModel, progress: Progress) -> tuple[Settings, str]:
    """Return the best settings found, and what stops their first plan, if anything does."""
    candidates = [first_settings(nominal, ending) for ending in endings(nominal)]
    # Standing still needs no feedback, so it shows at once whether coasting can be proved.
    settings = next(
        (s for s in candidates[:-1] if not first_plan_obstacle(nominal, s)), candidates[-1]
    )
    for lateness in (math.inf, 0.0) if nominal.reach.lateness else (math.inf,):
        with np.errstate(all="ignore"):
            tuned = Tuner(nominal, replace(settings, lateness=lateness), progress).run()
        tuned, obstacle = with_a_trim_point(nominal, tuned)
        if not obstacle:
            return tuned if lateness else with_most_lateness(nominal, tuned), ""
    return tuned, obstacle


def with_most_lateness(nominal: NominalModel, settings: Settings) -> Settings:
    """Return the settings with the longest delay of a measurement for which a first plan passes."""
    for lateness in (math.inf, *(share * nominal.reach.lateness for share in _SHARES_OF_LATENESS)):
        if not first_plan_obstacle(nominal, option := replace(settings, lateness=lateness)):
            return option
    return replace(settings, lateness=0.0)


def with_a_trim_point(nominal: NominalModel, settings: Settings) -> tuple[Settings, str]:
    """Return the settings with a trim point from which a plan passes, or else what stops one."""
    obstacle = ""
    for trim_point in trim_points(nominal, settings):
        if not (obstacle := first_plan_obstacle(nominal, replace(settings, trim_point=trim_point))):
            return replace(settings, trim_point=trim_point), ""
    return settings, obstacle


def first_plan_obstacle(nominal: NominalModel, settings: Settings) -> str:
    """Say why no plan passes from the trim point with the whole prior, or nothing if one does."""
    seen, anywhere = (
        seen_at(nominal, settings.trim_point),
        np.full(len(nominal.problem.target_names), np.nan),
    )
    plan = ZonotopePlanner(nominal, settings).solve(seen, Targets(anywhere[None]), None)
    return "" if plan is not None else str(seen.failure)
