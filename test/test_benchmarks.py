"""The benchmark's peer must be given the right problem, or beating it would mean nothing."""

from pathlib import Path

import numpy as np
import pytest

import rampc_ros as rampc
from benchmarks.checkouts import compare
from benchmarks.growth import chain
from benchmarks.nominal import NominalProblem
from benchmarks.race import ours, race


def test_the_peer_is_aimed_at_the_steady_state_of_the_setpoint():
    nominal = NominalProblem(rampc.load_problem("joint"))
    q, dq, torque = nominal.steady_pair({"q": 1.0})
    assert nominal.state_middle + nominal.state_scale * [q, dq] == pytest.approx([1, 0], abs=1e-9)
    assert 12 * torque == pytest.approx(6 * np.sin(1))


def test_a_race_times_every_tick_of_every_run():
    result = race({"ours": ours("joint", solver={"mode": "fast"})}, runs=2, steps=7)["ours"]
    assert [len(run) for run in result.ticks] == [7, 7]
    assert (result.total("steps"), result.total("violations")) == (14, 0)


def test_a_checkout_beside_itself_has_the_same_costs_and_no_fault():
    ratios = compare(Path(rampc.__file__).parents[1], ["joint"], runs=1)
    faults, cost, median = (ratio.value for ratio in ratios)
    assert (faults, cost) == (0, 1) and median > 0


def test_the_chain_has_the_size_that_is_asked_for():
    problem = rampc.load_problem(chain(3))
    assert (len(problem.states), len(problem.inputs)) == (6, 3)
