"""Replays and fits of logs that hold a measured disturbance."""

import csv
import json

import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from support.forecast_plants import BOILER

import rampc_ros as rampc
from rampc_ros.logs.fit.checked import fit_and_check
from rampc_ros.logs.replay.replay import replay

PROBLEM = rampc.load_problem(BOILER)


@pytest.fixture(scope="module")
def rows():
    trace = rampc.simulate(PROBLEM, steps=90)
    columns = trace.time, trace.measurements[:, 0], trace.inputs[:, 0], trace.disturbances[:, 0]
    values = zip(*(column.tolist() for column in columns), strict=True)
    return [dict(zip(("time", "water", "power", "room"), row, strict=True)) for row in values]


def written(path, rows, *names, **titles):
    with open(path, "w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow([titles.get(name, name) for name in names])
        writer.writerows([row[name] for name in names] for row in rows)
    return path


def width(result):
    low, high = result.bounds.parameter_min.item(), result.bounds.parameter_max.item()
    assert result.consistent and low <= 0.09 <= high
    return high - low


@pytest.mark.parametrize("method", ["sampled", "enclosed"])
def test_a_column_narrows_the_bounds_and_its_absence_is_told(rows, tmp_path, method):
    whole = written(tmp_path / "whole.csv", rows, "time", "water", "power", "room")
    blind = replay(
        PROBLEM, written(tmp_path / "a.csv", rows, "time", "water", "power"), method=method
    )
    assert width(replay(PROBLEM, whole, method=method)) < 0.003 < 0.015 < width(blind)
    assert "no 'room'" in blind.warnings[0]


def test_the_column_may_have_another_name_and_a_file_of_its_own(rows, tmp_path):
    files = [
        written(tmp_path / "plant.csv", rows, "time", "water", "power"),
        written(tmp_path / "weather.csv", rows, "time", "room", room="air"),
    ]
    assert width(replay(PROBLEM, files, sources={"room": "air"})) < 0.003


def test_a_topic_may_carry_the_measurements(rows, tmp_path):
    store = get_typestore(Stores.ROS2_JAZZY)
    kind, names = store.types["std_msgs/msg/Float64"], ("room", "water", "power")
    with Writer(tmp_path / "bag", version=9) as bag:
        topics = {n: bag.add_connection(f"/{n}", kind.__msgtype__, typestore=store) for n in names}
        for row in rows:
            for name in names:
                data = store.serialize_cdr(kind(row[name]), kind.__msgtype__)
                bag.write(topics[name], round((100 + row["time"]) * 1e9), data)
    sources = {name: f"/{name}:data" for name in names}
    assert width(replay(PROBLEM, tmp_path / "bag", sources=sources)) < 0.003


def test_a_fit_widens_the_forecast_error_and_leaves_the_limits(rows, tmp_path):
    noisy = [row | {"room": row["room"] + (-1) ** (index // 9)} for index, row in enumerate(rows)]
    log = written(tmp_path / "log.csv", noisy, "time", "water", "power", "room")
    (tmp_path / "given.yaml").write_text(json.dumps(BOILER))
    fit, text, results = fit_and_check(tmp_path / "given.yaml", [log], purpose="replay")
    (tmp_path / "fitted.yaml").write_text(text)
    fitted = rampc.load_problem(tmp_path / "fitted.yaml")
    assert fitted.disturbances == PROBLEM.disturbances
    assert 1 <= float(fitted.forecast_error_function(0)[0]) < 2.5
    assert fit.parameters["loss"]["estimate"] == pytest.approx(0.09, rel=0.02)
    assert width(results[0]) < 0.01
