"""A bounded number of interior-point steps, in C that follows the stage structure.

CasADi generates the code of the model and of the check. The headers in this folder hold the solver.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import casadi as ca

from rampc_ros.core.compiler import generated, include
from rampc_ros.planners.solvers.nlp import fatrop_source, optimum_function
from rampc_ros.planners.solvers.program import Program, Stage, function


@dataclass(frozen=True)
class Effort:
    """How hard one solve tries.

    Attributes:
        steps: From a plan that passes, it takes more steps only while it has found no better one.
        tolerance: It stops sooner once the duality gap is below this share of the cost.
        polish: Whether fatrop then goes on from the best plan, to convergence.
    """

    steps: int
    tolerance: float
    polish: bool


def solver_sources(program: Program, effort: Effort, others: Sequence[ca.Function]) -> list[str]:
    """Return the C files that define ``others`` and ``solve``.

    ``solve`` maps ``(parameters, plan, warm start)`` to the best plan that passed and the warm
    start for the next sample. Zeros make a cold start. If no plan passed, the violation is inf.
    """
    path, end = kinds = _Kind("path", program.path, program), _Kind("end", program.end, program)
    functions = [program.variables_of, program.plan_of, path.function, end.function]
    # Small files compile side by side, and at a higher level of optimisation.
    parts = {"checks": [*others, program.plan_of], "path": [path.function]}
    parts["end"] = [program.variables_of, end.function]
    sources = [generated(name, part) for name, part in parts.items()]
    if effort.polish:
        functions.append(optimum_function(program, "fatrop", "polish"))
        sources.append(fatrop_source(functions[-1]))
    constants = {
        "STEPS": effort.steps,
        "TOLERANCE": effort.tolerance,
        "POLISH": int(effort.polish),
        "HORIZON": program.horizon,
        "SHARED": program.shared.numel(),
        "STAGE_DATA": program.data.numel(),
        "VARIABLES": program.variables_of.nnz_out(0),
        "PLAN": program.plan_of.nnz_out(0),
        "STATES": program.path.state.numel(),
        "DYNAMICS": max(path.function.nnz_out(1), 1),
        "WIDTH": max(kind.width for kind in kinds),
        "ROWS": max(kind.rows for kind in kinds),
        "SLOPES": max(kind.slopes for kind in kinds),
        "BOUNDS": max(kind.bounds for kind in kinds),
        "DEGREE": program.horizon * path.degree + end.degree,
        "WORK_ARG": max(f.sz_arg() for f in functions),
        "WORK_RES": max(f.sz_res() for f in functions),
        "WORK_IW": max(f.sz_iw() for f in functions) + 1,
        "WORK_W": max(f.sz_w() for f in functions) + 1,
        "PATH_KIND": path.text,
        "END_KIND": end.text,
    }
    sizes = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return [*sources, sizes + include(Path(__file__).with_name("solve.h"))]


class _Kind:
    """One kind of stage: the function that linearises it, and its ``Kind`` in ``program.h``."""

    def __init__(self, name: str, stage: Stage, program: Program) -> None:
        variables, plain = stage.variables, stage.limits.numel()
        rows = ca.vertcat(stage.residuals, -stage.limits, *stage.cones)
        dynamics, slopes = ca.jacobian(stage.successor, variables), ca.jacobian(rows, variables).T
        multipliers = ca.SX.sym("multipliers", plain)
        self.function = function(
            f"linearise_{name}",
            [program.shared, program.data, variables, multipliers],
            [
                stage.successor,
                ca.vertcat(*dynamics.nonzeros()),
                rows,
                ca.vertcat(*slopes.nonzeros()),
                _bends(stage) @ multipliers,
            ],
        )
        self.width, self.rows, residuals = variables.numel(), rows.numel(), stage.residuals.numel()
        self.bounds, self.degree = self.rows - residuals, plain + len(stage.cones)
        for cone in stage.cones:
            slopes = ca.horzcat(slopes, ca.jacobian(ca.sumsqr(cone), variables).T)
        self.slopes = slopes.nnz()
        pattern = ca.DM(slopes.sparsity(), 1)
        entries = ca.tril(pattern @ pattern.T + ca.DM.eye(self.width)).sparsity()
        self.text = _braces(
            [
                *(self.function.name(), self.width, residuals, self.rows, plain),
                _array([*(cone.numel() for cone in stage.cones), 0]),
                *(_braces(map(_array, (m.colind(), m.row() or [0]))) for m in (dynamics, slopes)),
                _array(dynamics.sparsity().get_col() or [0]),
                entries.nnz(),
                *map(_array, entries.get_triplet()),
            ]
        )


def _braces(entries: Iterable[object]) -> str:
    return f"{{{', '.join(map(str, entries))}}}"


def _array(entries: Iterable[int]) -> str:
    return f"(const int[]){_braces(entries)}"


def _bends(stage: Stage) -> ca.SX:
    """Return each limit's positive curvature along each variable, one column for each limit.

    Without it, steps along a round limit overshoot and never pass the check. The last stage's
    limits hold the dynamics, whose curvature Gauss-Newton leaves out.
    """
    bends = ca.SX(stage.variables.numel(), stage.limits.numel())
    if stage.successor.numel():
        for i, limit in enumerate(ca.vertsplit(stage.limits)):
            bends[:, i] = ca.fmax(ca.diag(ca.hessian(limit, stage.variables)[0]), 0)
    return bends
