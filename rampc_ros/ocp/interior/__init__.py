"""A bounded number of interior-point steps, in C that follows the stage structure.

They are all of fast mode, and in converged mode they give fatrop its starting point. CasADi
generates the code of the model and of the check; the headers in this folder hold the solver.
"""

from __future__ import annotations

from importlib.resources import files

import casadi as ca

from rampc_ros.compiler import generated
from rampc_ros.ellipsoid.online.converged import optimum_function
from rampc_ros.ellipsoid.online.formulation import function
from rampc_ros.ellipsoid.online.transcription import Transcription
from rampc_ros.ocp.pivots import with_sign_test
from rampc_ros.ocp.staged import Stage

# From a safe plan, each mode takes STEPS steps, and more only while it has found no better plan.
# After LEAST_STEPS it stops as soon as the duality gap is below TOLERANCE times the cost.
SETTINGS = {
    "fast": {"STEPS": 10, "LEAST_STEPS": 6, "TOLERANCE": 1e-3, "FATROP": 0},
    "converged": {"STEPS": 30, "LEAST_STEPS": 1, "TOLERANCE": 1e-5, "FATROP": 1},
}


def solver_sources(transcription: Transcription, guard: list[ca.Function], mode: str) -> list[str]:
    """Return the C files that define ``solve`` and the ``guard``, whose first is the check."""
    problem, stages = transcription.problem, transcription.stages
    kinds = [_Kind(number, stage, problem.situation) for number, stage in enumerate(stages)]
    size = sum(kind.count * kind.width for kind in kinds)
    situation = ca.MX.sym("situation", problem.situations.size)
    plan, x = ca.MX.sym("plan", problem.plans.size), ca.MX.sym("x", size)
    judged = guard[0](situation, transcription.proposal(situation, x))
    functions = [
        ca.Function("guess", [situation, plan], [transcription.guess(situation, plan)]),
        ca.Function("judge", [situation, x], [judged]),
        *(kind.function for kind in kinds),
    ]
    sources = [generated("model", [*guard, *functions])]
    if SETTINGS[mode]["FATROP"]:
        functions.append(optimum_function(transcription, "fatrop"))
        sources.append(with_sign_test(generated("program", functions[-1:])))
    constants = {
        **SETTINGS[mode],
        "HORIZON": problem.horizon,
        "VARIABLES": size,
        "PLAN": problem.plans.size,
        "STATES": stages[0].successor.numel(),
        "WIDTH": max(kind.width + kind.width % 2 for kind in kinds),
        "ROWS": max(kind.function.nnz_out(0) for kind in kinds),
        "NONZEROS": max(kind.function.nnz_out(1) for kind in kinds),
        "BOUNDS": max(kind.bounds for kind in kinds),
        "DEGREE": sum(kind.count * kind.degree for kind in kinds),
        "WORK_ARG": max(f.sz_arg() for f in functions),
        "WORK_RES": max(f.sz_res() for f in functions),
        "WORK_IW": max(f.sz_iw() for f in functions) + 1,
        "WORK_W": max(f.sz_w() for f in functions) + 1,
        "KIND_TABLE": ", ".join(kind.text for kind in kinds),
    }
    lines = [f"#define {name} {value}" for name, value in constants.items()]
    for name in ("program", "cones", "riccati", "newton", "solve"):
        lines.append((files(__name__) / f"{name}.h").read_text(encoding="utf-8"))
    return [*sources, "\n".join(lines)]


class _Kind:
    """One kind of stage: the function that linearises it, and its ``Kind`` in ``program.h``."""

    def __init__(self, number: int, stage: Stage, situation: ca.SX) -> None:
        variables, cones = ca.vertcat(stage.state, stage.control), stage.cones.vectors()
        bounds = ca.vertcat(-stage.limits, *cones)
        rows = ca.vertcat(stage.successor, stage.residuals, bounds)
        slopes = ca.jacobian(rows, variables).T
        multipliers = ca.SX.sym("multipliers", stage.limits.numel())
        self.function = function(
            f"linearise_{number}",
            [situation, variables, stage.index, multipliers],
            [rows, ca.vertcat(*slopes.nonzeros()), _bends(stage, variables) @ multipliers],
        )
        self.count, self.width, self.bounds = stage.count, variables.numel(), bounds.numel()
        self.degree = stage.limits.numel() + len(cones)
        states = stage.state.numel() if number else 0
        sizes = [states, self.width, stage.successor.numel(), rows.numel() - self.bounds]
        sizes += [rows.numel(), stage.limits.numel()]
        lists = [[*(cone.numel() for cone in cones), 0], slopes.colind(), slopes.row()]
        arrays = [f"(const int[]){{{', '.join(map(str, entries))}}}" for entries in lists]
        self.text = f"{{{', '.join([self.function.name(), *map(str, sizes), *arrays])}}}"


def _bends(stage: Stage, variables: ca.SX) -> ca.SX:
    """Return each limit's positive curvature along each variable, one column for each limit.

    Without it, steps along a round limit overshoot and never pass the check. The terminal rows
    hold the dynamics, whose curvature Gauss-Newton leaves out.
    """
    bends = ca.SX(variables.numel(), stage.limits.numel())
    if stage.successor.numel():
        for i, limit in enumerate(ca.vertsplit(stage.limits)):
            bends[:, i] = ca.fmax(ca.diag(ca.hessian(limit, variables)[0]), 0)
    return bends
