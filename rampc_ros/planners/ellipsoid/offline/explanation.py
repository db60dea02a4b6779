"""The sentences that say why a design is as it is."""

from __future__ import annotations

from collections.abc import Sequence

from rampc_ros.model.graphs import Symbols, limits
from rampc_ros.model.reach import fastest_rate
from rampc_ros.planners.ellipsoid.design import LMS_GAIN, MODEL_ERROR, EllipsoidDesign
from rampc_ros.planners.ellipsoid.offline.choices import Choices
from rampc_ros.planners.ellipsoid.offline.regions import narrowed_ranges
from rampc_ros.planners.ellipsoid.offline.search import Trial


def explain(design: EllipsoidDesign, choices: Choices, trials: Sequence[Trial]) -> tuple[str, ...]:
    """Describe each choice that was left open, and what the design achieves.

    Args:
        trials: The results of the search that found it; none if there was no search.
    """
    options, tube = design.problem.design, design.tube
    lines = tube.explanation()
    if not options.variant and len(choices.tubes) == 1:
        lines.append(f"Tube: {tube.name}, the best that this problem's other options allow.")
    elif not options.variant:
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
        why = "no constant gain served" if tube.geometry.feedback.local else "it suffices"
        lines.append(f"Gain: {tube.geometry.feedback.name}, because {why}.")
    if options.rho is None and trials:
        rates = len({id(trial.tube.geometry.P) for trial in trials})
        lines.append(f"rho: {tube.rho:.4f}, the best of {rates} feasible rates that were tried.")
    lines += design.terminal.explanation() or [_ratio(design)]
    lines += _why_sampled(design)
    if tube.dynamics.region is not None:
        lines.append(
            f"Inputs: the controller keeps {narrowed_ranges(tube.dynamics)}, because the model "
            "changes too much over the whole of their limits."
        )
    return tuple(lines)


def _ratio(design: EllipsoidDesign) -> str:
    ratio = design.setpoint_ratio
    if ratio < 1:
        return (
            f"Ratio: near the setpoint the tube needs {ratio:.3g} of the room inside the limits, "
            "so it is admissible before any learning."
        )
    share = float(design.tube.ratios(design.setpoint_pairs, exact=True).max())
    verdict = (
        "The controller stops short of it, and may get closer as it learns the parameters."
        if share < 1
        else "The controller stops short of it for good: even with exact parameters it needs "
        f"{share:.3g} times that room."
    )
    return f"Ratio: at the setpoint the tube needs {ratio:.3g} times the room there. {verdict}"


def _why_sampled(design: EllipsoidDesign) -> list[str]:
    problem, lines = design.problem, []
    if MODEL_ERROR in design.unproved:
        line = "Sampled: intervals give no useful bound on the model's error over one sample."
        turn = problem.sample_time * fastest_rate(Symbols(problem), limits(problem))
        if problem.kind == "continuous" and turn > 1:
            line += (
                f" The plant's fastest rate times sample_time is {turn:.3g}, and such bounds "
                "widen quickly once that exceeds 1."
            )
        lines.append(line)
    if LMS_GAIN in design.unproved:
        lines.append("Sampled: intervals give no useful bound on the parameters' effect.")
    if names := [name for name in design.unproved if name not in (MODEL_ERROR, LMS_GAIN)]:
        lines.append(
            f"Sampled: the proof for {', '.join(names)} used up its budget of operations with a "
            "bound too loose for the design. Its work grows steeply with the number of states "
            "and inputs in which the model is nonlinear."
        )
    return lines
