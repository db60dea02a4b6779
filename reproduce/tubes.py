"""The three tubes about one open-loop plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rampc_ros import RampcError
from rampc_ros.control.controller import TubeController
from rampc_ros.core.arrays import Array
from rampc_ros.planners.ellipsoid.online.vectors import EllipsoidPlan
from reproduce.conventions import printed_design, radii
from reproduce.loops import START
from reproduce.rows import Row

#: The paper does not give this plan's horizon. It is the longest that it uses elsewhere.
HORIZON = 25
_PRINTED_SHARE = 0.025


@dataclass(frozen=True)
class OpenLoopTube:
    """The states within ``radii[k]`` of ``centres[k]`` in the P-norm."""

    centres: Array
    P: Array
    radii: Array

    @property
    def semi_axes(self) -> Array:
        """One row for each stage: the longest semi-axis, and the shortest."""
        return self.radii[:, None] / np.sqrt(np.linalg.eigvalsh(self.P))


def open_loop_tubes(share: float) -> dict[str, OpenLoopTube]:
    """Return each tube about the norm tube's first plan. ``share`` is ``eta_40 / eta_0``."""
    designs = {
        name: printed_design(name, "fixed", horizon=HORIZON)
        for name in ("lipschitz", "norm", "vertex")
    }
    controller = TubeController(designs["norm"])
    plan = controller.solve(controller.begin(START))
    if plan is None:
        raise RampcError("The paper's start has no plan.")
    assert isinstance(plan, EllipsoidPlan)
    centres, inputs = plan.tube.centres, plan.column("input")[:-1]
    cases = {name: (design, 1.0) for name, design in designs.items()}
    cases |= {"adapted": (designs["norm"], share), "printed": (designs["norm"], _PRINTED_SHARE)}
    return {
        name: OpenLoopTube(centres, design.P, radii(design, centres, inputs, scale))
        for name, (design, scale) in cases.items()
    }


def tube_rows(tubes: dict[str, OpenLoopTube]) -> list[Row]:
    def saving(name: str) -> float:
        return float(100 * (1 - tubes[name].radii[-1] / tubes["norm"].radii[-1]))

    narrower = tubes["lipschitz"].semi_axes[:, 0] <= tubes["norm"].semi_axes[:, 0]
    overtakes = float(np.flatnonzero(narrower).max() + 1)
    return [
        Row("First stage at which the Lipschitz tube is wider", "over 12", overtakes, 0, (11, 13)),
        Row("Vertex tube smaller than norm tube, in %", "25", saving("vertex"), 1),
        Row("Tube smaller after adaptation, in %", "over 55", saving("adapted"), 1),
        Row("The same, with the paper's eta_40", "over 55", saving("printed"), 1),
    ]
