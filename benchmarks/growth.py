"""How the tick grows with the horizon and with the number of states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import rampc_ros as rampc
from benchmarks.race import Ratio, ours, print_results, race

_STEPS = 60


def chain(masses: int) -> dict[str, Any]:
    """Return a linear plant: driven masses in a row, each with unknown springs and dampers."""
    document: dict[str, Any] = {"name": "chain", "sample_time": 0.05, "horizon": 15}
    document |= {key: {} for key in ("states", "inputs", "disturbances", "next_state")}
    document["parameters"] = {name: {"min": 0, "max": 0.1} for name in ("spring", "damper")}
    for i in range(masses):
        document["states"][f"p{i}"] = {"min": -1, "max": 1, "weight": 10}
        document["states"][f"v{i}"] = {"min": -1, "max": 1, "weight": 1}
        document["inputs"][f"f{i}"] = {"min": -4, "max": 4, "weight": 0.1}
        document["disturbances"][f"d{i}"] = {"min": -0.02, "max": 0.02}
        pulls = [f"(p{j} - p{i})" for j in (i - 1, i + 1) if 0 <= j < masses]
        pulls += [f"-spring * p{i}", f"-damper * v{i}"]
        document["next_state"][f"p{i}"] = f"p{i} + 0.05 * v{i}"
        document["next_state"][f"v{i}"] = f"v{i} + 0.05 * (f{i} + d{i} + {' + '.join(pulls)})"
    document["setpoint"] = {f"p{i}": 0.5 for i in range(masses)}
    document["simulation"] = {"initial_state": dict.fromkeys(document["states"], 0)}
    return {**document, "design": {"tube": "sum"}}


def by_horizon(example: str, runs: int) -> Ratio:
    """Compare an example with itself at ten times the horizon."""
    horizon = rampc.load_problem(example).horizon or 1
    field = {
        f"horizon {steps}": ours(example, horizon=steps, solver={"mode": "fast"})
        for steps in (horizon, 10 * horizon)
    }
    return _last_over_first(f"{example}: ten times the horizon", field, runs, None, 12)


def by_states(runs: int) -> Ratio:
    """Compare chains of 2, 6 and 12 states, under the ellipsoid."""
    field = {
        f"{2 * masses} states": ours(chain(masses), solver={"mode": "fast"}) for masses in (1, 3, 6)
    }
    return _last_over_first("chain: 12 states over 2", field, runs, _STEPS, 5)


def _last_over_first(
    name: str,
    field: Mapping[str, rampc.AdaptiveController],
    runs: int,
    steps: int | None,
    most: float,
) -> Ratio:
    results = race(field, runs, steps)
    print_results(name, results)
    first, *_, last = results.values()
    return Ratio(name, last.median / first.median, most)
