"""acados on the nominal problem: the same equations, horizon, limits and weights.

It has no estimator and no check, and it does not model latency, noise or limits on rates. Its
variables are scaled, and its cost is taken about the steady state of the targets, with a Riccati
terminal weight.
"""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import os
import sys
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

import rampc_ros as rampc
from benchmarks.nominal import NominalProblem
from rampc_ros.core.arrays import Array

if TYPE_CHECKING:
    from acados.acados_template import AcadosOcp

_DISTRIBUTION = "comma-deps-acados"
_LIBRARIES = ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1", "libacados.so")


class Acados:
    """An installation of acados in a folder of its own.

    Args:
        folder: Where ``pip install --no-deps --target`` put it. It goes last on the import path,
            so that the cut-down CasADi in its wheel never hides the real one.
        build: Where its generated code goes.

    Raises:
        ImportError: if the folder does not hold it.
    """

    def __init__(self, folder: Path, build: Path) -> None:
        sys.path.append(str(folder))
        package = importlib.import_module("acados")
        os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = package.DIR, package.TERA_PATH
        os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = package.TEMPLATE_DIR
        # The libraries name no run path, so each is loaded before the ones that need it.
        for library in _LIBRARIES:
            ctypes.CDLL(f"{package.LIB_DIR}/{library}")
        self.api: ModuleType = importlib.import_module("acados.acados_template")
        self.build, self.release = build, f"{_DISTRIBUTION} {metadata.version(_DISTRIBUTION)}"


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop what is printed, from Python or from C. acados reports each failed solve."""
    sys.stdout.flush()
    with open(os.devnull, "wb") as null, os.fdopen(os.dup(1), "wb") as kept:
        os.dup2(null.fileno(), 1)
        try:
            yield
        finally:
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)
            os.dup2(kept.fileno(), 1)


class AcadosPeer:
    """One acados solver, with the methods that ``simulate`` calls.

    Args:
        method: ``RTI`` for the real-time iteration, ``SQP``, or ``zoRO``, which is the real-time
            iteration with limits tightened by a propagated ellipsoid.
    """

    def __init__(self, acados: Acados, design: rampc.Design, method: str) -> None:
        self.design, self._problem, self._robust = design, design.problem, method == "zoRO"
        self._nominal = nominal = NominalProblem(design.problem)
        self._n, self._horizon = nominal.n, design.problem.horizon or 0
        ocp = acados.api.AcadosOcp()
        ocp.model.name = f"{design.problem.name}_{self._horizon}_{method}".lower()
        _describe(ocp, nominal, self._horizon)
        ocp.solver_options.nlp_solver_type = "SQP" if method == "SQP" else "SQP_RTI"
        if self._robust:
            _add_zoro(acados.api, ocp, nominal)
        ocp.code_export_directory = str(acados.build / ocp.model.name)
        with silenced():
            self._solver = acados.api.AcadosOcpSolver(
                ocp, f"{ocp.code_export_directory}.json", verbose=False
            )
        self._nothing = np.empty(0)
        self.reset()

    def condense(self, stages: int) -> None:
        """Have HPIPM condense the horizon into this many stages."""
        with silenced():
            self._solver.update_qp_solver_cond_N(stages)
        # This release forgets the factors of the weights here, and would solve another problem.
        for k in range(self._horizon + 1):
            weights = self._nominal.weights if k < self._horizon else self._nominal.cost_to_go
            self._solver.cost_set(k, "W", weights, api="new")

    def reset(self) -> None:
        self._solver.reset()
        self._ticks, self.setpoint = 0, dict(self._problem.setpoint)

    def set_setpoint(self, targets: Mapping[str, float]) -> None:
        self.setpoint = {**self.setpoint, **targets}
        self._pair = self._nominal.steady_pair(self.setpoint)
        self._aim(np.tile(self._pair, (self._horizon + 1, 1)))

    def control(self, x: Array) -> Array:
        """Run one tick as acados's examples write it. This is what is timed."""
        solver, nominal = self._solver, self._nominal
        scaled = (x - nominal.state_middle) / nominal.state_scale
        if not self._ticks:
            for k in range(self._horizon):
                solver.set(k, "x", scaled)
                solver.set(k, "u", self._pair[self._n :])
            solver.set(self._horizon, "x", scaled)
        if self._problem.reference:
            self._aim(nominal.reference_pairs[self._ticks : self._ticks + self._horizon + 1])
        self._ticks += 1
        if self._robust:
            solver.options_set("rti_phase", 1)
            solver.solve()
            solver.custom_update(self._nothing)
            solver.options_set("rti_phase", 2)
        solver.set(0, "lbx", scaled)
        solver.set(0, "ubx", scaled)
        self._failed = solver.solve()
        return nominal.input_middle + nominal.input_scale * solver.get(0, "u")

    def step(self, x: Array) -> rampc.Step:
        inputs, prior = self._problem.inputs, self._problem.parameters
        # A solver keeps a bound only to its tolerance. That is not held against acados.
        u = np.fmin(np.fmax(self.control(x), inputs.lower), inputs.upper)
        status = rampc.Status.FALLBACK if self._failed else rampc.Status.OPTIMAL
        return rampc.Step(u, status, False, prior.lower, prior.upper, prior.centre)

    def _aim(self, pairs: Array) -> None:
        for k in range(self._horizon):
            self._solver.set(k, "yref", pairs[k])
        self._solver.set(self._horizon, "yref", pairs[-1, : self._n])


