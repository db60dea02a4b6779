"""What a fit finds in logs whose truth is known, and in measured ones."""

from pathlib import Path

import numpy as np
import pytest
from support.fit_plants import (
    CART,
    LOAD,
    MASS,
    ROVER,
    SPRING,
    cart_log,
    lagging_rover_log,
    ramping_rover_log,
    rover_log,
)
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
from rampc_ros.logs.fit.problem_file import with_lag
from rampc_ros.logs.opening import open_runs
from rampc_ros.logs.replay.replay import replay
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
    assert LOAD / MASS < reach(found)["v_error"] < 0.13 and set(reach(found)) == {"v_error"}
    noise = dict(zip("pv", options.get("noise", ()), strict=False))
    assert found.noise == pytest.approx({name: 2 * noise[name] for name in noise}, rel=0.3)


@pytest.mark.parametrize("latency", [(0.08, 0.08), (0.02, 0.06)])
def test_an_undeclared_latency_is_found_with_its_range(tmp_path, latency):
    found = fitted(tmp_path, CART, cart_log(tmp_path / "log.csv", latency=latency))
    assert found.latency[0] <= latency[0] and latency[1] <= found.latency[1]
    assert found.latency == pytest.approx(latency, abs=0.015) and holds(found, 0.5, mass=MASS)
    assert found.latency[1] - found.latency[0] > 0.025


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
    assert found.latency == (0.2, 0.226) and holds(found, 0.03, a=0.8, b=1.5)
    assert reach(found)["x_error"] == pytest.approx(0.02, rel=0.05)


def test_every_log_and_every_part_of_a_long_one_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "LONGEST", 40)
    monkeypatch.setattr(fitting, "BOUNDED", 160)
    calm, knocked = (cart_log(tmp_path / f"{seed}.csv", seed=seed) for seed in (0, 1))
    rows = np.loadtxt(knocked, delimiter=",", skiprows=1)
    rows[100, 2] += 0.05
    knocked.write_text(csv_text(rows.tolist(), header="time,p,v,force"))
    found = fitted(tmp_path, CART, calm, knocked)
    covered = 0.05 * reach(found)["v_error"] + 2 * found.noise.get("v", 0)
    assert holds(found, 0.15, mass=MASS) and covered > 2 * 0.045 and not found.left_out


def test_the_file_keeps_its_comments_and_a_second_fit_replaces_the_firsts(tmp_path, capsys):
    guess, first, second = (tmp_path / f"{name}.yaml" for name in ("guess", "first", "second"))
    guess.write_text(CART.replace("/ mass", f"/ {MASS} + 0 * mass").replace("max(p - 4, 0)", "0"))
    log = cart_log(tmp_path / "log.csv")
    for source, output in ((guess, first), (first, second)):
        status, answer = command(capsys, "fit", source, log, "-o", output)
        text, problem = output.read_text(), load_problem(output)
        # The cart has no weights, so it has no design, and the file says so too.
        assert status == 1 and [failure["code"] for failure in answer["failures"]] == ["no_design"]
        assert answer["consistent"] and text.count("NOT READY") == 1
        assert ("spring" in answer["unexcited"]) == (source is first)
        assert all(note in text for note in ("# A cart on", "# seconds", "# kg", "# The spring is"))
        assert text.count("Fitted by") == 1 and text.count("times a margin of 2") == 1
        assert problem.parameters[1].max == answer["parameters"]["spring"]["max"]
        assert problem.disturbances[0].max == answer["disturbances"]["v_error"]["max"]


def test_a_problems_own_disturbance_is_resized_and_kinematics_get_none(tmp_path):
    joint, log = load_problem("joint"), write_csv(tmp_path, joint_rows(seconds=8.0, load=0.3))
    found = fitting.fit(joint, open_runs(joint, log, LogOptions()), margin=1.5)
    assert reach(found) == pytest.approx({"load": 0.45}, rel=0.02) and not found.noise
    assert holds(found, 2, gravity_torque=THETA[0], friction=THETA[1])


