"""Whole ticks beside acados's, and fast mode beside converged mode."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

import rampc_ros as rampc
from benchmarks.acados_peer import Acados, AcadosPeer
from benchmarks.race import (
    ROUNDS,
    Controller,
    Ratio,
    closed_loop,
    ours,
    print_results,
    print_table,
    race,
    source_of,
    timed,
)
from rampc_ros.core.arrays import Array

#: For the ellipsoid: an example, a horizon, and the most that a tick may take of acados's.
ELLIPSOID_CASES = (
    ("paper", 12, 1.0),
    ("paper", 100, 1.0),
    ("joint", 15, 1.0),
    ("drone", 20, 1.2),
    ("quadrotor", 20, 1.2),
)
ZONOTOPE_CASES = ("turtlebot", "quadrotor_payload", "crazyflie")
#: Plants from elsewhere that race zoRO too, with no target. zoRO needs every state measured.
OUTSIDE_CASES = ("cartpole", "two_link_arm", "chain")
_MODES = ("fast", "converged")


def ellipsoid(
    examples: Sequence[str], runs: int, acados: Acados | None, brief: bool
) -> Iterator[Ratio]:
    """Race both solver modes against each method of acados, or if brief, fast mode against RTI."""
    entrants = slice(1 if brief else None)
    for example, horizon, most in ELLIPSOID_CASES:
        if example not in examples:
            continue
        field: dict[str, Controller] = {
            mode: ours(example, horizon=horizon, solver={"mode": mode}) for mode in _MODES[entrants]
        }
        field |= _peers(acados, field["fast"].design, ("RTI", "SQP", "zoRO")[entrants])
        results, name = race(field, runs), f"{example}, horizon {horizon}"
        print_results(name, results)
        if acados:
            fast, peer = results["fast"], results["acados RTI"]
            yield Ratio(f"{name}: fast over acados RTI", fast.median / peer.median, most)
            yield Ratio(f"{name}: the same at 99 %", fast.p99 / peer.p99, 3)


def zonotope(
    plants: Sequence[str], runs: int, acados: Acados | None, brief: bool
) -> Iterator[Ratio]:
    """Race the zonotope tube against acados's zoRO and, unless brief, against no tube at all."""
    for name in (*ZONOTOPE_CASES, *OUTSIDE_CASES):
        if name not in plants or (brief and name in OUTSIDE_CASES):
            continue
        field: dict[str, Controller] = {"ours": ours(source_of(name))}
        if not brief:
            field["tube: none"] = ours(source_of(name), design={"tube": "none"})
        field |= _peers(acados, field["ours"].design, ("zoRO",))
        results = race(field, runs)
        print_results(name, results)
        tube = results["ours"]
        if acados and name in ZONOTOPE_CASES:
            ratio = tube.median / results["acados zoRO"].median
            yield Ratio(f"{name}: zonotope over acados zoRO", ratio, 1.5)


def modes(examples: Sequence[str], runs: int) -> Iterator[Ratio]:
    """Compare the solver modes on each example that the paper's tubes take."""
    rows = []
    for example in examples:
        problem = rampc.load_problem(example)
        if problem.beyond_ellipsoid or rampc.synthesize(problem).tube_name == "zonotope":
            continue
        results = race({mode: ours(example, solver={"mode": mode}) for mode in _MODES}, runs)
        fast, converged = results["fast"], results["converged"]
        extra = [100 * (fast.total(n) / converged.total(n) - 1) for n in ("cost", "tracking_cost")]
        faulty = sum(not audit.ok for audit in fast.audits)
        rows.append(
            [example, converged.median, fast.median, fast.p99, *extra, faulty, fast.cells()[-1]]
        )
        yield Ratio(f"{example}: fast mode's extra cost, %", extra[0], 0.5)
    times = ["Converged, µs", "Fast, µs", "Fast, 99 %"]
    costs = ["Extra cost, %", "Extra cost of the states, %"]
    print_table("Fast mode", ["", *times, *costs, "Runs with a fault", "Unsolved"], rows)


def _peers(
    acados: Acados | None, design: rampc.Design, methods: Sequence[str]
) -> dict[str, Controller]:
    if acados is None:
        return {}
    return {f"acados {method}": _tuned(AcadosPeer(acados, design, method)) for method in methods}


def _tuned(peer: AcadosPeer) -> AcadosPeer:
    """Give a peer the condensing with which its mean tick is shortest."""
    trace, horizon = closed_loop(peer, seed=0), peer.design.problem.horizon or 1
    sizes = sorted({max(horizon // block, 1) for block in (1, 2, 3, 4, 5, 10, 20)})
    rounds: dict[int, list[Array]] = {stages: [] for stages in sizes}
    for stages in sizes * ROUNDS:
        peer.condense(stages)
        rounds[stages].append(timed(peer, trace))
    peer.condense(min(sizes, key=lambda stages: np.min(rounds[stages], axis=0).mean()))
    return peer
