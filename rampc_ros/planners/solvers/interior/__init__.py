"""A bounded number of interior-point steps, in C that follows the stage structure.

The code of the model and of the check is generated. The headers in this folder hold the solver.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import casadi as ca

from rampc_ros.core.compiler import generated, include
from rampc_ros.planners.solvers.nlp import fatrop_source, optimum_function
from rampc_ros.planners.solvers.program import Program, Stage, function

# Lets the solver, but not the check, fuse multiplications with additions. Before version 12, gcc
# would drop its other flags here.
_FUSED = '#if __GNUC__ >= 12\n#pragma GCC optimize("fp-contract=fast")\n#endif\n'
# The operations that C or ``lanes.h`` can do on a whole vector. The others go lane by lane.
_ON_VECTORS = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_DIV: "{} / {}",
    ca.OP_NEG: "-{}",
    ca.OP_TWICE: "2 * {}",
    ca.OP_INV: "1 / {}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_SIN: "sine({})",
    ca.OP_COS: "sine({} + PI / 2)",
    ca.OP_IF_ELSE_ZERO: "(Lanes)((Mask)({} != 0) & (Mask){})",
}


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
    functions = [program.variables_of, program.plan_of]
    # Small files compile side by side, and at a higher level of optimisation.
    sources = [
        generated("checks", [*others, *functions]),
        _FUSED + across_lanes(path.function),
        _FUSED + across_lanes(end.function),
    ]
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
    return [*sources, _FUSED + sizes + include(Path(__file__).with_name("solve.h"))]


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


def across_lanes(function: ca.Function) -> str:
    """Return a C file that evaluates an SX function at several points, one in each lane."""
    lines, nodes = [], function.instructions_sx().elements()
    for step, node in enumerate(nodes):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        operands, target = [f"a{source}" for source in sources], f"a{targets[0]}"
        if code == ca.OP_OUTPUT:
            lines.append(f"out{targets[0]}[{targets[1]}] = {operands[0]};")
        elif code == ca.OP_INPUT:
            lines.append(f"{target} = in{sources[0]}[{sources[1]}];")
        elif code == ca.OP_CONST:
            number = repr(float(node)).replace("inf", "INFINITY").replace("nan", "NAN")
            lines.append(f"{target} = all({number});")
        elif code in _ON_VECTORS:
            lines.append(f"{target} = {_ON_VECTORS[code].format(*operands)};")
        else:
            formula = ca.print_operator(node, [f"{operand}[i]" for operand in operands])
            lines.append(f"UNROLL FOR(i, 0, LANES) {target}[i] = {formula};")
    arguments = [f"const Lanes *restrict in{i}" for i in range(function.n_in())]
    arguments += [f"Lanes *restrict out{i}" for i in range(function.n_out())]
    registers = ", ".join(f"a{i} = {{0}}" for i in range(function.sz_w()))
    head = [f"void {function.name()}({', '.join(arguments)}) {{", f"Lanes {registers};"]
    return include(Path(__file__).with_name("lanes.h")) + "\n".join([*head, *lines, "}\n"])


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
