"""Design plants from papers and from other packages' galleries, and run each one's scenario.

The exit status is 1 if fewer plants get a proved design, or arrive, than are meant to.

Usage: python -m benchmarks.outside [NAME ...] [--seed 0]
"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np

import rampc_ros as rampc
from benchmarks.race import PLANTS, print_table

#: A plant has arrived once each target's error is within this share of its range.
ARRIVED = 0.03
#: Of all the plants, at most so many may be refused, and so many may fail to arrive.
MOST_REFUSED, MOST_ASTRAY = 1, 3
HEADER = ["Plant", "Design, s", "Ending", "Horizon", "Guaranteed", "Error, %", "Outcome"]


def final_error(trace: rampc.Trace) -> float:
    """Return the largest error at the end, as a share of its target's range.

    For a target that lacks a limit, the range is the one that the run covered.
    """
    problem, shares = trace.problem, [0.0]
    entries = {entry.name: entry for entry in (*problem.states, *problem.outputs)}
    values = np.hstack(
        [trace.states, [problem.output_function(x).full().ravel() for x in trace.states]]
    )
    for end in rampc.audit(trace).setpoint_errors:
        entry = entries[end.state]
        covered = float(np.ptp(values[:, problem.target_names.index(end.state)]))
        shares.append(abs(end.error) / (entry.max - entry.min if entry.bounded else covered))
    return max(shares)


def trial(name: str, seed: int) -> list[object]:
    """Return one plant's row of the table."""
    started = time.process_time()
    try:
        design = rampc.synthesize(PLANTS.get(name, name))
    except rampc.DesignError as error:
        return [name, time.process_time() - started, "", "", "", "", f"refused: {error.code}"]
    seconds, trace = time.process_time() - started, rampc.simulate(design, seed=seed)
    result, error_share = rampc.audit(trace), final_error(trace)
    whole = result.ok and result.guaranteed_steps == result.steps
    outcome = "stops short" if error_share > ARRIVED else "arrives" if whole else "loses steps"
    ending = design.summary().get("ending", design.tube_name)
    steps = f"{result.guaranteed_steps} of {result.steps}"
    return [name, seconds, ending, design.problem.horizon, steps, 100 * error_share, outcome]


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.outside", description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PLANTS), help="plants or problem files")
    parser.add_argument("--seed", type=int, default=0, help="for the noise and the disturbances")
    options, outcomes = parser.parse_args(), []

    def row(name: str) -> list[object]:
        outcomes.append(str((cells := trial(name, options.seed))[-1]))
        return cells

    print_table("Plants from elsewhere", HEADER, map(row, options.names))
    refused = sum(outcome.startswith("refused") for outcome in outcomes)
    return int(refused > MOST_REFUSED or len(outcomes) - outcomes.count("arrives") > MOST_ASTRAY)


if __name__ == "__main__":
    sys.exit(main())
