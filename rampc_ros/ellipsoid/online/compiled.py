"""The numerical routines of one design, ready to call."""

from __future__ import annotations

import threading
from functools import cached_property

import casadi as ca
import numpy as np

from rampc_ros import compiler
from rampc_ros.arrays import Array
from rampc_ros.ellipsoid.design import EllipsoidDesign
from rampc_ros.ellipsoid.online.check import check_function, shift_function
from rampc_ros.ellipsoid.online.converged import ipopt_function
from rampc_ros.ellipsoid.online.formulation import Formulation
from rampc_ros.ellipsoid.online.transcription import Transcription
from rampc_ros.files import content_hash, source_hash
from rampc_ros.ocp.interior import solver_sources

# Generated code keeps fatrop's memory in static storage, so one solve runs at a time.
_SOLVING = threading.Lock()
_NOT_IN_THE_CODE = ("name", "simulation", "estimator", "solver", "plan_ahead")


class Routine:
    """Calls a function of two vectors without CasADi's conversions. One thread at a time."""

    def __init__(self, function: ca.Function) -> None:
        self._first, self._second = np.zeros(function.nnz_in(0)), np.zeros(function.nnz_in(1))
        self._result = np.zeros(function.nnz_out(0))
        self._buffer, self._run = function.buffer()
        self._buffer.set_arg(0, self._first.data)
        self._buffer.set_arg(1, self._second.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, first: Array, second: Array) -> Array:
        self._first[:], self._second[:] = first, second
        # A routine that gives up writes nothing, and must then not look like a success.
        self._result[0] = np.inf
        self._run()
        result = self._result.copy()
        result.setflags(write=False)
        return result


class Routines:
    """The guard's routine for the thread that keeps time, and the others for the one that solves.

    Each takes a situation and a plan, laid out as in ``layout``, and returns a checked plan.
    """

    def __init__(self, design: EllipsoidDesign) -> None:
        self._design, self._mode = design, design.problem.solver_mode
        functions = compiler.compiled(
            self._key(),
            ("check", "shift", "solve"),
            lambda: solver_sources(self._transcription, self._guard, self._mode),
        )
        self.check, self.shift, self._solve = map(Routine, functions or [*self._guard, self._ipopt])

    def solve(self, situation: Array, start: Array) -> Array:
        """Run the solver of the design's mode from ``start``; IPOPT where it is not compiled."""
        if self._mode == "fast":
            return self._solve(situation, start)
        with _SOLVING:
            return self._solve(situation, start)

    @cached_property
    def second_opinion(self) -> Routine:
        """IPOPT, which is slower but finds a first plan more often. It is built on first use."""
        return Routine(self._ipopt)

    @cached_property
    def _transcription(self) -> Transcription:
        return Transcription(Formulation(self._design))

    @cached_property
    def _guard(self) -> list[ca.Function]:
        check = check_function(self._transcription.problem)
        return [check, shift_function(self._transcription.problem, check)]

    @cached_property
    def _ipopt(self) -> ca.Function:
        return ipopt_function(self._transcription, self._guard[0])

    def _key(self) -> str:
        document = self._design.document()
        entries = {k: v for k, v in document["problem"].items() if k not in _NOT_IN_THE_CODE}
        numbers = [
            v for k, v in document.items() if k not in ("problem", "certificate", "checksum")
        ]
        return content_hash(
            [entries, numbers, self._mode, source_hash("problem", "model", "ellipsoid", "ocp")]
        )
