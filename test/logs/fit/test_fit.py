"""What a fit finds in logs whose truth is known, and in measured ones."""

from pathlib import Path

import numpy as np
import pytest
from support.fit_plants import CART, LOAD, MASS, ROVER, SPRING, cart_log, rover_log
from support.logs import (
    THETA,
    array_message,
    command,
    csv_text,
    joint_rows,
    write_csv,
    write_messages,
)

from rampc_ros.core.errors import InputError
from rampc_ros.logs import timeline
from rampc_ros.logs.events import LogOptions
from rampc_ros.logs.fit import fit as fitting
from rampc_ros.logs.opening import open_runs
from rampc_ros.problem.loader import load_problem

SHARED = Path(__file__).parents[4] / "shared"


def fitted(tmp_path, text, *logs, **options):
    (tmp_path / "guess.yaml").write_text(text)
    problem = load_problem(tmp_path / "guess.yaml")
    return fitting.fit(problem, open_runs(problem, logs, LogOptions()), **options)


def holds(found, share, **truth):
    """Whether each range holds the true value, and is narrower than that share of it."""
    ranges = [(found.parameters[n]["min"], found.parameters[n]["max"], v) for n, v in truth.items()]
    return all(low <= value <= high < low + share * value for low, high, value in ranges)


def reach(found):
    return {entry.name: entry.max for entry in found.disturbances}


@pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
def test_one_measured_log_bounds_gravity_and_another_agrees(tmp_path, capsys):
    logs, output = SHARED / "data/pendulum", tmp_path / "pendulum.yaml"
    guess = SHARED / "problems/pendulum_guess.yaml"
    status, answer = command(
        capsys, "fit", guess, logs / "direct_collocation_measured.csv", "-o", output
    )
    found = answer["parameters"]["gravity_term"]
    assert status == 0 and found["min"] < 20.25 < found["max"] < found["min"] + 16
    assert answer["purpose"] == "replay" and load_problem(output).sample_time == answer["interval"]
    assert command(capsys, "replay", output, logs / "ddp_measured.csv")[0] == 0


@pytest.mark.parametrize(
    "options", [{}, {"jitter": 0.2}, {"rows": 5, "jitter": 0.3, "noise": [1e-3, 1e-2]}], ids=str
)
def test_a_mass_that_divides_is_found_in_a_wide_prior(tmp_path, options):
    found = fitted(tmp_path, CART, cart_log(tmp_path / "log.csv", **options))
    assert holds(found, 0.15, mass=MASS, spring=SPRING) and found.unexcited == ["rust"]
    assert found.purpose == "control" and found.sample_time == 0.05 and found.latency == (0, 0)
    assert LOAD / MASS < reach(found)["v_error"] < (1 if "noise" in options else 0.13)


@pytest.mark.parametrize("latency", [(0.08, 0.08), (0.02, 0.06)])
def test_an_undeclared_latency_is_found_with_its_range(tmp_path, latency):
    found = fitted(tmp_path, CART, cart_log(tmp_path / "log.csv", latency=latency))
    assert found.latency[0] <= latency[0] and latency[1] <= found.latency[1]
    assert found.latency == pytest.approx(latency, abs=0.01) and holds(found, 0.4, mass=MASS)


def test_the_latency_is_not_counted_again_from_the_time_that_a_command_was_sent(tmp_path):
    rng, v, lag, messages = np.random.default_rng(0), 0.0, 0.3, []
    acting = command_now = 0.0
    for k in range(1000):
        stamp = 1_700_000_000 * 10**9 + k * 10**7
        if k % 2 == 0:
            messages.append(("/v", stamp, array_message(v + rng.uniform(-0.008, 0.008))))
        # Each command is sent 30 ms after its sample, and acts 10 ms later.
        acting = command_now
        if k % 10 == 3:
            command_now = 0.7 * (100 < k < 400) + rng.uniform(-0.02, 0.02)
            messages.append(("/u", stamp + 1, array_message(command_now)))
        v = acting + (v - acting) * np.exp(-0.01 / lag)
    problem = load_problem(
        {
            "sample_time": 0.1,
            "latency": {"min": 0.03, "max": 0.08},
            "states": {"v": {"min": -1, "max": 1, "noise": 0.01}},
            "inputs": {"u": {"min": -1, "max": 1}},
            "parameters": {"lag": {"min": 0.1, "max": 0.5}},
            "derivatives": {"v": "(u - v) / lag"},
        }
    )
    options = LogOptions({"v": "/v:data[0]", "u": "/u:data[0]"}, {"actuation_delay": 0.01})
    runs = open_runs(problem, write_messages(tmp_path / "bag", messages), options)
    found = fitting.fit(problem, runs)
    assert found.parameters["lag"]["estimate"] == pytest.approx(lag, rel=0.02)
    assert holds(found, 0.5, lag=lag) and found.latency == (0.03, 0.08)


