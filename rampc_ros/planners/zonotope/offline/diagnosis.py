"""Name what keeps a plant from any design, or a design from its setpoint."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.core.errors import DesignError
from rampc_ros.costs.rest import Rest
from rampc_ros.model.steady import nearest_steady
from rampc_ros.planners import advice
from rampc_ros.planners.zonotope.nominal import NominalModel, nominal_model
from rampc_ros.planners.zonotope.offline.first_guess import steady_pair
from rampc_ros.planners.zonotope.offline.rehearsal import holding_case, trim_points
from rampc_ros.planners.zonotope.offline.scoring import Scorer
from rampc_ros.planners.zonotope.optimiser import Optimiser
from rampc_ros.planners.zonotope.ranges import first_targets, typical_box
from rampc_ros.planners.zonotope.settings import Settings
from rampc_ros.planners.zonotope.steady import moving_state, roomy_steady, step_and_slopes
from rampc_ros.reachability.plant import SLOWEST_DECAY
from rampc_ros.reachability.policy import Ending

# A value lies on a limit if it is within this many scales of it.
_ON_LIMIT = 1e-3
# A mode is out of reach if the inputs or the sensors act on it by less than this, in scales.
_UNREACHED = 1e-9
# A plant has arrived once it is within this share of each target's range.
_ARRIVED = 0.03
# Plans keep about _BACK_OFF times their tube's width from each limit, plus _MARGIN scales.
_BACK_OFF, _MARGIN = 1.25, 0.01
# Each source of uncertainty takes a proof of its own, so only this many are compared.
_MOST_SOURCES = 12


def hopeless(nominal: NominalModel, settings: Settings) -> DesignError | None:
    """Return the refusal of a plant that no feedback can hold at its trim points, if it is one."""
    if settings.ending is not Ending.CYCLE:
        return None
    optimiser, sizes = Optimiser(nominal, settings.scales), typical_box(nominal.problem)[1]
    faults = []
    for pair in trim_points(nominal, settings):
        unsteady = moving_state(optimiser, pair, sizes) is not None
        faults.append((_unsteady if unsteady else _out_of_reach)(optimiser, pair, sizes))
        if not faults[-1]:
            return None
    return faults[0]


def _unsteady(optimiser: Optimiser, pair: Array, sizes: Array) -> DesignError:
    """Say that there is no steady state with room round it, and whether one lies on a limit."""
    model, problem, n = optimiser.nominal.reach, optimiser.nominal.problem, optimiser.n
    edge = roomy_steady(optimiser, pair, np.full(len(pair), 1e-3), sizes, (0.0,))
    if (moving := moving_state(optimiser, edge, sizes)) is not None:
        name = problem.states[moving].name
        return DesignError(
            "Every plan must end at a steady state, and the search found none within the limits: "
            f"'{name}' keeps moving.",
            code="no_steady_state",
            state=name,
        )
    gaps = np.array([edge - model.lower[: len(edge)], model.upper[: len(edge)] - edge]) / sizes
    limits = [model.limit_name(int(q), bool(side)) for side, q in np.argwhere(gaps < _ON_LIMIT)]
    where = (
        f"The only steady state that was found lies on {' and '.join(limits) or 'a limit'}, "
        "where no feedback has room to hold the plant."
    )
    unforced = moving_state(optimiser, np.append(pair[:n], np.zeros(optimiser.m)), sizes)
    if unforced is None or not model.frozen.any() or (np.abs(edge / sizes)[n:] > _ON_LIMIT).any():
        return DesignError(where, code="steady_on_limit", limits=limits)
    name = problem.states[unforced].name
    return DesignError(
        f"The plant cannot stop safely, as every plan must. With no input, '{name}' goes on "
        f"changing. {where} A batch process, which is safe only until it ends, is such a plant.",
        code="cannot_stop",
        state=name,
        limits=limits,
    )


def _out_of_reach(optimiser: Optimiser, pair: Array, sizes: Array) -> DesignError | None:
    """Name a state that does not settle, and that no input moves or no sensor shows.

    This is the Hautus test, on the linearised model.
    """
    model, problem, n = optimiser.nominal.reach, optimiser.nominal.problem, optimiser.n
    slopes = (
        step_and_slopes(optimiser, pair, problem.parameters.centre)[1] * sizes / sizes[:n, None]
    )
    kept = np.flatnonzero(~model.ignored)
    change, steering = slopes[kept][:, kept], slopes[kept, n:]
    tests = (
        ("unsteerable", "no input moves it", change, steering),
        ("unobservable", "no measurement shows it", change.T, np.diag(1.0 * model.read[kept])),
    )
    for code, words, own, other in tests if np.isfinite(slopes).all() else ():
        poles = np.linalg.eigvals(own)
        for pole in poles[np.abs(1 + poles) >= SLOWEST_DECAY]:
            modes, reach, _ = np.linalg.svd(np.hstack([own - pole * np.eye(len(own)), other]))
            if reach[-1] < _UNREACHED * reach[0]:
                name = problem.states[int(kept[np.abs(modes[:, -1]).argmax()])].name
                hint = (
                    " If it is an outside influence, make it a disturbance with a forecast_error."
                )
                return DesignError(
                    f"No feedback can hold '{name}': at the steady state it does not settle by "
                    f"itself, and {words}.{hint * (code == 'unsteerable')}",
                    code=code,
                    state=name,
                )
    return None


def unsteady_setpoint(nominal: NominalModel, settings: Settings) -> str | None:
    """Say so if a limit would keep the plant from its setpoint even with no uncertainty."""
    problem = nominal.problem
    middles = problem.parameters.centre, problem.disturbances.centre
    miss = Rest(problem).miss(first_targets(problem), settings.trim_point, *middles)
    if miss is None or problem.cost or problem.reference:
        return None
    return (
        f"Setpoint: with each unknown at the middle of its bounds, the limit {miss.limit} allows "
        f"no steady state there. The nearest that was found has {miss.state} = {miss.nearest:.3g}."
    )


class Shortfall(NamedTuple):
    """How near to its setpoint a plan can end, before any learning.

    Attributes:
        state, nearest: The state that stays furthest from its target, and the value it can reach.
        limit: The limit that holds the plant there.
        source: The uncertainty whose halving brings it nearest, unless none helps.
    """

    state: str
    nearest: float
    limit: str
    source: str | None


def shortfall(nominal: NominalModel, settings: Settings) -> Shortfall | None:
    """Tell how near to its setpoint the tube lets a plan end, unless that counts as arriving."""
    problem, model, n = nominal.problem, nominal.reach, len(nominal.problem.states)
    targets, size = first_targets(problem)[:n], len(settings.trim_point)
    aimed = ~np.isnan(targets) & ~model.ignored
    if settings.ending is not Ending.CYCLE or problem.cost or problem.reference or not aimed.any():
        return None
    case, scales = holding_case(nominal, settings, settings.trim_point), settings.scales[:size]
    change = partial(step_and_slopes, case.optimiser, parameters=problem.parameters.centre)
    wanted = steady_pair(nominal, settings.ending, targets)
    wanted[:n][aimed] = targets[aimed]
    pull = np.append(np.where(aimed, 10.0, 1e-3), np.full(size - n, 1e-3))
    ranges = (model.upper - model.lower)[:n]
    ranges = np.where(np.isfinite(ranges), ranges, 2 * scales[:n])

    def nearest(halved: list[str]) -> tuple[Array, Array, Array]:
        """Return each target's error in ranges, the pair, and its gaps to the tightened limits."""
        scorer = Scorer(nominal, settings, [case], halved)
        tube = scorer.tube(case, settings, 0.5 if halved else 1.0)
        widths = np.zeros((2, size)) if tube is None else tube[0][:, :size]
        above, below = _BACK_OFF * widths + _MARGIN * scales
        room = (model.upper - model.lower)[:size]
        shares = np.minimum(1.0, room / (above + below))
        lower, upper = model.lower[:size] + shares * below, model.upper[:size] - shares * above
        pair = nearest_steady(
            change, wanted, pull, scales, (lower, upper), np.where(model.ignored, 0.0, 1.0)
        )
        errors = np.where(aimed, np.abs(pair[:n] - targets) / ranges, 0.0)
        return errors if tube else errors + np.inf, pair, np.array([pair - lower, upper - pair])

    errors, pair, gaps = nearest([])
    if not _ARRIVED < errors.max() < np.inf:
        return None
    gains = {source: errors.max() - nearest([source])[0].max() for source in _sources(nominal)}
    source = max(gains, key=gains.__getitem__) if max(gains.values(), default=0) > 1e-3 else None
    side, quantity = np.unravel_index(np.argmin(gaps / scales), gaps.shape)
    worst, limit = int(errors.argmax()), model.limit_name(int(quantity), bool(side))
    return Shortfall(problem.states[worst].name, float(pair[worst]), limit, source)


def widest_source(nominal: NominalModel, settings: Settings, scale: float) -> str | None:
    """Return the source of uncertainty whose halving narrows the tube at the trim point most.

    Args:
        scale: A multiple of the problem's uncertainty for which the settings have a tube.
    """
    problem = nominal.problem
    others = [each for each in advice.sources(problem) if each != advice.LATENCY]
    bearable = nominal_model(advice.shrunk(problem, scale, others).applied())
    case, widths = holding_case(bearable, settings, settings.trim_point), {}
    for source in _sources(nominal):
        if tube := Scorer(bearable, settings, [case], [source]).tube(case, settings, 0.5):
            shares = tube[0] / settings.scales[: tube[0].shape[1]]
            widths[source] = shares[:, : len(settings.trim_point)].sum()
    return min(widths, key=widths.__getitem__, default=None)


def _sources(nominal: NominalModel) -> list[str]:
    sources = advice.sources(nominal.problem)
    return [each for each in sources if each != advice.LATENCY][:_MOST_SOURCES]
