"""Say why no design exists: what is to blame, and how far it must change."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.dynamics import ParameterBox, ScaledDynamics, constant
from rampc_ros.ellipsoid.feedback import ConstantGain, Feedback
from rampc_ros.ellipsoid.offline.lmi import Aim, ContractionProgram
from rampc_ros.ellipsoid.offline.search import SLOWEST_RATE, Trial, smallest_rate
from rampc_ros.ellipsoid.steady import clearance, ratios, steady_states
from rampc_ros.ellipsoid.tubes import Tube
from rampc_ros.model.types import ErrorTerm, merged_columns

_SHARES = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.03)
# The ratio that advice aims at, which leaves room for the proof.
_AIM = 0.92
_DISCRETISATION = "the discretisation"


def rate_out_of_reach(
    dynamics: ScaledDynamics, feedback: type[Feedback], rho: float, robust: bool
) -> str | None:
    """Explain a fixed ``rho`` that is too small; None if no rate below 1 would do either."""
    program = ContractionProgram(dynamics, feedback, float(robust))
    smallest = smallest_rate(program, len(dynamics.scale), rho)
    if smallest is None:
        return None
    digits = max(2, 1 - math.floor(math.log10(1 - smallest)))
    return (
        f"No {feedback.name} gain contracts at rho = {rho:g} over the whole of the limits. "
        f"The smallest feasible rate is about {smallest:.{digits}f}.\n"
        "Ask for a somewhat larger rho, or leave it to the search with rho: auto."
    )


def no_contraction(dynamics: ScaledDynamics, point: Array) -> str:
    """Explain why no feedback makes all trajectories inside the limits approach each other."""
    problem, size = dynamics.problem, len(point)
    lead = "No feedback contracts over the whole of the limits and the prior."

    def contracts(spread: float | Array, below: float | Array, above: float | Array) -> bool:
        """Try these shares of the prior, and of the limits on either side of the point."""
        region = point - below * (point + 1), point + above * (1 - point)
        program = ContractionProgram(dynamics, ConstantGain, spread, region)
        return any(program.solve(rho, Aim(np.ones(size)), (1 - rho) / 20) for rho in rates)

    def most(holds: Callable[[float], bool]) -> float:
        return next(filter(holds, _SHARES), 0.0)

    # A plant that is sampled fast has only slow rates.
    rates = [0.99, 0.998]
    if not contracts(0.0, 0.0, 0.0):
        rates = [SLOWEST_RATE]
    if not contracts(0.0, 0.0, 0.0):
        return (
            f"{lead}\nEven at the steady state nearest the setpoint, the inputs cannot stabilise "
            "the linearised model. Check that each unstable or drifting state feels an input, and "
            "leave out states that only accumulate, such as distance travelled."
        )
    if contracts(0.0, 1.0, 1.0):

        def shrunk(only: Array, share: float) -> bool:
            return contracts(1 - only * (1 - share), 1.0, 1.0)

        for name, only in zip(problem.parameters.names, np.eye(dynamics.p), strict=True):
            if shrunk(only, 0.0):
                share = most(partial(shrunk, only))
                return f"{lead}\nThe parameter '{name}' is to blame: {_shrink('its range', share)}"
        share = most(lambda s: contracts(s, 1.0, 1.0))
        return f"{lead}\nThe parameters are to blame together: {_shrink('their ranges', share)}"
    for i, entry in enumerate((*problem.states, *problem.inputs)):

        def narrowed(sides: Array, share: float, i: int = i) -> bool:
            return contracts(1.0, *(1 - np.outer(sides, np.eye(size)[i]) * (1 - share)))

        # A range that must shrink to a point is no advice.
        if narrowed(np.ones(2), _SHARES[-1]):
            sides = next((s for s in np.eye(2) if narrowed(s, _SHARES[-1])), np.ones(2))
            middle = dynamics.centre[i] + dynamics.scale[i] * point[i]
            kept = 1 - sides * (1 - most(partial(narrowed, sides)))
            low, high = middle + kept * (np.array([entry.min, entry.max]) - middle)
            return (
                f"{lead}\nThe model changes too much over the limits of '{entry.name}': narrow "
                f"them to about [{low:.3g}, {high:.3g}]."
            )
    share = most(lambda s: contracts(s, s, s))
    return f"{lead}\nThe model changes too much: {_shrink('all limits and the prior', share)}"


def no_room(trial: Trial, point: Array, anywhere: bool) -> str:
    """Explain why the best tube fits at no steady state (or, unless ``anywhere``, not at point)."""
    tube, dynamics = trial.tube, trial.tube.dynamics
    if tube.rho >= 1:
        return no_contraction(dynamics, point)
    if tube.rate >= 1:
        share = max(1 - tube.rho, 0) / max(tube.rate - tube.rho, 1e-12)
        return (
            f"The {tube.name} tube grows without bound: the feedback contracts at {tube.rho:.4f}, "
            f"and the parameters' uncertainty raises that to {tube.rate:.4f}.\n"
            f"Use the free tube, or {_shrink('the prior', share / 2)}"
        )
    points = np.vstack([point, steady_states(dynamics)]) if anywhere else point[None]
    if clearance(dynamics, points).max() <= 1e-6:
        return (
            "The model has no steady state strictly inside the limits, so no plan has a safe end.\n"
            "Widen the input limits, or leave out states that never come to rest."
        )
    all_ratios = ratios(tube, trial.limits, points)
    ratio = float(all_ratios.min())
    x, u = dynamics.unscaled(ca.SX(ca.DM(points[np.argmin(all_ratios)])))
    inverse_room = constant(trial.limits.inverse_room(x, u)).ravel()
    order = np.argsort(-inverse_room, kind="stable")
    limits = [trial.limits.names[j] for j in order if inverse_room[j] >= 0.95 * inverse_room.max()]
    # The reach of a scheduled gain is no limit that the user could widen.
    limits = [name for name in limits if name != "delta_loc"] or limits
    if math.isinf(ratio):
        return f"The measurement noise leaves no room inside the limit {limits[0]}."
    needs = _Needs(tube, x, u)
    sizes = {cause: needs.of({cause: 1.0}, 0.0) - needs.of({}, 0.0) for cause in needs.causes}
    total, blamed = sum(sizes.values()), sorted(sizes, key=lambda cause: -sizes[cause])[:3]
    shares = ", ".join(f"{c} ({sizes[c] / total:.0%})" for c in blamed if sizes[c] > total / 50)
    affordable = _AIM * needs.of({}, 1.0) / max(ratio, 1)
    advice = _shrink("all uncertainty", _largest_share(lambda s: needs.of({}, s) <= affordable))
    alone = _largest_share(lambda s: needs.of({blamed[0]: s}, 1.0) <= affordable)
    if blamed[0] == _DISCRETISATION:
        advice = f"shorten sample_time, or {advice}"
    elif alone > 0:
        advice = _shrink(blamed[0], alone)
    return (
        f"The tube needs {ratio:.3g} times the room that the limits leave at "
        f"{'the best steady state' if anywhere else 'the setpoint'}. "
        f"It meets {', '.join(limits[:4])}{' and more' * (len(limits) > 4)} first.\n"
        f"Its size comes from {shares}.\n"
        f"Widen {'that limit' if len(limits) == 1 else 'those limits'}, or {advice}"
    )


class _Needs:
    """The tube's growth in one step from ``(x, u)``, if its causes were smaller.

    P and the feedback stay as they are, so a new design can only do better.
    """

    def __init__(self, tube: Tube, x: ca.SX, u: ca.SX) -> None:
        self._tube, self._x, self._u = tube, x, u
        self._terms = [(_cause(term), term.generators) for term in tube.dynamics.model.terms]
        names = tube.dynamics.problem.parameters.names
        self._parameters = [f"the parameter '{name}'" for name in names]
        self.causes = [*dict.fromkeys(cause for cause, _ in self._terms), *self._parameters]

    def of(self, shares: dict[str, float], others: float) -> float:
        """Return the growth with these shares of some causes, and ``others`` of the rest."""
        tube, prior, x = self._tube, self._tube.dynamics.prior, self._x
        half = prior.half * np.array([shares.get(name, others) for name in self._parameters])
        errors = np.hstack([shares.get(cause, others) * columns for cause, columns in self._terms])
        growth = constant(
            tube.reach(x, self._u, ca.SX(0), ParameterBox(prior.centre, half), x)
        ).item()
        return growth - tube.geometry.disturbance + tube.geometry.largest(merged_columns(errors))


def _cause(term: ErrorTerm) -> str:
    if term.kind == "disturbance":
        return f"the disturbance '{term.name}'"
    return "the latency" if term.kind == "jitter" else f"the {term.kind}"


def _largest_share(fits: Callable[[float], bool]) -> float:
    """Return about the largest share below 1 that fits, or 0."""
    shares = (float(f"{0.9**k:.2g}") for k in range(1, 66))
    return next(filter(fits, shares), 0.0)


def _shrink(what: str, share: float) -> str:
    if share < 0.001:
        return f"shrink {what} to almost nothing."
    return f"shrink {what} to about {100 * share:.2g} % of the present size."
