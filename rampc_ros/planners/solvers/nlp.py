"""Solve a staged program to convergence with CasADi's ``nlpsol``: fatrop, or IPOPT."""

from __future__ import annotations

import math
from pathlib import Path

import casadi as ca

from rampc_ros.core.compiler import generated, include
from rampc_ros.planners.solvers.assembly import Assembly
from rampc_ros.planners.solvers.program import Program

# fatrop starts close to the optimum, so its barrier starts small and leaves the point in place.
# A finer tolerance only moves the radii of slack tubes about, at four times the cost.
FATROP = {
    "print_level": 0,
    "max_iter": 100,
    "mu_init": 1e-7,
    "tolerance": 1e-3,
    "constr_viol_tol": 1e-6,
    "bound_push": 1e-7,
}
IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "bound_relax_factor": 0.0}


def optimum_function(program: Program, solver: str, name: str) -> ca.Function:
    """Return ``(parameters, variables) -> variables``. The solver's own verdict is ignored."""
    whole = Assembly(program)
    options: dict[str, object] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "cache": whole.derivatives(solver),
    }
    if solver == "fatrop":
        options |= {
            "fatrop": FATROP,
            "equality": whole.equality,
            "structure_detection": "manual",
            "N": program.horizon,
            "nx": whole.states,
            "nu": whole.controls,
            "ng": whole.inequalities,
        }
    else:
        options["ipopt"] = IPOPT
    solution = ca.nlpsol(solver, solver, whole.oracle(), options)(
        x0=whole.x,
        p=whole.p,
        lbg=[0.0 if gap else -math.inf for gap in whole.equality],
        ubg=0,
    )
    return ca.Function(name, [whole.p, whole.x], [solution["x"]])


def fatrop_source(optimum: ca.Function) -> str:
    """Return the C file of a function that calls fatrop."""
    return include(Path(__file__).with_name("fatrop.h")) + generated("program", [optimum])


def ipopt_function(program: Program) -> ca.Function:
    """Return ``(parameters, starting plan) -> checked plan``. It needs no compiler."""
    parameters, start = program.variables_of.mx_in()
    optimum = optimum_function(program, "ipopt", "optimum")
    found = optimum(parameters, program.variables_of(parameters, start))
    return ca.Function("ipopt_plan", [parameters, start], [program.plan_of(parameters, found)])
