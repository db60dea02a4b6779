"""Compare the ticks of this checkout with those of another, such as the last release.

Each checkout has a process of its own, and the two take turns on the same plants and seeds.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.race import ROUNDS, Ratio, print_table, source_of
from benchmarks.ticks import ELLIPSOID_CASES, ZONOTOPE_CASES
from rampc_ros.core.arrays import Array

#: The plants on which the verifier takes most of a tick.
HEAVY_CASES = ("ball_beam", "two_link_arm", "cartpole", "chain", "crazyflie")
# A loop is replayed while its ticks have taken less than this many microseconds in all.
_REPLAY_TIME = 3e6
_HERE = Path(__file__).parent


@dataclass
class _Side:
    """One checkout's process, and what it has measured on the present plant."""

    folder: Path
    process: subprocess.Popen[str]
    ticks: list[Array] = field(default_factory=list)
    loops: list[dict[str, Any]] = field(default_factory=list)

    def ask(self, *request: object) -> dict[str, Any]:
        assert self.process.stdin and self.process.stdout
        print(json.dumps(request), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise SystemExit(f"The checkout {self.folder} failed at {request}.")
        return dict(json.loads(answer))

    def figures(self) -> Array:
        """Return the median tick, the longest tick of a typical run, and the mean cost."""
        longest = np.mean([run.max() for run in self.ticks])
        cost = np.mean([loop["cost"] for loop in self.loops])
        return np.array([np.median(np.concatenate(self.ticks)), longest, cost])

    def total(self, name: str) -> int:
        return sum(loop[name] for loop in self.loops)


def compare(other: Path, plants: Sequence[str], runs: int) -> Iterator[Ratio]:
    """Time the chosen plants in both checkouts, and yield this one's figures over the other's."""
    cases = [(name, {"horizon": horizon}) for name, horizon, _ in ELLIPSOID_CASES]
    cases += [(name, {}) for name in dict.fromkeys((*ZONOTOPE_CASES, *HEAVY_CASES))]
    rows, heavy = [], []
    with _started(_HERE.parent) as ours, _started(other) as theirs:
        for name, changes in (case for case in cases if case[0] in plants):
            sample = _measure((ours, theirs), name, changes, runs)
            new, old = ours.figures(), theirs.figures()
            label = f"{name}, horizon {changes['horizon']}" if changes else name
            times = [f"{old[i] / 1e3:.3g} → {new[i] / 1e3:.3g}" for i in (0, 1)]
            unsolved = f"{theirs.total('unsolved')} → {ours.total('unsolved')}"
            median, longest, cost = (new / old).tolist()
            rows.append([label, 1e3 * sample, *times, median, longest, cost, unsolved])
            yield Ratio(f"{label}: runs with a fault", runs - ours.total("ok"), 0)
            yield Ratio(f"{label}: cost over the other checkout's", cost, 1.15)
            if name in HEAVY_CASES:
                heavy.append((median, longest))
            else:
                yield Ratio(f"{label}: median over the other checkout's", median, 1.05)
    header = ["", "Sample, ms", "Median, ms", "Longest, ms", "Median", "Longest", "Cost"]
    print_table(f"From {other} to this checkout", [*header, "Unsolved"], rows)
    if heavy:
        medians, longest_ticks = zip(*heavy, strict=True)
        yield Ratio("Heavy plants: geometric mean of the medians", geometric_mean(medians), 0.35)
        yield Ratio("Heavy plants: that of the longest ticks", geometric_mean(longest_ticks), 0.25)


def _measure(sides: Sequence[_Side], name: str, changes: object, runs: int) -> float:
    """Let the sides take turns on one plant. Return its sample time in seconds.

    A tick's time is its least over the replays, since other programs can only add to it.
    """
    for side in sides:
        facts = side.ask("design", source_of(name), changes)
        if Path(facts["package"]).resolve().parents[1] != side.folder:
            raise SystemExit(f"{side.folder} is not a checkout of rampc_ros.")
        side.ticks, side.loops = [], []
    for seed in range(runs):
        for side in sides:
            side.loops.append(side.ask("loop", seed))
            side.ticks.append(np.array(side.loops[-1]["ticks"]))
        for _ in range(min(int(_REPLAY_TIME / sum(s.ticks[-1].sum() for s in sides)), ROUNDS)):
            for side in sides:
                np.minimum(side.ticks[-1], side.ask("replay")["ticks"], out=side.ticks[-1])
    return float(facts["sample_time"])


@contextmanager
def _started(folder: Path) -> Iterator[_Side]:
    folder = folder.resolve()
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    with subprocess.Popen(
        [sys.executable, str(_HERE / "ticker.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": path},
    ) as process:
        yield _Side(folder, process)
