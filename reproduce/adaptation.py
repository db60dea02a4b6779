"""What adaptation buys on ``joint`` and ``drone``, against robust MPC with the prior alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rampc_ros import AdaptiveController, RampcError, audit, load_problem, simulate, synthesize
from rampc_ros.core.arrays import Array
from rampc_ros.simulation.audit import Audit
from rampc_ros.simulation.trace import Trace
from reproduce.rows import markdown

#: The state that each plant is sent to the upper limit of.
PLANTS = {"joint": "q", "drone": "px"}
_STEPS_TO_THE_LIMIT, _AT_REST = 200, 20


def measure(name: str, state: str, parameter_set: str, seeds: int) -> dict[str, float]:
    """Return means over the seeds, of the example's own scenario and of a run to a limit."""
    document = {**load_problem(name).document, "estimator": {"set": parameter_set}}
    design = synthesize(document)
    states, i = design.problem.states, design.problem.states.names.index(state)
    runs = [_checked(simulate(design, seed=seed)) for seed in range(seeds)]
    half_width = np.sqrt(np.linalg.inv(design.P)[i, i])

    # The same design, with one setpoint for the whole run.
    scenario = {k: v for k, v in document["simulation"].items() if k != "setpoint_changes"}
    steady, gaps = synthesize({**document, "simulation": scenario}), []
    for seed in range(seeds):
        controller = AdaptiveController(steady)
        controller.set_setpoint({state: states[i].max})
        trace = simulate(steady, steps=_STEPS_TO_THE_LIMIT, controller=controller, seed=seed)
        gaps.append(states[i].max - _checked(trace)[0].states[-_AT_REST:, i].mean())

    def mean(figure: Callable[[Trace, Audit], float]) -> float:
        return float(np.mean([figure(*run) for run in runs]))

    def tracking(trace: Trace) -> Array:
        return np.nan_to_num(trace.states - trace.setpoints) ** 2 @ [x.weight or 0 for x in states]

    unit, change = states[i].unit, min(design.problem.simulation.setpoint_changes)
    return {
        "Cost of the whole run": mean(lambda _, judged: judged.cost),
        "Its tracking part": mean(lambda _, judged: judged.tracking_cost),
        "Tracking cost of the first move": mean(lambda trace, _: tracking(trace)[:change].sum()),
        f"Tracking cost at rest, last {_AT_REST} samples of each move": mean(
            lambda trace, _: sum(m[-_AT_REST:].sum() for m in np.split(tracking(trace), [change]))
        ),
        "Worst final error, in % of the range": mean(
            lambda _, judged: 100 * max(error.share_of_range for error in judged.setpoint_errors)
        ),
        f"Half-width in {state} of the last plan's tube, one sample on, in {unit}": mean(
            lambda trace, _: trace.tube_radii[-1][1] * half_width
        ),
        f"The same at the end of the horizon, in {unit}": mean(
            lambda trace, _: trace.tube_radii[-1][-1] * half_width
        ),
        f"Distance at rest from the limit {state} <= {states[i].max:g}, in {unit}": float(
            np.mean(gaps)
        ),
    }


def _checked(trace: Trace) -> tuple[Trace, Audit]:
    judged = audit(trace)
    if not judged.ok:
        raise RampcError(f"A run of {trace.problem.name} went wrong: {judged.findings[0]}")
    return trace, judged


def report(seeds: int, progress: Callable[[str], None]) -> str:
    """Return one table for each plant."""
    tables = []
    for name, state in PLANTS.items():
        progress(f"Running {name}")
        robust, adaptive = (measure(name, state, shape, seeds) for shape in ("none", "box"))
        rows = [[label, f"{robust[label]:.4g}", f"{adaptive[label]:.4g}"] for label in robust]
        tables.append(markdown([name, "Without adaptation", "With adaptation"], rows))
    return "\n\n".join(tables) + "\n"