def _describe(ocp: AcadosOcp, nominal: NominalProblem, horizon: int) -> None:
    """Fill in an ``AcadosOcp``."""
    n, m, discrete = nominal.n, nominal.m, nominal.problem.kind == "discrete"
    x, u = ca.SX.sym("x", n), ca.SX.sym("u", m)
    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.x, model.u, model.xdot, ocp.dims.N = x, u, ca.SX.sym("xdot", n), horizon
    setattr(model, "disc_dyn_expr" if discrete else "f_expl_expr", nominal.right_side(x, u))
    cost.W, cost.W_e = nominal.weights, nominal.cost_to_go
    (cost.Vx, cost.Vu), cost.Vx_e = np.hsplit(np.eye(n + m), [n]), np.eye(n)
    cost.yref, cost.yref_e, limits.x0 = np.zeros(n + m), np.zeros(n), np.zeros(n)
    for name, indices in (("bu", np.arange(m)), ("bx", nominal.bounded), ("bx_e", nominal.bounded)):
        setattr(limits, f"idx{name}", indices)
        setattr(limits, f"l{name}", -np.ones(len(indices)))
        setattr(limits, f"u{name}", np.ones(len(indices)))
    if count := len(nominal.problem.constraints):
        model.con_h_expr = nominal.constraints(x, u)
        limits.lh, limits.uh = np.full(count, -1e2), np.zeros(count)
        # A linearised constraint can leave no solution, so it is soft and the steps are damped.
        limits.idxsh = np.arange(count)
        cost.zl = cost.zu = cost.Zl = cost.Zu = np.full(count, 1e2)
        options.levenberg_marquardt = 1e-2
    # Time is counted in samples, so that acados does not rescale the stage cost.
    options.tf, options.integrator_type = float(horizon), "DISCRETE" if discrete else "ERK"
    options.sim_method_num_stages, options.sim_method_num_steps = 4, 1
    options.qp_solver, options.hpipm_mode = "PARTIAL_CONDENSING_HPIPM", "SPEED"
    options.tol, options.qp_tol = 1e-4, 1e-5


def _add_zoro(api: ModuleType, ocp: AcadosOcp, nominal: NominalProblem) -> None:
    """Tighten every limit by an ellipsoid that the regulator's gain propagates. It has no proof."""
    n = nominal.n
    tube = api.ZoroDescription(
        fdbk_K_mat=nominal.gain, P0_mat=np.zeros((n, n)), W_mat=nominal.error_ellipsoid()
    )
    tube.idx_lbx_t = tube.idx_ubx_t = list(range(len(nominal.bounded)))
    tube.idx_lbx_e_t = tube.idx_ubx_e_t = tube.idx_lbx_t
    tube.idx_lbu_t = tube.idx_ubu_t = list(range(nominal.m))
    tube.idx_uh_t = list(range(len(nominal.problem.constraints)))
    ocp.zoro_description, options = api.process_zoro_description(tube), ocp.solver_options
    options.custom_update_filename = "custom_update_function.c"
    options.custom_update_header_filename = "custom_update_function.h"
    options.custom_update_copy = False
    options.custom_templates = [
        (f"custom_update_function_zoro_template.in.{ending}", f"custom_update_function.{ending}")
        for ending in ("c", "h")
    ]
