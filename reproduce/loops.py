"""Closed loops on the paper's example: what is learned, and what that gains."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rampc_ros import AdaptiveController, Bounds, RampcError, audit, simulate, synthesize
from rampc_ros.core.arrays import Array
from rampc_ros.planners.design import Design
from rampc_ros.simulation.trace import Trace
from reproduce.conventions import printed_design
from reproduce.rows import Row

START, TRUTH = np.array([0.1, 0.1]), np.array([1.0, 1.0])
#: The ninth run covers the samples 400 to 450.
REPEATS = 9


@dataclass(frozen=True)
class Runs:
    """Runs from the same start, under the same disturbances.

    Attributes:
        robust, adaptive: Without and with adaptation.
        practised: After eight more runs from alternate corners, with nothing forgotten.
        informed: Told the true parameters.
    """

    robust: Trace
    adaptive: Trace
    practised: Trace
    informed: Trace


def closed_loops(seeds: int) -> list[Runs]:
    adaptive = AdaptiveController(printed_design("norm", "fixed"))
    robust = AdaptiveController(printed_design("norm", "fixed", estimator={"set": "none"}))
    return [_runs(robust, adaptive, seed) for seed in range(seeds)]


def _runs(robust: AdaptiveController, adaptive: AdaptiveController, seed: int) -> Runs:
    robust.reset()
    adaptive.reset()
    first = _run(adaptive, seed)
    for repeat in range(1, REPEATS - 1):
        _run(adaptive, 1000 * repeat + seed, sign=(-1) ** repeat)
    practised = _run(adaptive, seed)
    adaptive.reset()
    adaptive.tube_controller.step(START, Bounds(TRUTH, TRUTH, TRUTH))
    return Runs(_run(robust, seed), first, practised, _run(adaptive, seed))


def _run(controller: AdaptiveController, seed: int, sign: int = 1, **plant: Any) -> Trace:
    controller.forget_state()
    trace = simulate(
        controller.design, controller=controller, seed=seed, initial_state=sign * START, **plant
    )
    if not audit(trace).ok:
        raise RampcError(f"A closed loop went wrong with seed {seed}: {audit(trace).findings[0]}")
    return trace


def scales(trace: Trace) -> Array:
    """Return ``eta_t / eta_0`` for each sample."""
    widths = trace.parameter_max[:, 0] - trace.parameter_min[:, 0]
    return widths / widths[0]


def shrinkage(traces: list[Trace]) -> float:
    """Return the median of ``eta_40 / eta_0``."""
    return float(np.median([scales(trace)[40] for trace in traces]))


def learning_rows(loops: list[Runs]) -> list[Row]:
    def fresh(design: Design, disturbance: str) -> list[Trace]:
        seeds = range(len(loops))
        return [_run(AdaptiveController(design), s, disturbance=disturbance) for s in seeds]

    def gain(name: str) -> float:
        costs = [(audit(getattr(runs, name)).cost, audit(runs.robust).cost) for runs in loops]
        return float(np.mean([100 * (1 - cost / baseline) for cost, baseline in costs]))

    sets = {
        "": [runs.adaptive for runs in loops],
        ", d at its corners": fresh(loops[0].adaptive.design, "extreme"),
        ", d times T0": fresh(synthesize("paper"), "uniform"),
    }
    return [
        *(
            Row(f"eta_40 / eta_0 in %{how}", "2.5", 100 * shrinkage(t), 2)
            for how, t in sets.items()
        ),
        Row(
            "eta_40 / eta_0 in %, the luckiest seed",
            "2.5",
            100 * min(scales(t)[40] for t in sets[""]),
            2,
        ),
        Row("Cost gain in %, first run", "3.5", gain("adaptive"), 2),
        Row("Cost gain in %, ninth run", "3.5", gain("practised"), 2),
        Row("Cost gain in %, true parameters known", "", gain("informed"), 2),
    ]
