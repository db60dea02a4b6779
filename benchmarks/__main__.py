"""Time whole ticks. The exit status is 1 if a target is missed."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
from pathlib import Path

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

_PARTS = ("checkouts", "ellipsoid", "zonotope", "modes", "growth")
# The first two have an ellipsoidal tube, and the last has a zonotope.
_GROWING = ("paper", "joint", "quadrotor_payload")


def main() -> int:
    # NumPy reads the variables above when it is first imported.
    import rampc_ros as rampc
    from benchmarks import checkouts, growth, ticks
    from benchmarks.acados_peer import Acados
    from benchmarks.race import PLANTS, Ratio, print_table
    from rampc_ros.problem.loader import example_names

    # benchmarks.barn times the robot that has a lidar.
    names = [*(n for n in example_names() if not rampc.load_problem(n).simulation.lidar), *PLANTS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--part", action="append", choices=_PARTS, help="default: all")
    parser.add_argument("--example", action="append", choices=names, help="default: all")
    parser.add_argument("--runs", type=int, default=3, help="closed loops for each controller")
    parser.add_argument("--acados", type=Path, default=Path("build/acados"), help="its folder")
    parser.add_argument("--against", type=Path, help="another checkout, for the part 'checkouts'")
    parser.add_argument("--brief", action="store_true", help="only what the targets need")
    options = parser.parse_args()
    if "checkouts" in (options.part or ()) and not options.against:
        parser.error("the part 'checkouts' needs --against")
    chosen, runs = options.example or names, options.runs
    examples = [name for name in chosen if name not in PLANTS and rampc.load_problem(name).horizon]
    parts = options.part or (_PARTS[:3] if options.brief else _PARTS)
    ratios: list[Ratio] = []
    if "checkouts" in parts and options.against:
        heavy = [name for name in chosen if name in checkouts.HEAVY_CASES]
        ratios += checkouts.compare(options.against, heavy if options.brief else chosen, runs)
    with tempfile.TemporaryDirectory() as build:
        acados = None
        if "ellipsoid" in parts or "zonotope" in parts:
            try:
                acados = Acados(options.acados.resolve(), Path(build))
                print(f"acados is {acados.release}.")
            except (ImportError, OSError) as error:
                print(f"acados is left out, as it does not load from {options.acados}: {error}")
        if "ellipsoid" in parts:
            ratios += ticks.ellipsoid(examples, runs, acados, options.brief)
        if "zonotope" in parts:
            ratios += ticks.zonotope(chosen, runs, acados, options.brief)
    if "modes" in parts:
        ratios += ticks.modes(examples, runs)
    if "growth" in parts:
        ratios += [growth.by_horizon(name, runs) for name in _GROWING if name in examples]
        ratios += [growth.by_states(runs)] if "chain" in chosen else []
    rows = [[r.name, r.value, r.most, "met" if r.value <= r.most else "missed"] for r in ratios]
    print_table("Targets", ["", "Measured", "At most", ""], rows)
    return int(any(ratio.value > ratio.most for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
