"""Drive a Jackal through clutter. The exit status is 1 if a target is missed.

The path is given and the localisation is perfect, so the scores do not compare with the contest's.

Usage: python -m benchmarks.barn [--part follow] [--every 1] [--steps 100000]
"""

from __future__ import annotations

import argparse
import itertools
import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.barn import runs
from benchmarks.barn.lidars import Lidar
from benchmarks.barn.robot import Points, Robot, World
from benchmarks.barn.worlds import FILE, load_worlds, roomy_path, score
from benchmarks.race import print_table
from rampc_ros.control.adaptive import AdaptiveController
from rampc_ros.control.surroundings import Surroundings
from rampc_ros.reachability.verifier import Verifier

Worlds = dict[int, tuple[Points, Points]]

PARTS = ("follow", "fast", "filter", "joystick", "gaps", "cost")
# For each way to cross the worlds: its title, the speed in m/s, and whether pure pursuit steers.
CROSSINGS = {
    "follow": ("Following the supplied paths at 1.2 m/s", 1.2, False),
    "fast": ("Following the supplied paths at 2 m/s", 2.0, False),
    "filter": ("Filtering pure pursuit at 1.2 m/s, on paths that have room", 1.2, True),
}
JOYSTICK_STEPS, GAP_RUNS = 400, 10


def crossings(worlds: Worlds, part: str) -> bool:
    """Cross each world once, and tell whether the targets are met."""
    (title, speed, pursue), results, scores = CROSSINGS[part], {}, []
    for number, (posts, path) in worlds.items():
        way = roomy_path(posts) if pursue else path
        results[number] = result = runs.cross(posts, way, speed, number, pursue=pursue)
        scores.append((result.outcome == "arrived") * score(path, result.seconds))
    outcomes, guaranteed = summarise(
        title, results, "arrived", [["Score", f"{np.mean(scores):.3f}"]]
    )
    met = (
        outcomes["arrived"] >= 0.96 * len(worlds) and guaranteed >= 0.99 and np.mean(scores) >= 0.45
    )
    return not outcomes["collided"] and bool(met or part != "follow")


