"""Run controllers on the same closed loops, and time their ticks in turn, in CPU time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import thread_time
from typing import TypeAlias, cast

import numpy as np

import rampc_ros as rampc
from benchmarks.acados_peer import AcadosPeer, silenced
from rampc_ros.core.arrays import Array
from rampc_ros.simulation.audit import Audit
from rampc_ros.simulation.trace import Trace

Controller: TypeAlias = rampc.AdaptiveController | AcadosPeer
#: How often each recorded loop is timed. A tick's time is its median over these rounds.
ROUNDS = 5
#: The headings of ``Result.cells``.
COLUMNS = (
    "Median, µs",
    "Mean",
    "99 %",
    "First",
    "Cost",
    "States' cost",
    "Broken limits",
    "Unsolved",
)
#: The files of plants from papers and from other packages' galleries, by name.
PLANTS = {path.stem: str(path) for path in sorted(Path(__file__).parent.glob("plants/*.yaml"))}


@dataclass(frozen=True)
class Result:
    """One controller's audits, and its ticks in microseconds with a row for each run."""

    ticks: list[Array]
    audits: list[Audit]

    @property
    def median(self) -> float:
        return float(np.median(np.concatenate(self.ticks)))

    @property
    def mean(self) -> float:
        """The mean, without each run's first tick. It also counts the ticks that solve."""
        return float(np.concatenate([run[1:] for run in self.ticks]).mean())

    @property
    def p99(self) -> float:
        """The 99th percentile, without each run's first tick."""
        return float(np.quantile(np.concatenate([run[1:] for run in self.ticks]), 0.99))

    def total(self, name: str) -> float:
        return sum(getattr(audit, name) for audit in self.audits)

    def cells(self) -> list[object]:
        costs = [f"{self.total(name) / len(self.audits):.5g}" for name in ("cost", "tracking_cost")]
        broken = f"{self.total('violations')} of {self.total('steps')}"
        unsolved = self.total("fallback_steps") + self.total("lost_steps")
        first = float(max(run[0] for run in self.ticks))
        return [self.median, self.mean, self.p99, first, *costs, broken, unsolved]


def source_of(name: str) -> str:
    """Return what ``load_problem`` takes for one of `PLANTS`, or for a bundled example."""
    return PLANTS.get(name, name)


def ours(source: str | Mapping[str, object], **changes: object) -> rampc.AdaptiveController:
    """Return our controller for a problem, with some of its top-level entries replaced."""
    return rampc.AdaptiveController(
        rampc.synthesize({**rampc.load_problem(source).document, **changes})
    )


def race(
    controllers: Mapping[str, Controller], runs: int, steps: int | None = None
) -> dict[str, Result]:
    """Time the controllers in turn on their recorded loops, and audit them on harder ones.

    The timed loops draw their disturbances uniformly. The audited ones put each at a bound.
    """
    traces = {
        name: [closed_loop(controller, seed=seed, steps=steps) for seed in range(runs)]
        for name, controller in controllers.items()
    }
    rounds: dict[str, list[list[Array]]] = {name: [[] for _ in range(runs)] for name in traces}
    for _ in range(ROUNDS):
        for seed in range(runs):
            for name, controller in controllers.items():
                rounds[name][seed].append(timed(controller, traces[name][seed]))
    results = {}
    for name, controller in controllers.items():
        hard = (
            closed_loop(controller, seed=seed, steps=steps, disturbance="extreme")
            for seed in range(runs)
        )
        results[name] = Result(
            [np.median(run, axis=0) for run in rounds[name]], list(map(rampc.audit, hard))
        )
    return results


def closed_loop(
    controller: Controller, *, seed: int, steps: int | None = None, disturbance: str = "uniform"
) -> Trace:
    """Simulate a controller from its start."""
    controller = _fresh(controller)
    with silenced():
        return rampc.simulate(
            controller.design,
            controller=cast(rampc.AdaptiveController, controller),
            seed=seed,
            steps=steps,
            disturbance=disturbance,
        )


def timed(controller: Controller, trace: Trace) -> Array:
    """Feed a controller the measurements of a loop. Return each tick's microseconds."""
    changes, seconds = controller.design.problem.simulation.setpoint_changes, []
    controller = _fresh(controller)
    tick = controller.control if isinstance(controller, AcadosPeer) else controller.step
    with silenced():
        for k, measurement in enumerate(trace.measurements):
            if k in changes:
                controller.set_setpoint(changes[k])
            started = thread_time()
            tick(measurement)
            seconds.append(thread_time() - started)
    return 1e6 * np.array(seconds)


def _fresh(controller: Controller) -> Controller:
    """Return a controller at its start. Ours is made anew, as a reset keeps the last commands."""
    if not isinstance(controller, AcadosPeer):
        return rampc.AdaptiveController(controller.design)
    controller.reset()
    controller.set_setpoint(controller.design.problem.setpoint)
    return controller


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, with three significant digits in each float."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = [f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else cell for cell in row]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_results(title: str, results: Mapping[str, Result]) -> None:
    print_table(title, ["", *COLUMNS], ([name, *r.cells()] for name, r in results.items()))


@dataclass(frozen=True)
class Ratio:
    """A measured figure, and the most that it is meant to be."""

    name: str
    value: float
    most: float
