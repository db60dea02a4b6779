"""Put harmless, ramming and thrashing drivers behind the safety filter.

The noise is extreme. The harmless drivers fly the scenario's own plant, for which they are tuned,
and the others go through the corners of the prior. The exit status is 1 after a fault, a step
without the guarantee, or a harmless command that was changed.

Usage: python -m benchmarks.filters [--steps 50000]
"""

from __future__ import annotations

import argparse
import itertools
import math
import sys

import rampc_ros as rampc
from benchmarks.drivers import HARMLESS, RAMMING, ring, thrashing
from benchmarks.race import print_table
from rampc_ros.simulation.audit import FAULTS, Audit

RUN_STEPS = 400
KINDS = ("harmless", "ramming", "thrashing")


def audits(name: str, kind: str, runs: int) -> list[Audit]:
    """Run one kind of driver. A plant that takes obstacles stands in a ring of posts."""
    design = rampc.synthesize(name)
    problem, results = design.problem, []
    corners = itertools.product(*((entry.min, entry.max) for entry in problem.parameters))
    for seed, corner in zip(range(runs), itertools.cycle(corners)):
        drivers = HARMLESS[name], RAMMING[name], thrashing(problem, seed)
        trace = rampc.simulate(
            design,
            steps=RUN_STEPS,
            driver=drivers[KINDS.index(kind)],
            seed=seed,
            disturbance="extreme",
            true_parameters=None if kind == "harmless" else corner,
            obstacles=ring(0.6) if problem.obstacles else None,
        )
        results.append(rampc.audit(trace))
    return results


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.filters", description=__doc__)
    parser.add_argument("--steps", type=int, default=50_000, help="for each plant")
    parser.add_argument("--example", action="append", choices=list(HARMLESS), help="default: all")
    options = parser.parse_args()
    runs, rows, failed = math.ceil(options.steps / (len(KINDS) * RUN_STEPS)), [], False
    for name, kind in itertools.product(options.example or HARMLESS, KINDS):
        results = audits(name, kind, runs)
        steps, guaranteed, changed, *faults = (
            sum(getattr(result, count) for result in results)
            for count in ("steps", "guaranteed_steps", "changed_commands", *FAULTS)
        )
        distances = [r.obstacle_distance for r in results if r.obstacle_distance is not None]
        nearest = f"{min(distances):.3f} to {max(distances):.3f}" if distances else ""
        rows.append([name, kind, steps, guaranteed, changed, sum(faults), nearest])
        failed |= any(faults) or guaranteed < steps or (kind == "harmless" and changed > 0)
    header = ["", "Driver", "Steps", "Guaranteed", "Changed", "Faults", "A run's nearest post, m"]
    print_table("The safety filter", header, rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
