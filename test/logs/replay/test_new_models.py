"""Replays of models that the paper's sampled model cannot describe."""

import csv

import numpy as np
import pytest
from support.fit_plants import CART, LOAD, MASS, ROVER, SPRING, cart_log, logged
from support.logs import write_csv
from support.transitions import contains, width

from rampc_ros.logs.replay.replay import replay
from rampc_ros.problem.loader import load_problem

TRUTH = [MASS, SPRING]


def cart(tmp_path, **changes):
    (tmp_path / "cart.yaml").write_text(CART)
    return load_problem(
        {
            **load_problem(tmp_path / "cart.yaml").document,
            "parameters": {"mass": {"min": 1, "max": 3}, "spring": {"min": 4, "max": 9}},
            "disturbances": {"load": {"min": -LOAD, "max": LOAD}},
            "derivatives": {"p": "v", "v": "(force - spring * p - 0.8 * v + load) / mass"},
            **changes,
        }
    )


@pytest.mark.parametrize(
    ("method", "latency", "options"),
    [
        ("sampled", (0, 0), {}),
        ("sampled", (0.06, 0.07), {}),
        ("enclosed", (0, 0), {"jitter": 0.2}),
        ("enclosed", (0, 0), {"rows": 5, "jitter": 0.3}),
        ("enclosed", (0.06, 0.065), {"rows": 5}),
    ],
)
def test_a_mass_that_divides_is_bounded_with_a_proof(tmp_path, method, latency, options):
    problem = cart(tmp_path, latency={"min": latency[0], "max": latency[1]})
    log = cart_log(tmp_path / "log.csv", steps=100, latency=latency, **options)
    result = replay(problem, log, method=method if latency[1] else "auto")
    assert (result.method, result.consistent, result.proved) == (method, True, True)
    assert contains(result.bounds, TRUTH) and width(result.bounds)[0] < 1 and result.intervals > 80


def test_the_enclosed_method_finds_a_wrong_model(tmp_path):
    problem = cart(
        tmp_path, derivatives={"p": "v", "v": "(force - spring * p + 2 * v + load) / mass"}
    )
    result = replay(problem, cart_log(tmp_path / "log.csv", steps=100, rows=5))
    assert result.method == "enclosed" and not result.consistent


@pytest.mark.parametrize("rows", [1, 5])
def test_a_state_that_is_not_measured_needs_no_column(tmp_path, rows):
    states = {"p": {"min": -5, "max": 5}, "v": {"min": -2, "max": 2, "measured": False}}
    log = cart_log(tmp_path / "log.csv", steps=100, rows=rows)
    log.write_text(log.read_text().replace("time,p,v,", "time,p,unused,"))
    priors = {"mass": {"min": 1.5, "max": 2}, "spring": {"min": 5.5, "max": 7}}
    result = replay(cart(tmp_path, states=states, parameters=priors), log, csv=tmp_path / "out.csv")
    assert result.consistent and contains(result.bounds, TRUTH) and width(result.bounds)[1] < 1.35
    with open(tmp_path / "out.csv") as stream:
        assert {row["v"] for row in csv.DictReader(stream)} == {""}


def test_the_integral_form_delays_commands_by_the_least_latency(tmp_path):
    affine = {"p": "v", "v": f"(force - spring * p - 0.8 * v + load) / {MASS} + 0 * mass"}
    problem = cart(tmp_path, derivatives=affine, latency={"min": 0.08, "max": 0.085})
    log = cart_log(tmp_path / "log.csv", steps=100, rows=5, latency=(0.08, 0.085))
    result = replay(problem, log, method="integrated")
    assert result.consistent and contains(result.bounds, TRUTH) and width(result.bounds)[1] < 1
    assert not result.proved and result.notes


@pytest.mark.parametrize("rate", [15, 20, 50])
def test_commands_may_come_at_any_rate(tmp_path, rate):
    (tmp_path / "rover.yaml").write_text(ROVER)
    commands = np.c_[0.1 + 0.1 * np.sin(np.arange(5 * rate) / rate), np.zeros(5 * rate)]
    rows = logged(lambda x, u, w: (u[0], 0, 0), [0, 0, 0], commands, 1 / rate, latency=(0.08, 0.08))
    log = write_csv(tmp_path, rows, header="time,x,y,heading,speed,turn")
    result = replay(load_problem(tmp_path / "rover.yaml"), log)
    assert result.consistent and result.intervals > 35 and result.bounds.parameter_min[0] > 0.6
