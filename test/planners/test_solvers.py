"""The solvers, against each other and against answers that are known."""

import ctypes
import logging

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support.documents import variant

import rampc_ros as rampc
from rampc_ros.control.controller import TubeController
from rampc_ros.core import compiler
from rampc_ros.planners.solvers.interior import across_lanes


def design(example, mode="converged", **changes):
    return rampc.synthesize(variant(example, solver={"mode": mode}, **changes))


@pytest.mark.parametrize("example", ["paper", "paper_constant_gain", "offset", "joint"])
def test_fast_mode_keeps_the_guarantee_and_costs_about_the_same(example):
    converged, fast = (
        rampc.audit(rampc.simulate(design(example, mode), disturbance="extreme", seed=1))
        for mode in ("converged", "fast")
    )
    assert converged.ok and fast.ok
    assert fast.guaranteed_steps == fast.steps
    # The optimum of each plan is not that of the closed loop, so stopping early can cost less.
    assert 0.98 < fast.cost / converged.cost < 1.005


@pytest.mark.parametrize(("mode", "tolerance"), [("converged", 1e-4), ("fast", 3e-2)])
@pytest.mark.parametrize(("example", "x"), [("paper", [0.05, -0.08]), ("joint", [0.2, -1.5])])
def test_each_mode_finds_the_optimum_that_ipopt_finds(example, x, mode, tolerance):
    controller = TubeController(design(example, mode))
    tick = controller.begin(x)
    plan = controller.solve(tick).vector
    reference = controller.planner.compiled.ipopt(tick.seen.vector, plan)
    assert plan[0] <= 0 and reference[0] <= 0
    assert plan[1] == pytest.approx(reference[1], rel=tolerance)


@pytest.mark.parametrize("horizon", [1, 8])
def test_away_from_the_limits_a_linear_plant_gets_the_regulator_s_input(horizon):
    A, B = np.array([[1, 0.1], [0, 0.9]]), np.array([[0], [0.1]])
    problem = {
        "sample_time": 0.1,
        "horizon": horizon,
        "states": {name: {"min": -1, "max": 1, "weight": 1} for name in "pv"},
        "inputs": {"u": {"min": -5, "max": 5, "weight": 0.1}},
        "next_state": {"p": "p + 0.1 * v", "v": "0.9 * v + 0.1 * u"},
        "setpoint": {"p": 0, "v": 0},
        "design": {"tube": "sum", "terminal": "fixed"},
        "solver": {"mode": "fast"},
    }
    made = rampc.synthesize(problem)
    K = np.array([made.feedback(e, [0, 0], [0]) for e in np.eye(2)]).T
    alpha = np.linalg.eigvals(np.linalg.solve(made.P, np.eye(2) + 0.1 * K.T @ K)).real.max()
    to_go = alpha / (1 - made.tube.rate**2) * made.P
    for _ in range(horizon):
        gain = -np.linalg.solve(0.1 + B.T @ to_go @ B, B.T @ to_go @ A)
        to_go = np.eye(2) + A.T @ to_go @ (A + B @ gain)
    x = np.array([0.02, -0.01])
    step = rampc.AdaptiveController(made).step(x)
    assert step.input == pytest.approx(gain @ x, rel=1e-2)
    assert step.cost == pytest.approx(x @ to_go @ x, rel=1e-3)
    assert step.cost >= x @ solve_discrete_are(A, B, np.eye(2), [[0.1]]) @ x


def test_a_solve_does_not_depend_on_the_solves_before_it():
    made = design("joint")
    first = rampc.simulate(made, steps=15, seed=2)
    rampc.simulate(made, steps=5, initial_state=[1.99, 1.9])
    assert np.array_equal(rampc.simulate(made, steps=15, seed=2).inputs, first.inputs)


def test_the_portable_code_runs_the_same_loop_as_the_vector_code(monkeypatch):
    made = design("joint", "fast")
    widest = rampc.simulate(made, steps=20)
    monkeypatch.setattr("rampc_ros.core.compiler.vector_flags", tuple)
    assert rampc.simulate(made, steps=20).inputs == pytest.approx(widest.inputs, abs=1e-6)


@pytest.mark.parametrize("mode", ["converged", "fast"])
def test_without_a_compiler_there_is_one_notice_and_the_same_loop(
    mode, monkeypatch, tmp_path, caplog
):
    made = design("paper", mode)
    compiled = rampc.simulate(made, steps=6)
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    with caplog.at_level(logging.WARNING):
        traces = [rampc.simulate(made, steps=6) for _ in range(2)]
    assert [("Install gcc" in record.message) for record in caplog.records] == [True]
    assert traces[0].guaranteed.all()
    assert traces[0].states == pytest.approx(compiled.states, abs=2e-3)


def test_the_code_for_several_stages_at_once_agrees_with_casadi():
    x, y = ca.vertsplit(pair := ca.SX.sym("pair", 2))
    unary = ca.sin, ca.cos, ca.tanh, ca.sign, ca.fabs, ca.logic_not, lambda x: 2 * x**2 - 1 / x
    binary = ca.fmin, ca.atan2, ca.hypot, ca.le, lambda x, y: ca.if_else(x < y, -x, ca.inf)
    values = ca.vertcat(*(f(x) for f in unary), *(f(x, y) for f in binary), ca.fabs(x) ** 0.3)
    function = ca.Function("formulas", [pair], [values])
    # Without vector flags there are two lanes.
    compiled = ctypes.CDLL(compiler.shared_library("lanes", [across_lanes(function)]))
    for points in np.random.default_rng(0).uniform(-40, 40, (50, 2, 2)):
        points, found = points.copy(), np.empty((values.numel(), 2))
        compiled.formulas(*(array.ctypes.data_as(ctypes.c_void_p) for array in (points, found)))
        assert found == pytest.approx(function(points).full(), abs=1e-13)
