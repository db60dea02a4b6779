"""The numerical routines of one design, compiled and ready to call."""

from __future__ import annotations

import logging
import threading
from contextlib import nullcontext
from functools import cache, cached_property

import casadi as ca
import numpy as np

from rampc_ros.core import compiler
from rampc_ros.core.arrays import Array
from rampc_ros.core.buffers import BufferedFunction
from rampc_ros.core.errors import MissingDependencyError
from rampc_ros.core.files import source_hash
from rampc_ros.planners.document import Document
from rampc_ros.planners.ellipsoid.online.check import check_function, shift_function
from rampc_ros.planners.ellipsoid.online.formulation import Formulation
from rampc_ros.planners.ellipsoid.online.transcription import transcribe
from rampc_ros.planners.solvers.interior import Effort, solver_sources
from rampc_ros.planners.solvers.nlp import ipopt_function
from rampc_ros.planners.solvers.program import Program

_EFFORTS = {
    "fast": Effort(steps=10, tolerance=3e-2, polish=False),
    "converged": Effort(steps=30, tolerance=1e-5, polish=True),
}
# Generated code keeps fatrop's memory in static storage, so one solve with it runs at a time.
_FATROP = threading.Lock()
_NOT_IN_THE_CODE = ("name", "simulation", "estimator", "solver_mode", "plan_ahead")


class CompiledDesign:
    """Functions of a tick's data and a plan, laid out as in ``vectors``. Each gives a checked plan.

    ``shift`` is for the thread that keeps time, and the others are for the one that solves.

    Args:
        numbers: What the design file holds of the design, which identifies its library.

    Attributes:
        effort: How hard the design's solver mode tries.
    """

    def __init__(self, formulation: Formulation, numbers: Document) -> None:
        problem = formulation.dynamics.problem
        self._formulation, self.effort = formulation, _EFFORTS[problem.solver_mode]
        code = source_hash("problem", "model", "planners/ellipsoid", "planners/solvers")
        self._lock = _FATROP if self.effort.polish else nullcontext()
        self._solver: BufferedFunction | None = None
        try:
            library = compiler.shared_library(
                [problem.hash_without(*_NOT_IN_THE_CODE), numbers, repr(self.effort), code],
                lambda: solver_sources(self._program, self.effort, self._checks),
                compiler.vector_flags(),
                fatrop=self.effort.polish,
            )
        except MissingDependencyError as error:
            _notice(str(error))
            check, shift = self._checks
        else:
            check, shift, solve = (
                ca.external(f, str(library)) for f in ("check", "shift", "solve")
            )
            self._solver = BufferedFunction(solve)
        self.check, self.shift = BufferedFunction(check), BufferedFunction(shift)

    def solve(
        self, tick_data: Array, start: Array, warm_start: Array | None
    ) -> tuple[Array, Array | None]:
        """Optimise from the plan ``start``. Return a plan, and the next sample's warm start."""
        solver = self._solver
        if solver is None:
            return self.ipopt(tick_data, start), None
        arguments, results = solver.arguments, solver.results
        arguments[0][:], arguments[1][:] = tick_data, start
        arguments[2][:] = 0 if warm_start is None else warm_start
        with self._lock:
            solver.evaluate()
        return results[0].copy(), results[1].copy()

    def ipopt(self, tick_data: Array, start: Array) -> Array:
        """Optimise with IPOPT, which is slower but finds a first plan more often."""
        # A solve that gives up writes nothing, and must then not look like a success.
        self._ipopt.results[0][0] = np.inf
        return self._ipopt(tick_data, start)

    @cached_property
    def _ipopt(self) -> BufferedFunction:
        return BufferedFunction(ipopt_function(self._program))

    @cached_property
    def _checks(self) -> list[ca.Function]:
        check = check_function(self._formulation)
        return [check, shift_function(self._formulation, check)]

    @cached_property
    def _program(self) -> Program:
        return transcribe(self._formulation, self._checks[0])


@cache
def _notice(cause: str) -> None:
    logging.getLogger("rampc_ros").warning(
        "The solver runs uncompiled, and so more slowly. %s", cause
    )
