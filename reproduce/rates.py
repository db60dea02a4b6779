"""The first table, and why the paper's contraction rate cannot be reached."""

from __future__ import annotations

import itertools

import casadi as ca
import numpy as np

from rampc_ros.core.arrays import Array
from rampc_ros.model.intervals.points import evaluate
from rampc_ros.planners.ellipsoid.feedback import ConstantGain, Feedback, ScheduledGain
from rampc_ros.planners.ellipsoid.offline.gains import Aim, ContractionProgram, Linearisations
from reproduce.conventions import PRINTED_RATE, dynamics_of, paper_problem, printed_design
from reproduce.rows import Row

# Two pairs (z, v) at which the input cannot act along one direction, and their weights.
_WITNESSES, _WEIGHTS = np.array([[-0.1, -0.1, 2.0], [0.1, 0.1, -2.0]]), (1.0, 0.7)


def first_table() -> list[Row]:
    """Return the rate of each tube, and how far the disturbance may grow. Columns are swapped."""
    rates, margins = [], []
    for name, rate, margin in (
        ("vertex", 0.994, 152),
        ("norm", 0.995, 126),
        ("lipschitz", 1.271, 0),
    ):
        design = printed_design(name, "fixed")
        rates.append(Row.near(f"rho + L, {name}", rate, design.tube.rate, 5, 0.0005))
        if design.tube.rate < 1:
            inverse_room = design.tube.limits.inverse_room(ca.SX(2, 1), ca.SX(0))
            largest = (1 - design.tube.rate) / float(ca.evalf(ca.mmax(inverse_room)))
            ours = 100 * largest / design.tube.geometry.disturbance
            margins.append(Row.near(f"Disturbance margin in %, {name}", margin, ours, 1, 2))
    return rates + margins


def attainable_rates(resolution: float) -> list[Row]:
    dynamics = dynamics_of(paper_problem())
    cases: dict[str, tuple[type[Feedback], float, str]] = {
        "scheduled gain, at the prior's centre": (ScheduledGain, 0.0, f"{PRINTED_RATE}"),
        "scheduled gain, over the prior": (ScheduledGain, 1.0, ""),
        "constant gain, over the prior": (ConstantGain, 1.0, ""),
    }
    rows = []
    for name, (feedback, spread, printed) in cases.items():
        rate = _smallest(ContractionProgram(Linearisations(dynamics, feedback, spread)), resolution)
        rows.append(Row(f"Smallest rate, {name}", printed, rate, 4))
    return [*rows, Row("Least eigenvalue of M1 + 0.7 M2", "", refutation(PRINTED_RATE), 4)]


def refutation(rho: float) -> float:
    """Return a number that, if positive, shows that no P and no feedback contract at ``rho``.

    Where ``w' B = 0``, contraction needs ``trace(M / P) <= 0`` for ``M = A' w w' A - rho^2 w w'``.
    No positive definite P meets that for a positive definite sum of such M. This is the least
    eigenvalue of one sum, at the vertex or the centre of the prior where it is least.
    """
    dynamics = dynamics_of(paper_problem())
    prior, pair = dynamics.problem.parameters, ca.SX.sym("pair", 3)

    def least(theta: Array) -> float:
        slopes = ca.jacobian(dynamics.step(pair[:2], pair[2], ca.DM(theta)), pair)
        total = np.zeros((2, 2))
        for jacobian, weight in zip(evaluate(slopes, pair, _WITNESSES), _WEIGHTS, strict=True):
            A, B = jacobian[:, :2], jacobian[:, 2]
            w = 40 * np.array([B[1], -B[0]])
            total += weight * (np.outer(A.T @ w, A.T @ w) - rho**2 * np.outer(w, w))
        return float(np.linalg.eigvalsh(total)[0])

    corners = itertools.product(*zip(prior.lower, prior.upper, strict=True))
    return min(map(least, [prior.centre, *map(np.array, corners)]))


def _smallest(program: ContractionProgram, resolution: float) -> float:
    """Bisect for the smallest rate of the Jacobians."""
    low, high = 0.99, 1.01
    while high - low > resolution:
        middle = (low + high) / 2
        reached = program.solve(middle, Aim(np.ones(3)), 1e-5) is not None
        low, high = (low, middle) if reached else (middle, high)
    return high
