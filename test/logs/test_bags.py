"""Bags of every storage, whole and damaged, through the nodes' message mapping."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode
from support.logs import (
    THETA,
    WIRING,
    array_message,
    command,
    joint_messages,
    joint_rows,
    joint_state,
    same_bounds,
    standard_types,
    write_csv,
    write_messages,
)
from support.transitions import contains

from rampc_ros.core.errors import InputError
from rampc_ros.logs.replay.replay import replay
from rampc_ros.logs.storage import decode
from rampc_ros.problem.loader import load_problem

JOINT = load_problem("joint")
TALKER = Path(__file__).parents[3] / "shared/data/talker_bags"
STORAGES = ["mcap", "sqlite3"]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return replay(JOINT, write_csv(tmp_path_factory.mktemp("csv"), joint_rows()))


def bag(tmp_path, storage="mcap", rows=None, **options):
    folder = write_messages(
        tmp_path / "bag", joint_messages(rows or joint_rows()), storage, **options
    )
    return folder, next(folder.glob("bag*"))


@pytest.mark.parametrize("storage", STORAGES)
def test_a_folder_and_its_file_give_what_the_csv_does(tmp_path, storage, expected):
    for path in bag(tmp_path, storage):
        result = replay(JOINT, path, parameters=WIRING)
        assert same_bounds(result, expected) and not result.warnings


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE", "STORAGE"])
def test_compressed_bags_are_read(tmp_path, mode, expected):
    folder, _ = bag(tmp_path, compression=(CompressionMode[mode], CompressionFormat.ZSTD))
    assert same_bounds(replay(JOINT, folder, parameters=WIRING), expected)


def test_a_humble_bag_without_definitions_is_read(tmp_path, expected):
    folder, file = bag(tmp_path, "sqlite3")
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert same_bounds(replay(JOINT, folder, parameters=WIRING), expected)


def test_map_takes_fields_from_any_topics_and_goes_before_the_parameters(tmp_path, expected):
    messages = list(joint_messages(joint_rows()))
    for _, stamp, state in messages[::2]:
        messages.append(("/tacho", stamp, array_message(0, state.velocity[1])))
    folder = write_messages(tmp_path / "bag", messages)
    sources = {"dq": "tacho:data[1]", "torque": "/arm/joint_states:shoulder.effort"}
    assert same_bounds(replay(JOINT, folder, sources=sources, parameters=WIRING), expected)
    sources["q"] = "joint_states:shoulder.position"
    assert same_bounds(replay(JOINT, folder, sources=sources), expected)


def test_inputs_on_two_topics_are_joined(tmp_path, expected):
    document = JOINT.document
    problem = load_problem(
        {
            **document,
            "inputs": {**document["inputs"], "brake": {"min": -1, "max": 1}},
            "derivatives": {**document["derivatives"], "q": "dq + 0 * brake"},
        }
    )
    messages = list(joint_messages(joint_rows()))
    messages += [("/brake", stamp, array_message(0.0)) for _, stamp, _ in messages[::2]]
    sources = {"torque": "commands:data[0]", "brake": "brake:data[0]"}
    folder = write_messages(tmp_path / "bag", messages)
    result = replay(problem, folder, sources=sources, parameters=WIRING)
    assert result.intervals == expected.intervals and contains(result.bounds, THETA)


def test_a_bag_without_the_state_topic_lists_the_topics_found(tmp_path, capsys):
    status, answer = command(capsys, "replay", "joint", bag(tmp_path)[0])
    assert status == 2 and "no topic 'state'" in answer["error"]
    assert "/arm/joint_states (sensor_msgs/msg/JointState)" in answer["error"]


@pytest.mark.skipif(not TALKER.is_dir(), reason="../shared/data is absent")
@pytest.mark.parametrize("storage", STORAGES)
def test_bags_from_rosbag2_itself_are_opened_and_decoded(storage):
    with pytest.raises(InputError, match=r"/topic \(std_msgs/msg/String"):
        replay(JOINT, TALKER / storage)
    sources = {"q": "/rosout:level", "dq": "/rosout:line", "torque": "/topic:data"}
    with pytest.raises(InputError, match="'data' is not a number but of type str"):
        replay(JOINT, TALKER / storage, sources=sources)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state_fields": ["elbow.position", "elbow.velocity"]}, "Joint 'elbow' is not among"),
        ({"state_type": "nav_msgs/msg/Odometry"}, "has the type sensor_msgs/msg/JointState"),
        ({"state_topic": "/joint_states"}, "no topic '/joint_states'"),
    ],
)
def test_wrong_wiring_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        replay(JOINT, bag(tmp_path)[0], parameters={**WIRING, **changes})


def test_two_robots_in_one_bag_are_not_mixed(tmp_path):
    rows = joint_rows()[:3]
    folder = write_messages(tmp_path / "bag", [*joint_messages(rows), *joint_messages(rows, "/b")])
    with pytest.raises(InputError, match="more than one topic 'joint_states'"):
        replay(JOINT, folder, parameters=WIRING)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("metadata", [True, False])
def test_a_bag_cut_off_by_a_crash_is_used_as_far_as_it_goes(tmp_path, storage, metadata):
    folder, file = bag(tmp_path, storage, joint_rows(seconds=20.0))
    whole, content = replay(JOINT, folder, parameters=WIRING), file.read_bytes()
    if not metadata:
        (folder / "metadata.yaml").unlink()
    for share in (0.6, 0.71, 0.8):
        file.write_bytes(content[: int(share * len(content))])
        result = replay(JOINT, folder, parameters=WIRING)
        count = len(result.time)
        assert 50 < count < len(whole.time) and "cut off" in " ".join(result.warnings)
        assert (result.parameter_estimate == whole.parameter_estimate[:count]).all()
    file.write_bytes(content[:20])
    with pytest.raises(InputError, match="empty or damaged"):
        replay(JOINT, folder, parameters=WIRING)


def test_messages_that_a_crash_left_in_the_write_ahead_log_are_read(tmp_path, expected):
    folder, file = bag(tmp_path, "sqlite3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode=WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(folder, tmp_path / "crashed", ignore=shutil.ignore_patterns("*.yaml"))
    assert same_bounds(replay(JOINT, tmp_path / "crashed", parameters=WIRING), expected)


def test_the_files_of_a_split_bag_without_metadata_are_read_in_order(tmp_path, expected):
    (tmp_path / "split").mkdir()
    for number, rows in ((9, joint_rows()[:30]), (10, joint_rows()[30:])):
        bag(tmp_path / str(number), rows=rows)[1].rename(tmp_path / f"split/run_{number}.mcap")
    assert same_bounds(replay(JOINT, tmp_path / "split", parameters=WIRING), expected)


@pytest.mark.parametrize("wait", [0, 7_000_000, -130_000_000])
def test_a_fast_sensor_with_commands_between_its_stamps_keeps_the_truth(tmp_path, wait):
    messages = []
    for k, (time, *values) in enumerate(joint_rows(0.002, hold=7)):
        stamp = 10**9 + round(time * 1e9)
        if k % 3 == 0:
            messages.append(("/joint_states", stamp + wait, joint_state(stamp, *values)))
        if k % 7 == 0:
            messages.append(("/effort_controller/commands", stamp, array_message(values[2])))
    result = replay(JOINT, write_messages(tmp_path / "bag", messages), parameters=WIRING)
    assert result.method == "integrated" and result.consistent and not result.skipped
    assert contains(result.bounds, THETA) and 0.7 < result.smallest_disturbance_scale <= 1


def test_a_fast_sensor_beside_a_controller_is_sampled_as_the_node_would(tmp_path):
    messages = list(joint_messages(joint_rows(0.002, hold=25)))
    folder = write_messages(tmp_path / "bag", messages[::2] + messages[1::50])
    parameters = {**WIRING, "latency": 0.001}
    for method, used in (("auto", "sampled"), ("integrated", "integrated")):
        result = replay(JOINT, folder, parameters=parameters, method=method)
        assert result.method == used and result.intervals >= 58
        assert result.consistent and contains(result.bounds, THETA)


def test_padding_after_a_message_does_not_matter():
    message, store = joint_state(0, 1.0, 2.0, 3.0), standard_types()
    data = bytes(store.serialize_cdr(message, message.__msgtype__)) + bytes(8)
    assert decode(store, data, message.__msgtype__).effort[1] == 3
