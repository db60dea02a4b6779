"""Fit an example without its disturbances to a simulated log, and control the true plant with that.

Usage: python benchmarks/fit_then_control.py [EXAMPLE ...] [--runs N]

The exit status is 1 if the fitted bounds exclude the truth, or if a step has no guarantee.
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
from pathlib import Path

import rampc_ros as rampc
from rampc_ros.logs.fit.checked import fit_and_check
from rampc_ros.simulation.plant import Plant
from rampc_ros.simulation.table import write_csv


def fitted_problem(true: rampc.Problem, folder: Path) -> rampc.Problem:
    """Return the problem that a fit makes of one simulated run and the bare equations."""
    write_csv(folder / "log.csv", rampc.simulate(rampc.synthesize(true)))
    guess = dict(true.document)
    zeros = dict.fromkeys(guess.pop("disturbances"), 0)
    guess["constants"] = {**guess.get("constants", {}), **zeros}
    (folder / "guess.json").write_text(json.dumps(guess))
    fit, text, _ = fit_and_check(folder / "guess.json", folder / "log.csv")
    for name, found in fit.parameters.items():
        print(f"  {name}: {found['min']:g} to {found['max']:g}")
    for entry in fit.disturbances:
        print(f"  {entry.name}: ±{entry.max:g}")
    (folder / "fitted.yaml").write_text(text, "utf-8")
    return rampc.load_problem(folder / "fitted.yaml")


def control(design: rampc.Design, true: rampc.Problem, seed: int, disturbance: str) -> bool:
    """Run the true plant under the fitted design. Tell whether all went well."""
    plant = Plant(true, seed=seed, disturbance=disturbance)
    controller, steps = rampc.AdaptiveController(design), true.simulation.steps or 100
    good = 0
    for _ in range(steps):
        if plant.setpoint_change:
            controller.set_setpoint(plant.setpoint_change)
        step = controller.step(plant.measure())
        inside = (step.parameter_min <= plant.parameters) & (plant.parameters <= step.parameter_max)
        good += step.guaranteed and bool(inside.all())
        plant.advance(step.input)
    state = dict(zip(true.states.names, plant.state, strict=True))
    errors = ", ".join(f"{n} {state[n] - target:+.3f}" for n, target in controller.setpoint.items())
    print(f"  {disturbance}, seed {seed}: {good} of {steps} steps are sound; errors {errors}")
    return good == steps


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("examples", nargs="*", default=["joint", "turtlebot"])
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    passed = True
    for name in args.examples:
        print(name)
        true = rampc.load_problem(name)
        with tempfile.TemporaryDirectory() as folder:
            design = rampc.synthesize(fitted_problem(true, Path(folder)))
        for disturbance in ("uniform", "extreme"):
            for seed in range(1, args.runs + 1):
                passed &= control(design, true, seed, disturbance)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
