"""A recorded run replays to exactly the bounds that the controller had."""

import csv

import pytest
from rosbags.highlevel import AnyReader
from support.logs import command

from rampc_ros.core.errors import InputError
from rampc_ros.logs.recording import write_bag


def bounds_columns(path):
    with open(path) as stream:
        rows = list(csv.DictReader(stream))
    ends = ("_min", "_max", "_estimate")
    return [{key: cell for key, cell in row.items() if key.endswith(ends)} for row in rows]


@pytest.mark.parametrize("example", ["paper", "joint"])
def test_a_recorded_run_replays_to_the_live_bounds(tmp_path, capsys, example):
    live, bag, again = tmp_path / "live.csv", tmp_path / "runs/bag", tmp_path / "again.csv"
    status, _ = command(capsys, "simulate", example, "--steps", 40, "--csv", live, "--bag", bag)
    expected = bounds_columns(live)
    assert status == 0 and expected[0] != expected[-1]
    for log in (bag, live):
        status, answer = command(capsys, "replay", example, log, "--csv", again)
        assert status == 0 and answer["intervals"] == 39 and bounds_columns(again) == expected

    # The bag describes itself, so that a reader which never heard of this package decodes it.
    with AnyReader([bag]) as reader:
        connections = [c for c in reader.connections if c.topic == "/parameter_bounds"]
        *_, (connection, _, data) = reader.messages(connections)
        last = reader.deserialize(data, connection.msgtype)
    assert last.step == 39 and last.consistent
    assert last.parameter_min[0] == float(expected[-1][f"{last.names[0]}_min"])
    assert [path.name for path in bag.parent.iterdir()] == ["bag"]


def test_an_existing_folder_is_never_written_over(tmp_path):
    with pytest.raises(InputError, match="exists already"):
        write_bag(tmp_path, None)
    assert not any(tmp_path.iterdir())