@pytest.mark.parametrize("declared", [True, False])
def test_a_state_that_was_not_logged_is_estimated(tmp_path, declared):
    log = cart_log(tmp_path / "log.csv", steps=120, rows=2, noise=[1e-4, 0])
    log.write_text(log.read_text().replace("time,p,v,", "time,p,unused,"))
    text = CART.replace("unit: m}", f"noise: {1e-4 * declared}}}").replace(
        "unit: m/s", "measured: false"
    )
    found = fitted(tmp_path, text, log)
    assert holds(found, 0.5, mass=MASS, spring=SPRING) and ("p" in found.noise) != declared
    assert set(reach(found)) == {"v_error"} and reach(found)["v_error"] > LOAD / MASS


def damaged_rover_log(path, *changes):
    """Each change is some rows, a column, and what to add to those rows and keep afterwards."""
    rows = np.loadtxt(rover_log(path), delimiter=",", skiprows=1)
    for span, column, step in changes:
        errors = np.zeros(len(rows))
        errors[span] = step
        rows[:, column] += errors.cumsum() if column < 4 else errors
    path.write_text(csv_text(rows.tolist(), header="time,x,y,heading,speed,turn"))
    return path


def test_a_crash_a_jump_an_absurd_command_and_a_gap_are_left_out_and_listed(tmp_path):
    clean = fitted(tmp_path, ROVER, rover_log(tmp_path / "log.csv"))
    changes = (slice(30, 36), 2, -0.03), (70, 1, 5.0), (100, 4, 1e6)
    log = damaged_rover_log(tmp_path / "log.csv", *changes)
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(lines[:131] + lines[136:]))
    found = fitted(tmp_path, ROVER, log)
    listed = [(part.cause, part.name, round(part.start)) for part in found.left_out]
    assert listed == [
        ("crash", "y", 3),
        ("jump", "x", 7),
        ("absurd_input", "speed", 10),
        ("no_states", "", 13),
    ]
    assert reach(found) == pytest.approx(reach(clean), rel=0.3) and not found.noise


@pytest.mark.parametrize(("starts", "keep"), [((30,), True), ((20, 50, 80, 110), False)])
def test_errors_are_covered_if_they_recur_or_the_user_keeps_them(tmp_path, starts, keep):
    log = damaged_rover_log(tmp_path / "log.csv", *((slice(k, k + 4), 2, -0.03) for k in starts))
    found = fitted(tmp_path, ROVER, log, keep_outliers=keep)
    assert not found.left_out and reach(found)["y_error_per_speed"] > 1


def test_slow_motors_get_states_of_their_own(tmp_path):
    found = fitted(tmp_path, ROVER, log := lagging_rover_log(tmp_path / "log.csv", lag=0.4))
    assert found.lag == pytest.approx(0.4, rel=0.3)
    lagged = fitted(tmp_path, with_lag(ROVER, found.problem, found.lag), log)
    assert holds(lagged, 1, speed_rate=2.5, turn_rate=2.5, speed_gain=0.9) and not lagged.lag
    assert all(entry.factor for entry in lagged.disturbances) and not lagged.left_out


def test_motors_that_lag_a_little_leave_a_robot_able_to_rest(tmp_path):
    found = fitted(tmp_path, ROVER, lagging_rover_log(tmp_path / "log.csv", lag=0.08))
    assert all(entry.factor for entry in found.disturbances) and not (found.lag or found.left_out)
    assert found.latency == pytest.approx((0.12, 0.22), abs=0.015)


RAMPING = ROVER.replace("max: 0.3}", "max: 0.3, max_rate: 0.5}").replace(
    "max: 3}", "max: 3, max_rate: 5}"
)


@pytest.mark.parametrize("rates", [(0.5, 5), (0.8, 5), (1.2, 12)])
def test_a_drive_that_ramps_sharp_commands_needs_no_wider_bounds(tmp_path, rates):
    found = fitted(tmp_path, RAMPING, log := ramping_rover_log(tmp_path / "log.csv", rates))
    assert holds(found, 0.25, speed_gain=0.9, turn_gain=1.1) and not (found.lag or found.left_out)
    assert found.latency == pytest.approx((0.05, 0.15), abs=0.01)
    for method in ("enclosed", "integrated"):
        assert replay(found.problem, log, method=method).consistent


