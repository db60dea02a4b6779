"""What a replay reports, on logs whose truth is known and on measured ones."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from support.logs import THETA, command, joint_rows, same_bounds, write_csv
from support.transitions import contains, joint_flow, joint_problem, scalar_problem, width

from rampc_ros.core.errors import InputError
from rampc_ros.estimation.estimator import Estimator
from rampc_ros.logs import curves
from rampc_ros.logs.replay import slabs
from rampc_ros.logs.replay.replay import replay
from rampc_ros.problem.loader import load_problem

JOINT = load_problem("joint")
PENDULUM = Path(__file__).parents[4] / "shared/data/pendulum"
measured = pytest.mark.skipif(not PENDULUM.is_dir(), reason="../shared/data is absent")
SPACINGS = {"sampled": 0.05, "integrated": 0.005}


@measured
def test_the_measured_swing_up_bounds_the_gravity_term_around_the_benchs_value(capsys):
    log = PENDULUM / "direct_collocation_measured.csv"
    status, answer = command(capsys, "replay", "pendulum_log", log)
    found = answer["parameters"]["gravity_term"]
    assert status == 0 and answer["consistent"] and answer["smallest_disturbance_scale"] < 1
    assert [found["min"], found["max"]] == pytest.approx([16, 25], abs=0.5)


@measured
@pytest.mark.parametrize(("name", "consistent"), [("ddp", True), ("sysid", False)])
def test_the_other_measured_logs_are_judged(capsys, name, consistent):
    status, answer = command(capsys, "replay", "pendulum_log", PENDULUM / f"{name}_measured.csv")
    assert (status == 0) == answer["consistent"] == consistent
    assert (answer["smallest_disturbance_scale"] < 1) == consistent


def test_one_sample_per_interval_gives_the_estimators_own_bounds(tmp_path):
    rows, estimator = np.array(joint_rows()), Estimator(JOINT)
    result = replay(JOINT, write_csv(tmp_path, joint_rows()), csv=tmp_path / "out.csv")
    with open(tmp_path / "out.csv") as stream:
        written = list(csv.DictReader(stream))
    assert [float(row["torque"]) for row in written] == rows[:, 3].tolist()
    for k in range(1, len(rows)):
        bounds = estimator.update(rows[k - 1, 1:3], rows[k - 1, 3:], rows[k, 1:3])
        assert float(written[k]["friction_max"]) == bounds.parameter_max[1]
        assert float(written[k]["time"]) == rows[k, 0]
    assert result.method == "sampled" and same_bounds(result.bounds, estimator.bounds)


@pytest.mark.parametrize(
    ("spacing", "jitter", "hold"),
    [(0.002, 0.4, 1), (0.002, 0, 25), (0.01, 0.3, 2), (0.025, 0.2, 1)],
)
def test_integration_keeps_the_truth_under_extreme_disturbances(tmp_path, spacing, jitter, hold):
    result = replay(JOINT, write_csv(tmp_path, joint_rows(spacing, 3.0, jitter, hold)))
    assert result.method == "integrated" and result.consistent and not result.skipped
    assert contains(result.bounds, THETA) and width(result.bounds)[0] < 0.3


def test_an_input_that_varies_between_the_rows_keeps_the_truth(tmp_path):
    x, rows = np.array([0.5, 0.0]), []
    for k in range(3000):
        torque = 4 + 3 * math.sin(0.02 * k)
        rows.append((k / 1000, *x, torque))
        x = joint_flow(x, 4 + 3 * math.sin(0.02 * (k + 0.5)), THETA, 0.1, 0.001, 1)
    result = replay(JOINT, write_csv(tmp_path, rows[::5]))
    assert result.consistent and contains(result.bounds, THETA)


def test_declared_noise_and_latency_are_covered_and_undeclared_ones_are_found(tmp_path):
    rows = np.array(joint_rows(0.002, hold=17))
    noisy, early = rows.copy(), rows.copy()
    noisy[:, 1:3] += np.random.default_rng(0).choice([-1, 1], (len(rows), 2)) * [2e-4, 5e-3]
    early[:-3, 3] = rows[3:, 3]
    for log, declared in ((noisy, {"noise": (2e-4, 5e-3)}), (early, {"latency": 0.006})):
        path = write_csv(tmp_path, log.tolist())
        result = replay(joint_problem(**declared), path)
        assert result.consistent and contains(result.bounds, THETA) and result.intervals > 50
        assert not replay(JOINT, path).consistent


def test_dry_friction_can_be_estimated_although_it_is_not_smooth(tmp_path):
    problem = scalar_problem(next_state=None, derivatives={"x": "5 * u - gain * sign(x) + d"})
    x, rows = 0.1, []
    for k in range(40_000):
        u = 1.0 if k // 5130 % 2 else -1.0
        rows.append((k / 10_000, x, u))
        x += 1e-4 * ((5 * rows[k - k % 100][2]) - 1.5 * np.sign(x) + (0.01 if k < 20_000 else 0))
    result = replay(problem, write_csv(tmp_path, rows[::100], header="time,x,u"))
    assert result.consistent and contains(result.bounds, 1.5) and width(result.bounds) < 0.05


@pytest.mark.parametrize("method", SPACINGS)
def test_no_interval_spans_a_jump_in_time_a_straggler_or_a_gap(tmp_path, method):
    first, second = (list(joint_rows(SPACINGS[method], 5.0, seed=seed)) for seed in (0, 1))
    third = len(first) // 3
    rows = first + second[:2] + [first[-1]] + second[2:third] + [second[5]] + second[third:]
    del rows[third : third + len(first) // 20]
    result = replay(JOINT, write_csv(tmp_path, rows))
    assert result.method == method and result.consistent and contains(result.bounds, THETA)
    assert result.intervals > 180 and "time jumped" in result.skipped
    assert result.time[-1] == pytest.approx(4.95, abs=0.025)


@pytest.mark.parametrize("method", SPACINGS)
def test_a_wrapped_angle_gives_the_same_bounds(tmp_path, method):
    states = JOINT.document["states"]
    problem = load_problem(
        {**JOINT.document, "states": {**states, "q": {**states["q"], "angle": True}}}
    )
    rows = joint_rows(SPACINGS[method])
    plain = replay(JOINT, write_csv(tmp_path, rows))
    wrapped = [(t, q - math.tau * (q > 0.8), *rest) for t, q, *rest in rows]
    result = replay(problem, write_csv(tmp_path, wrapped))
    assert result.consistent and result.parameter_min == pytest.approx(plain.parameter_min)


@pytest.mark.parametrize("method", SPACINGS)
def test_an_angle_may_pass_pi_between_limits_that_are_just_short_of_it(tmp_path, method):
    problem = load_problem(
        {
            "sample_time": 0.05,
            "states": {"q": {"min": -3.14, "max": 3.14, "angle": True}},
            "inputs": {"u": {"min": -1, "max": 1}},
            "parameters": {"gain": {"min": 0.5, "max": 1.5}},
            "disturbances": {"d": {"min": -0.01, "max": 0.01}},
            "derivatives": {"q": "gain * u + d"},
        }
    )
    rows = [
        (t, math.remainder(2.93 + t / 2, math.tau), 0.5) for t in np.arange(0, 1, SPACINGS[method])
    ]
    result = replay(problem, write_csv(tmp_path, rows, header="time,q,u"))
    assert (result.method, result.consistent, sum(result.skipped.values())) == (method, True, 1)
    assert result.parameter_min[-1, 0] < 1 < result.parameter_max[-1, 0] < 1.1


def scalar_log(tmp_path, errors, gain=2.0):
    """Hold the input at 1, so that only the spread of the errors needs a disturbance."""
    x, rows = 0.0, []
    for k, error in enumerate([*errors, 0]):
        rows.append((k / 10, x, 1.0))
        x = x / 2 + gain + error
    return write_csv(tmp_path, rows, header="time,x,u")


@pytest.mark.parametrize("drift", [0, 1e-9])
@pytest.mark.parametrize("size", [0.004, 0.03])
def test_the_smallest_scale_is_the_one_that_arithmetic_gives(tmp_path, size, drift, monkeypatch):
    monkeypatch.setattr(slabs, "BLOCK", 100)
    errors = [size, *np.random.default_rng(0).uniform(-size, size, 300), size, -size]
    problem = scalar_problem(parameters={"gain": {"min": 1, "max": 3, "drift": drift}})
    result = replay(problem, scalar_log(tmp_path, errors))
    assert result.smallest_disturbance_scale == pytest.approx(
        100 * size, rel=0.02 if drift else 1e-5
    )
    assert result.consistent == (size < 0.01) and "not a safe choice" in result.scale_verdict


def test_the_time_of_a_contradiction_is_reported(tmp_path):
    result = replay(scalar_problem(), scalar_log(tmp_path, [0] * 20 + [0.1] * 20))
    assert result.contradiction_times == (2.1,) and "at 2.1 s" in result.verdict


def test_a_log_that_only_as_a_whole_contradicts_the_model_is_reported(tmp_path):
    problem = scalar_problem(
        parameters={"a": {"min": -1, "max": 1}, "b": {"min": -1, "max": 1}},
        next_state={"x": "a + b + d + 0 * u"},
        estimator={"window": 2},
    )
    rows = [(k / 10, k / 1000, 0.0) for k in range(100)]
    result = replay(problem, write_csv(tmp_path, rows, header="time,x,u"))
    assert result.contradictions == 0 and not result.consistent and "as a whole" in result.verdict


def test_no_scale_helps_an_equation_without_a_disturbance(tmp_path):
    problem = scalar_problem(disturbances=None, next_state={"x": "x / 2 + gain * u"})
    result = replay(problem, scalar_log(tmp_path, [0, 0.01, 0]))
    assert result.to_json()["smallest_disturbance_scale"] is None and not result.consistent


def test_a_long_history_is_thinned_but_keeps_its_end_and_its_contradiction(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "MOST_POINTS", 16)
    result = replay(scalar_problem(), scalar_log(tmp_path, [0] * 100 + [0.1] * 101))
    assert len(result.time) <= 18 and {0, 10.1, 20.1} <= set(result.time)


@pytest.mark.parametrize(
    ("rows", "message"),
    [([], "fewer than two states"), (joint_rows(0.07), "about 0.07 s apart"), (None, "no such")],
)
def test_a_log_with_nothing_to_learn_is_an_error_and_writes_no_file(tmp_path, rows, message):
    path = tmp_path / "log.csv" if rows is None else write_csv(tmp_path, rows)
    with pytest.raises(InputError, match=message):
        replay(JOINT, path, csv=tmp_path / "out.csv")
    assert {file.name for file in tmp_path.iterdir()} <= {"log.csv"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--map", "torqe=u"], "Did you mean 'torque'"),
        (["--map", "q"], "NAME=SOURCE"),
        (["--map", "q=a", "--map", "q=b"], "two sources"),
        (["--csv", "log.csv"], "already reads"),
        (["--params", "absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_arguments_are_named(tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    status, answer = command(capsys, "replay", "joint", write_csv(tmp_path, joint_rows()), *words)
    assert status == 2 and message in answer["error"]


def test_a_row_out_of_order_does_not_bring_its_input_back(tmp_path):
    rows = list(joint_rows(0.005))
    for k in range(50, 500, 53):
        rows[k], rows[k + 1] = rows[k + 1], rows[k]
    result = replay(JOINT, write_csv(tmp_path, rows))
    assert result.consistent and contains(result.bounds, THETA) and result.intervals > 40


@pytest.mark.parametrize("method", SPACINGS)
@pytest.mark.parametrize(("column", "name"), [(1, "q"), (2, "dq")])
def test_a_contradiction_names_its_equation(tmp_path, method, column, name):
    rows = np.array(joint_rows(SPACINGS[method]))
    rows[rows[:, 0] > 1.99, column] += 0.002 if name == "q" else 0.05
    loose = {"disturbances": {"load": {"min": -0.1, "max": 0.1}, "e": {"min": -0.02, "max": 0.02}}}
    derivatives = {**JOINT.document["derivatives"], "q": "dq + e"}
    problem = load_problem({**JOINT.document, **loose, "derivatives": derivatives})
    result = replay(problem, write_csv(tmp_path, rows[rows[:, 0] < 2.01].tolist()))
    assert (result.contradicted_equations, result.contradiction_times) == ((name,), (2.0,))
    assert result.largest_residuals()[name][0] > 1 and result.proved == (method == "sampled")


def test_a_peak_between_two_intervals_ends_is_kept_and_named(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "MOST_POINTS", 16)
    rows = np.array(joint_rows(0.005))
    rows[303, 2] = 2.5
    result = replay(JOINT, write_csv(tmp_path, rows.tolist()))
    speeds = result.logged_states[1].values
    assert len(speeds) <= 18 and (speeds.min(), speeds.max()) == (rows[:, 2].min(), 2.5)
    assert "dq is 2.5 at 1.515 s" in result.broken_limits[0]
