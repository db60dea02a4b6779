"""States and inputs that are spread over rows, files, publishers and clocks."""

import shutil

import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode
from support.logs import (
    THETA,
    WIRING,
    command,
    csv_text,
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
from rampc_ros.problem.loader import load_problem

JOINT = load_problem("joint")
START = 1_700_000_000 * 10**9


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return replay(JOINT, write_csv(tmp_path_factory.mktemp("csv"), joint_rows()))


def test_a_row_for_each_message_gives_the_same_bounds(tmp_path, expected):
    rows = [
        row
        for t, q, dq, u in joint_rows()
        for row in ((t, q, "", ""), (t, "", dq, ""), (t, "", "", u))
    ]
    result = replay(JOINT, write_csv(tmp_path, rows))
    assert same_bounds(result, expected) and not result.warnings


def test_parts_that_are_logged_too_far_apart_are_named(tmp_path):
    rows = [row for t, q, dq, u in joint_rows() for row in ((t, q, "", u), (t + 0.02, "", dq, ""))]
    with pytest.raises(InputError, match=r"others were not logged within 0\.0005 s"):
        replay(JOINT, write_csv(tmp_path, rows))


def test_a_file_for_each_topic_gives_the_same_bounds(tmp_path, expected):
    for column, name in enumerate(("q", "dq", "torque"), 1):
        rows = [(row[0], row[column]) for row in joint_rows()]
        (tmp_path / f"{name}.csv").write_text(csv_text(rows, header=f"time,{name}"))
        (tmp_path / f"{name}.txt").write_text(csv_text(rows, header="time,data"))
    assert same_bounds(replay(JOINT, tmp_path), expected)
    files, sources = sorted(tmp_path.glob("*.txt")), {"q": "q.txt:data", "dq": "dq.txt:data"}
    with pytest.raises(InputError, match="each have a column for 'torque'"):
        replay(JOINT, files, sources={**sources, "torque": "data"})
    result = replay(JOINT, files, sources={**sources, "torque": "torque.txt:data"})
    assert same_bounds(result, expected)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_needs_no_metadata(tmp_path, mode, storage, expected):
    compression = CompressionMode[mode], CompressionFormat.ZSTD
    folder = write_messages(tmp_path / "bag", joint_messages(joint_rows()), storage, compression)
    (folder / "metadata.yaml").unlink()
    for path in (folder, *folder.iterdir()):
        assert same_bounds(replay(JOINT, path, parameters=WIRING), expected)


def test_another_joint_on_the_same_topic_changes_nothing(tmp_path, expected):
    messages = []
    for topic, stamp, message in list(joint_messages(joint_rows()))[::2]:
        other = joint_state(stamp + 10**7, 9.0, 9.0, 9.0)
        other.name[1] = "gripper"
        messages += [(topic, stamp, message), (topic, stamp + 10**7, other)]
    folder, sources = (
        write_messages(tmp_path / "bag", messages),
        {"torque": "joint_states:shoulder.effort"},
    )
    result = replay(JOINT, folder, parameters=WIRING, sources=sources)
    assert same_bounds(result, expected) and not result.warnings


def simulated(with_clock):
    """Return messages whose stamps are simulated time, which runs at half the recorder's speed."""
    types = standard_types().types
    messages = [(t, START + 2 * at, m) for t, at, m in joint_messages(joint_rows(), start=10**9)]
    for stamp in range(0, 5 * 10**9, 10**8) if with_clock else ():
        time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
        messages.append(("/clock", START + 2 * stamp, types["rosgraph_msgs/msg/Clock"](time)))
    return sorted(messages, key=lambda message: message[1])


def test_commands_without_stamps_follow_the_simulators_clock(tmp_path, expected):
    folder = write_messages(tmp_path / "bag", simulated(with_clock=True))
    assert same_bounds(replay(JOINT, folder, parameters=WIRING), expected)
    with pytest.raises(InputError, match="two clocks"):
        replay(JOINT, write_messages(tmp_path / "b", simulated(False)), parameters=WIRING)


def test_a_clock_that_is_slightly_off_is_not_blamed_on_the_model(tmp_path):
    late = joint_messages(joint_rows(0.01), start=START + 10**8)
    folder = write_messages(tmp_path / "bag", [(t, at - 10**8, m) for t, at, m in late])
    result = replay(JOINT, folder, parameters=WIRING)
    assert not result.consistent and "two clocks" in result.verdict
    assert replay(JOINT, folder, parameters=WIRING, receipt_times=True).consistent


@pytest.mark.parametrize(("spacing", "hold"), [(0.05, 3), (0.01, 15)])
def test_a_command_that_is_sent_only_when_it_changes_holds(tmp_path, spacing, hold):
    messages = list(joint_messages(joint_rows(spacing, hold=hold)))
    rare = sorted(messages[::2] + messages[1 :: 2 * hold], key=lambda message: message[1])
    folder = write_messages(tmp_path / "bag", rare)
    result = replay(JOINT, folder, parameters=WIRING)
    assert result.intervals == 59 and result.consistent and contains(result.bounds, THETA)
    assert "hold until the next" in result.warnings[0]
    assert replay(JOINT, folder, parameters=WIRING, hold_inputs=False).intervals < 30


def test_no_file_of_a_bag_is_written_over(tmp_path, capsys):
    folder = write_messages(tmp_path / "bag", joint_messages(joint_rows()))
    before = shutil.copytree(folder, tmp_path / "before")
    for log in (folder, *folder.iterdir()):
        for file in folder.iterdir():
            status, answer = command(capsys, "replay", "joint", log, "--report", file)
            assert status == 2 and "already reads" in answer["error"]
            assert file.read_bytes() == (before / file.name).read_bytes()
