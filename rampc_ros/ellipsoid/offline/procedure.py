"""From a problem to a design: search with sampled constants, then prove the best result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rampc_ros.ellipsoid.cross_section import Geometry
from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.dynamics import ScaledDynamics
from rampc_ros.ellipsoid.limits import Limits
from rampc_ros.ellipsoid.offline import diagnosis
from rampc_ros.ellipsoid.offline.choices import Choices
from rampc_ros.ellipsoid.offline.regions import narrowed_ranges, roomier_region
from rampc_ros.ellipsoid.offline.search import RateSearch, Trial
from rampc_ros.ellipsoid.proof.constants import Prover, Sampler, Suprema
from rampc_ros.ellipsoid.proof.model_conditions import premises, unproved_premises
from rampc_ros.ellipsoid.steady import ratios, steady_states
from rampc_ros.errors import DesignError

# A scheduled gain's proof ranges over the pair and the cross-section, and its program grows with
# the square of that. The search tries one unasked only where both stay small.
_MAX_SCHEDULED_SIZE = 4
# The free tube costs more each tick, so it must do this much better to be chosen.
_FREE_TUBE_HANDICAP = 1.1
_AMPLE_RATIO = 0.3


def find_design(
    dynamics: ScaledDynamics, choices: Choices, progress: Callable[[str], None]
) -> EllipsoidDesign:
    """Return a design over the whole of the limits or, failing that, one that uses less input.

    Raises:
        DesignError: with the reason, and with narrower state limits if those would do.
    """
    procedure = Procedure(dynamics, choices, progress)
    if design := procedure.run():
        return design
    # A fixed rate or gain, like the paper's terminal sets, is asked for the whole of the limits.
    fixed = dynamics.problem.design.rho or choices.tubes[0].prescribed_geometry(dynamics)
    may_narrow = choices.terminal.follows_setpoint and not fixed
    region = may_narrow and roomier_region(dynamics, choices, progress, states=False)
    if region and (design := Procedure(region, choices, progress).run()):
        line = (
            f"Inputs: the controller keeps {narrowed_ranges(region)}, because the model changes "
            "too much over the whole of their limits."
        )
        return replace(design, explanation=(*design.explanation, line))
    reason = procedure.diagnose()
    if region := may_narrow and roomier_region(dynamics, choices, progress, states=True):
        reason += (
            "\nOr keep the uncertainty and narrow the limits, so that the model changes less "
            f"within them: the tube fits with {narrowed_ranges(region)}."
        )
    raise DesignError(reason)


class Procedure:
    """One run of the offline design, over one region."""

    def __init__(self, dynamics: ScaledDynamics, choices: Choices, progress: Callable[[str], None]):
        self._dynamics, self._choices, self._progress = dynamics, choices, progress
        self._options = dynamics.problem.design
        self._point = choices.terminal.design_point(dynamics)
        self._unproved = unproved_premises(dynamics)
        self._trials: list[Trial] = []
        self._refuted: list[Trial] = []
        self._obstacle = ""

    def run(self) -> EllipsoidDesign | None:
        """Return the first design that holds. If none does, ``diagnose`` tells why."""
        for premise in premises(self._dynamics, Prover(0.01, self._progress)):
            if not premise.holds:
                raise DesignError(
                    f"A wrapped angle could be misread by a whole turn. The design needs "
                    f"{premise.statement}.\nShorten sample_time, or narrow the limits of its speed."
                )
        if geometry := self._choices.tubes[0].prescribed_geometry(self._dynamics):
            return self._without_search(geometry)
        for search in self._searches():
            if self._options.rho is None:
                rivals = [t for t in self._trials if not t.tube.geometry.feedback.local]
                dearer = search.feedback.local and rivals
                search.over_rates(min(rivals, key=lambda t: t.score) if dearer else None)
            else:
                search.at_rate(self._options.rho)
            trials = [t for t in search.trials if t.tube.rho <= (self._options.rho or np.inf)]
            self._trials += trials
            for trial in sorted(trials, key=self._preference)[:2]:
                design = self._certified(trial)
                if design is not None:
                    return replace(design, explanation=self._explain(design, trial, trials))
        return None

    def _without_search(self, geometry: Geometry) -> EllipsoidDesign | None:
        sampler = Sampler()
        tube, limits = self._choices.tubes[0](geometry, sampler), Limits(geometry, sampler)
        ratio = float(ratios(tube, limits, self._point[None])[0])
        self._trials = [trial := Trial(tube, limits, ratio, ratio)]
        if design := self._certified(trial):
            return replace(design, explanation=self._explain(design, trial, []))
        return None

    def _searches(self) -> Iterator[RateSearch]:
        """Yield searches in order of promise. Most problems need only the first."""
        dynamics, choices = self._dynamics, self._choices
        moving = choices.terminal.follows_setpoint
        free = all(tube.free_centres for tube in choices.tubes)
        # Each pair is (robust, by_volume). The paper's own program comes first for its own set.
        aims = [(True, False)] if moving else [(free, True), (True, False)]
        if moving and not free and self._options.rho is not None:
            aims.append((False, False))
        point = self._point
        for feedback in choices.feedbacks:
            if feedback is not choices.feedbacks[0] and len(self._point) > _MAX_SCHEDULED_SIZE:
                return
            while True:
                for robust, by_volume in aims:
                    yield RateSearch(
                        dynamics,
                        feedback,
                        choices.tubes,
                        point,
                        robust=robust,
                        by_volume=by_volume,
                        progress=self._progress,
                    )
                if point is not self._point or not moving or not self._trials:
                    break
                best = min(self._trials, key=lambda trial: trial.score)
                points = np.vstack([self._point, steady_states(dynamics)])
                found = ratios(best.tube, best.limits, points)
                if found.min() > min(0.9 * found[0], 3):
                    break
                self._progress("Trying the steady state with the most room instead of the setpoint")
                point = points[np.argmin(found)]

    def _preference(self, trial: Trial) -> tuple[bool, float]:
        handicap = _FREE_TUBE_HANDICAP if trial.tube.free_centres else 1.0
        return trial.tube.free_centres or trial.ratio > _AMPLE_RATIO, handicap * trial.score

    def _certified(self, trial: Trial) -> EllipsoidDesign | None:
        """Prove the trial's constants, and return its design if every condition still holds."""
        if not self._holds(self._built(trial, Sampler())):
            return None
        tight = self._options.rho is not None or trial.ratio > 0.95
        prover = Prover(
            0.004 if tight else 0.015 if trial.ratio > _AMPLE_RATIO else 0.04, self._progress
        )
        design = self._built(trial, prover)
        if not self._holds(design) and prover.settle_for_samples():
            design = self._built(trial, prover)
        if self._holds(design):
            return design
        # The diagnosis must rest on the true constants, not on the samples that missed them.
        ratio = float(ratios(design.tube, design.limits, self._point[None])[0])
        self._refuted.append(Trial(design.tube, design.limits, ratio, ratio))
        return None

    def _built(self, trial: Trial, suprema: Suprema) -> EllipsoidDesign:
        geometry, kind = trial.tube.geometry, self._choices.terminal
        tube, limits = type(trial.tube)(geometry, suprema), Limits(geometry, suprema)
        terminal = kind.designed(tube, limits, suprema, self._point)
        return EllipsoidDesign.around(terminal, suprema, self._unproved)

    def _holds(self, design: EllipsoidDesign) -> bool:
        if not design.certificate.failures and design.rho <= (self._options.rho or np.inf):
            return True
        self._obstacle = self._obstacle or design.terminal.obstacle() or design.tube.obstacle()
        return False

    def _explain(
        self, design: EllipsoidDesign, chosen: Trial, trials: list[Trial]
    ) -> tuple[str, ...]:
        options, tube = self._options, design.tube
        ratio = float(ratios(tube, design.limits, self._point[None])[0])
        lines = tube.explanation()
        if options.tube == "auto" and len(self._choices.tubes) == 1:
            lines.append(f"Tube: {tube.name}, the best that this problem's other options allow.")
        elif options.tube == "auto":
            best = {t.tube.name: t.ratio for t in sorted(trials, key=lambda t: -t.ratio)}
            rivals = ", ".join(f"{value:.3g} for {name}" for name, value in sorted(best.items()))
            lines.append(
                f"Tube: {tube.name}. The best ratio found was {rivals}; smaller is better, and the "
                "sum tube wins a near tie because it solves faster."
            )
        if options.terminal == "auto":
            lines.append(
                f"Terminal set: {design.terminal.name}, which lets the setpoint change and the "
                "equilibrium depend on the parameters."
            )
        if options.feedback == "auto" and trials:
            name = tube.geometry.feedback.name
            why = "no constant gain served" if tube.geometry.feedback.local else "it suffices"
            lines.append(f"Gain: {name}, because {why}.")
        if options.rho is None and trials:
            rates = len({id(trial.tube.geometry.P) for trial in trials})
            lines.append(
                f"rho: {tube.rho:.4f}, the best of {rates} feasible rates that were tried."
            )
        if account := design.terminal.explanation():
            return (*lines, *account)
        verdict = (
            "so it is admissible before any learning"
            if ratio < 1
            else "so the controller stops short of it until it has learned enough"
        )
        lines.append(
            f"Ratio: near the setpoint the tube needs {ratio:.3g} of the room inside the limits, "
            f"{verdict}."
        )
        return tuple(lines)

    def diagnose(self) -> str:
        """Say why ``run`` found nothing."""
        dynamics, choices, rho = self._dynamics, self._choices, self._options.rho
        self._progress("No design was found. Looking for the cause")
        if self._obstacle:
            return self._obstacle
        if self._trials:
            best = min(self._refuted or self._trials, key=lambda trial: trial.score)
            reason = diagnosis.no_room(best, self._point, choices.terminal.follows_setpoint)
            return reason if rho is None else f"{reason}\nAnother rho may do: try rho: auto."
        if rho is not None:
            small = len(self._point) <= _MAX_SCHEDULED_SIZE
            robust = all(tube.free_centres for tube in choices.tubes)
            feedback = choices.feedbacks[-1 if small else 0]
            if too_fast := diagnosis.rate_out_of_reach(dynamics, feedback, rho, robust):
                return too_fast
        return diagnosis.no_contraction(dynamics, self._point)