def test_a_robot_that_parks_gets_slip_unless_the_log_shows_a_current(tmp_path):
    found = fitted(tmp_path, ROVER, rover_log(tmp_path / "log.csv"))
    assert set(reach(found)) == {"x_error_per_speed", "y_error_per_speed", "heading_error_per_turn"}
    assert min(reach(found).values()) > 0.022 and found.latency == (0.05, 0.15)
    assert holds(found, 0.15, speed_gain=0.9, turn_gain=1.1)
    pushed = fitted(tmp_path, ROVER, rover_log(tmp_path / "log.csv", current=0.02))
    assert reach(pushed)["x_error"] > 0.02


def test_a_discrete_model_with_a_delay_of_whole_samples(tmp_path):
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for k, u in enumerate(inputs := rng.uniform(-1, 1, 200)):
        rows.append((k / 10, x, u))
        x = 0.8 * x + 1.5 * inputs[k - 2] * (k > 1) + rng.uniform(-0.01, 0.01)
    text = (
        "{sample_time: 0.1, states: {x: {min: -9, max: 9}}, inputs: {u: {min: -1, max: 1}},"
        " parameters: {a: {min: -1, max: 1}, b: {min: 0, max: 1000}}, next_state: {x: a*x + b*u}}"
    )
    found = fitted(tmp_path, text, write_csv(tmp_path, rows, header="time,x,u"))
    assert found.latency == (0.2, 0.2) and holds(found, 0.03, a=0.8, b=1.5)
    assert reach(found)["x_error"] == pytest.approx(0.02, rel=0.05)


def test_every_log_and_every_part_of_a_long_one_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "LONGEST", 40)
    monkeypatch.setattr(fitting, "BOUNDED", 160)
    calm, knocked = (cart_log(tmp_path / f"{seed}.csv", seed=seed) for seed in (0, 1))
    rows = np.loadtxt(knocked, delimiter=",", skiprows=1)
    rows[100, 2] += 0.05
    knocked.write_text(csv_text(rows.tolist(), header="time,p,v,force"))
    found = fitted(tmp_path, CART, calm, knocked)
    assert holds(found, 0.15, mass=MASS) and reach(found)["v_error"] > 2 * 0.045 / 0.05


def test_the_file_keeps_its_comments_and_a_second_fit_replaces_the_firsts(tmp_path, capsys):
    guess, first, second = (tmp_path / f"{name}.yaml" for name in ("guess", "first", "second"))
    guess.write_text(CART.replace("/ mass", f"/ {MASS} + 0 * mass").replace("max(p - 4, 0)", "0"))
    log = cart_log(tmp_path / "log.csv")
    for source, output in ((guess, first), (first, second)):
        status, answer = command(capsys, "fit", source, log, "-o", output)
        text, problem = output.read_text(), load_problem(output)
        assert status == 0 and ("spring" in answer["unexcited"]) == (source is first)
        assert all(note in text for note in ("# A cart on", "# seconds", "# kg", "# The spring is"))
        assert text.count("Fitted by") == 1 and text.count("times a margin of 2") == 2
        assert problem.parameters[1].max == answer["parameters"]["spring"]["max"]
        assert problem.disturbances[1].max == answer["disturbances"]["v_error"]["max"]


def test_a_problems_own_disturbance_is_resized_and_not_doubled(tmp_path, capsys):
    log = write_csv(tmp_path, joint_rows(seconds=8.0, load=0.3))
    status, answer = command(capsys, "fit", "joint", log, "--margin", 1.5)
    assert status == 0 and set(answer["disturbances"]) == {"load", "q_error"}
    assert answer["disturbances"]["load"]["max"] == pytest.approx(0.45, rel=0.02)
    ranges = answer["parameters"].values()
    assert all(r["min"] <= value <= r["max"] for r, value in zip(ranges, THETA, strict=True))


def test_too_short_a_log_and_too_small_a_margin_are_refused(tmp_path):
    log = cart_log(tmp_path / "log.csv", steps=6)
    with pytest.raises(InputError, match="needs 12 intervals"):
        fitted(tmp_path, CART, log)
    with pytest.raises(InputError, match="margin"):
        fitted(tmp_path, CART, log, margin=0.5)