@pytest.mark.parametrize("braking", [None, (1.5, 2.2)])
def test_a_drive_that_is_slower_than_its_max_rate_is_named(tmp_path, braking):
    log = ramping_rover_log(tmp_path / "log.csv", (0.5, 8 if braking else 2.2), braking)
    with pytest.raises(InputError) as error:
        fitted(tmp_path, RAMPING, log)
    assert (error.value.code, error.value.values["name"]) == ("max_rate_untrue", "turn")
    for method in ("enclosed", "integrated"):
        assert not replay(load_problem(tmp_path / "guess.yaml"), log, method=method).consistent


@pytest.mark.parametrize(("factor", "code"), [(-1, "wrong_sign"), (0.2, "wrong_unit")])
def test_a_signal_with_the_wrong_sign_or_unit_is_named(tmp_path, factor, code):
    rows = np.loadtxt(log := rover_log(tmp_path / "log.csv"), delimiter=",", skiprows=1)
    rows[:, 5] *= factor
    log.write_text(csv_text(rows.tolist(), header="time,x,y,heading,speed,turn"))
    with pytest.raises(InputError) as error:
        fitted(tmp_path, ROVER, log)
    assert (error.value.code, error.value.values["states"]) == (code, ["heading"])


def test_a_feedback_that_cancels_a_declared_disturbance_shows_no_wrong_unit(tmp_path):
    text = """
        sample_time: 0.1
        states: {v: {min: -3, max: 3, noise: 0.001}}
        inputs: {u: {min: -2, max: 2}}
        parameters: {gain: {min: 1.5, max: 2.5}}
        disturbances: {d: {min: -1, max: 1}}
        derivatives: {v: gain * u + d}
    """
    times = np.arange(200) * 0.1
    inputs, pushes = 0.45 * np.sin(1.2 * times), -0.75 * np.sin(1.2 * times)
    speeds = np.append(0, 0.1 * (2 * inputs + pushes)[:-1].cumsum())
    log = tmp_path / "log.csv"
    log.write_text(csv_text(np.column_stack([times, speeds, inputs]).tolist(), header="time,v,u"))
    assert reach(fitted(tmp_path, text, log))["d"] > 0.3


def test_a_short_log_is_not_used_up_by_a_ramp_from_its_unknown_start(tmp_path):
    lines = ramping_rover_log(log := tmp_path / "log.csv", (0.5, 5)).read_text().splitlines(True)
    log.write_text("".join(lines[: 4 * 24]))
    assert holds(fitted(tmp_path, RAMPING, log), 1.2, speed_gain=0.9, turn_gain=1.1)


def test_a_position_whose_axes_are_swapped_is_named(tmp_path):
    log = lagging_rover_log(tmp_path / "log.csv", lag=0.08)
    log.write_text(log.read_text().replace("time,x,y,", "time,y,x,"))
    with pytest.raises(InputError) as error:
        fitted(tmp_path, ROVER + "obstacles: {position: [x, y], clearance: 0.1}", log)
    assert error.value.code == "wrong_frame"


def test_a_drive_with_no_delay_that_follows_at_once_has_no_ramps(tmp_path):
    text = CART.replace("{min: -4, max: 4}", "{min: -4, max: 4, max_rate: 10}")
    found = fitted(tmp_path, text, cart_log(tmp_path / "log.csv"))
    assert holds(found, 0.3, mass=MASS, spring=SPRING) and np.isinf(found.rates).all()


def test_too_short_a_log_and_too_small_a_margin_are_refused(tmp_path):
    log = cart_log(tmp_path / "log.csv", steps=6)
    with pytest.raises(InputError, match="needs 12 intervals"):
        fitted(tmp_path, CART, log)
    with pytest.raises(InputError, match="margin"):
        fitted(tmp_path, CART, log, margin=0.5)