def joysticks(worlds: Worlds, steps: int) -> bool:
    """Push a joystick at random while the lidars fail, in worlds spread over all."""
    numbers = np.linspace(0, len(worlds) - 1, -(-steps // JOYSTICK_STEPS)).round().astype(int)
    chosen = enumerate(list(worlds)[index] for index in numbers)
    results = {(n, seed): runs.joystick(*worlds[n], JOYSTICK_STEPS, seed) for seed, n in chosen}
    outcomes, _ = summarise("A random joystick, with failing lidars", results, "free", [])
    return outcomes["free"] == len(results)


def gaps() -> bool:
    """Pass gaps that are a little wider than the robot."""
    rows, met = [], True
    for spare, pursue in itertools.product((0.2, 0.15, 0.12), (False, True)):
        results = [runs.pass_gap(spare, 1.2, seed, pursue=pursue) for seed in range(GAP_RUNS)]
        passed = [result.seconds for result in results if result.outcome == "arrived"]
        collided = sum(result.outcome == "collided" for result in results)
        seconds = f"{np.median(passed):.1f}" if passed else ""
        who = "filter" if pursue else "follower"
        rows.append([f"{spare:g} m", who, f"{len(passed)} of {GAP_RUNS}", collided, seconds])
        met &= not collided and len(passed) >= {0.2: 1.0, 0.15: 0.6}.get(spare, 0) * GAP_RUNS
    print_table("Gaps", ["To spare", "", "Passed", "Collided", "Median time, s"], rows)
    return met


def cost(worlds: Worlds) -> bool:
    """Time the map and its check against the rest of the tick, and watch the memory."""
    spent = [0.0]

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began, result = time.thread_time(), method(*arguments, **options)
            spent[0] += time.thread_time() - began
            return result

        return call

    methods = (AdaptiveController, "add_scan"), (Surroundings, "objection"), (Verifier, "clears")
    patches = [
        mock.patch.object(owner, name, timed(getattr(owner, name))) for owner, name in methods
    ]
    rows, met = [], True
    for patch in patches:
        patch.start()
    for pursue in (False, True):
        spent[0], ticks = 0.0, []
        for number, (posts, path) in list(worlds.items())[:: -(-len(worlds) // 5)]:
            way = roomy_path(posts) if pursue else path
            ticks += runs.cross(posts, way, 1.2, number, pursue=pursue).ticks
        own, rest = 1e3 * spent[0] / len(ticks), 1e3 * (sum(ticks) - spent[0]) / len(ticks)
        rows.append(["filter" if pursue else "follower", own, rest, own / rest])
        met &= own <= rest
    mock.patch.stopall()
    print_table(
        "The mean tick with 720 beams", ["", "Map and check, ms", "The rest", "Ratio"], rows
    )

    avenue = (np.arange(-5, 80, 0.7)[:, None] + np.array([2j, -2j])).ravel()
    loop, sizes = runs.Loop(Robot(World(avenue), 0j, 0.0, seed=0), [Lidar()]), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(250):
            loop.step(np.array([1.0, -loop.robot.place.imag - 2 * loop.robot.heading]))
        loop.result.ticks.clear()
        sizes.append((loop.result.metres, tracemalloc.get_traced_memory()[0]))
    tracemalloc.stop()
    _, (near, before), (far, after) = sizes
    print(f"From {near:.0f} m to {far:.0f} m, the memory grew by {(after - before) / 1e3:.0f} kB.")
    return met and after - before < 2e5


def summarise(
    title: str, results: dict[Any, runs.Result], good: str, more: list[list[str]]
) -> tuple[Counter[str], float]:
    """Print a table of some runs. Return their outcomes, and the share of guaranteed steps."""
    values = results.values()
    outcomes = Counter(result.outcome for result in values)
    ticks = np.concatenate([result.ticks for result in values])
    reasons = sum((result.reasons for result in values), Counter[str]())
    guaranteed = 1 - sum(reasons.values()) / len(ticks)
    rows: list[Sequence[object]] = [
        [good.capitalize(), f"{outcomes[good]} of {len(results)}"],
        ["Collided", outcomes["collided"]],
        *more,
        ["Guaranteed steps", f"{100 * guaranteed:.2f} % of {len(ticks):,}"],
        ["The others", ", ".join(f"{count} {name}" for name, count in reasons.items())],
        ["Driven", f"{sum(result.metres for result in values):.0f} m"],
        ["Least gap", f"{min(result.least_gap for result in values):.3f} m"],
        ["Lowest speed", f"{min(result.slowest for result in values):.2f} m/s"],
        [
            "Median and 99th tick",
            "{:.1f} and {:.1f} ms".format(*1e3 * np.percentile(ticks, [50, 99])),
        ],
        ["Failed", ", ".join(f"{n} {r.outcome}" for n, r in results.items() if r.outcome != good)],
    ]
    print_table(title, ["", ""], rows)
    return outcomes, guaranteed


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.barn", description=__doc__)
    parser.add_argument("--part", action="append", choices=PARTS, help="default: all")
    parser.add_argument("--worlds", type=Path, default=FILE, help="the file of the worlds")
    parser.add_argument("--every", type=int, default=1, help="take one world in so many")
    parser.add_argument("--steps", type=int, default=100_000, help="of the joystick")
    options = parser.parse_args()
    parts = options.part or PARTS
    met = [gaps()] if "gaps" in parts else []
    if not options.worlds.exists():
        print(f"The BARN worlds are left out, since {options.worlds} is absent.")
        return int(not all(met))
    worlds = dict(list(load_worlds(options.worlds).items())[:: options.every])
    met += [crossings(worlds, part) for part in parts if part in CROSSINGS]
    met += [joysticks(worlds, options.steps)] if "joystick" in parts else []
    met += [cost(worlds)] if "cost" in parts else []
    print("The path is given, so the scores do not compare with the contest's.")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
