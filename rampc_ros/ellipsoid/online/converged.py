"""Solve the whole program to convergence: with fatrop each tick, with IPOPT as a second opinion."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca

from rampc_ros.ellipsoid.online.transcription import Transcription
from rampc_ros.ocp.staged import StagedProgram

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


def optimum_function(transcription: Transcription, solver: str) -> ca.Function:
    """Return ``(situation, variables) -> variables``. The solver's own verdict is ignored."""
    problem = transcription.problem
    program = StagedProgram(transcription.stages, problem.situation)
    options: dict[str, Any] = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "cache": program.derivatives(solver),
    }
    if solver == "fatrop":
        options |= {
            "fatrop": FATROP,
            "equality": program.equality,
            "structure_detection": "manual",
            "N": problem.horizon,
            "nx": program.states,
            "nu": program.controls,
            "ng": program.inequalities,
        }
    else:
        options["ipopt"] = IPOPT
    solution = ca.nlpsol(solver, solver, program.oracle(), options)(
        x0=program.x,
        p=program.p,
        lbg=[0.0 if gap else -math.inf for gap in program.equality],
        ubg=0,
    )
    return ca.Function("optimum", [program.p, program.x], [solution["x"]])


def ipopt_function(transcription: Transcription, check: ca.Function) -> ca.Function:
    """Return ``(situation, starting plan) -> checked plan``. It needs no compiler."""
    problem = transcription.problem
    situation = ca.MX.sym("situation", problem.situations.size)
    start = ca.MX.sym("start", problem.plans.size)
    x = optimum_function(transcription, "ipopt")(situation, transcription.guess(situation, start))
    plan = check(situation, transcription.proposal(situation, x))
    return ca.Function("solve", [situation, start], [plan])
