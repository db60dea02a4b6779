"""The linear program of the paper's appendix, corrected, for the ``local`` terminal set.

``a = eta / eta_0`` is the parameter set's scale, and ``b`` the error in one step for the prior.
The set is ``V(z) <= gamma_0 - a gamma_1`` and ``s <= s_0 + a s_1``, and each stage of a plan keeps
``b(z, v) + L s <= w``. Every row is affine in ``a`` and in its fall from one sample to the next,
so three pairs of the two cover all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rampc_ros.core.arrays import Array

UNKNOWNS = ("gamma_0", "gamma_1", "s_0", "s_1", "w")
# The slack of each row, which lets a check on another machine reach the same verdict.
_MARGIN = 1e-6


@dataclass(frozen=True, eq=False)
class LocalProgram:
    """The constants of the program.

    Attributes:
        rho_low, rho_high: The least rate that a tube uses, and the prior's.
        slope, local_slope: ``L``, and the slope of ``b(x, k_f(x))`` in ``V``.
        error: ``b`` at the setpoint.
        rho_f, fit, setpoint_drift, stretch: Those of the ``LocalLaw``.
        values, tightening, local_tightening: Each limit at the setpoint, and its slopes in ``s``
            and in ``V``.
    """

    horizon: int
    rho_low: float
    rho_high: float
    slope: float
    local_slope: float
    error: float
    disturbance: float
    rho_f: float
    fit: float
    setpoint_drift: float
    stretch: float
    values: Array
    tightening: Array
    local_tightening: Array

    @cached_property
    def rows(self) -> dict[str, Array]:
        """Return each condition's rows: ``rows @ [*UNKNOWNS, 1]`` must be negative."""
        gamma_0, gamma_1, s_0, s_1, w, one = np.eye(6)
        d, low = self.disturbance * one, self.rho_low**self.horizon
        high, total = self.rho_high**self.horizon, self._total
        limits, centre, radius, error = [], [], [], []
        for a, fall in ((0, 0), (1, 0), (1, 1)):
            gamma, s = gamma_0 - a * gamma_1, s_0 + a * s_1
            moved = self.stretch * (high * (d + a * w) + fall * total * w)
            centre.append(
                (self.rho_f - 1) * gamma + self.setpoint_drift * one + moved - fall * gamma_1
            )
            if not fall:
                slopes = np.column_stack([self.values, self.tightening, self.local_tightening])
                limits += list(slopes @ np.array([one, s, gamma]))
                added = a * (self.error * one + self.local_slope * gamma_0)
                radius.append((self.rho_high - 1) * s + added + (1 - low) * d)
                error.append(self.error * one + self.slope * s + self.local_slope * gamma - w)
        return {
            "limits": np.array([*limits, gamma_0 - self.fit * one]),
            "centre": np.array(centre),
            "radius": np.array(radius),
            "learning": np.array(
                [s_1 - low / high * (s_0 - (total + high - low) * d), -s_1, -gamma_1]
            ),
            "error": np.array(error),
        }

    @property
    def _total(self) -> float:
        return float(np.sum(self.rho_high ** np.arange(self.horizon)))

    @property
    def posed(self) -> bool:
        """Whether the tube contracts, without which the rows for its radius contradict."""
        with np.errstate(all="ignore"):
            tiny = not self.rho_high**self.horizon > 0 if self.rho_high < 1 else True
            return not tiny and all(np.isfinite(rows).all() for rows in self.rows.values())

    def worst(self, name: str, unknowns: Array) -> float:
        """Return the largest row of one condition."""
        return float((self.rows[name] @ [*unknowns, 1.0]).max()) if self.posed else np.inf

    def solve(self, largest_error: float) -> tuple[Array, float] | None:
        """Return the unknowns and their merit, or None if the program is infeasible.

        The paper weighs ``gamma`` against ``s`` and leaves ``w`` out, though a small ``w`` confines
        the whole plan. Here each of the three counts as a share of the most that is of any use,
        and the merit is the least share plus a little of each.
        """
        from scipy.optimize import linprog

        if not self.posed:
            return None
        widest = min(self._total * (self.disturbance + largest_error), 1 / self.tightening.max())
        rows = np.vstack(list(self.rows.values()))
        sizes = [[1, -1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
        useful = np.diag([self.fit, widest, largest_error])
        # After the unknowns come the three shares, and the least of them.
        matrix = np.block(
            [
                [rows[:, :5], np.zeros((len(rows), 4))],
                [-np.array(sizes), useful, np.zeros((3, 1))],
                [np.zeros((3, 5)), -np.eye(3), np.ones((3, 1))],
            ]
        )
        result = linprog(
            -np.array([0, 0, 0, 0, 0, 0.3, 0.1, 0.3, 1]),
            matrix,
            np.concatenate([-rows[:, 5] - _MARGIN, np.zeros(6)]),
            bounds=[(0, None)] * 5 + [(0, 1)] * 4,
            options={"primal_feasibility_tolerance": 1e-10},
        )
        return (result.x[:5], -result.fun) if result.success else None
