"""A recording that is cut short keeps what it had."""

import resource
import shutil
import signal
from contextlib import contextmanager

from support.logs import WIRING, joint_messages, joint_rows, standard_types

from rampc_ros.logs.live_recording import LiveRecording
from rampc_ros.logs.replay.replay import replay
from rampc_ros.problem.loader import load_problem

JOINT = load_problem("joint")


def record(recording):
    store, connections = standard_types(), {}
    for topic, received, message in joint_messages(joint_rows()):
        kind = message.__msgtype__
        if topic not in connections:
            connections[topic] = recording.bag.add_connection(topic, kind, typestore=store)
        recording.add_message(connections[topic], received, store.serialize_cdr(message, kind))
    recording.flush()


@contextmanager
def files_of_at_most(size):
    handler, limits = (
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_bag_that_is_never_closed_has_every_flushed_message(tmp_path):
    with LiveRecording(JOINT, str(tmp_path / "bag"), None, print) as recording:
        record(recording)
        killed = shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    assert replay(JOINT, killed, parameters=WIRING).samples == 60


def test_a_bag_that_runs_out_of_room_says_so_and_keeps_its_start(tmp_path):
    notices = []
    recording = LiveRecording(JOINT, str(tmp_path / "bag"), None, notices.append)
    with files_of_at_most(12_000), recording:
        record(recording)
    assert notices == [recording.failure]
    assert 20 < replay(JOINT, tmp_path / "bag", parameters=WIRING).samples < 60


def test_a_bag_without_a_message_leaves_no_folder(tmp_path):
    with LiveRecording(JOINT, str(tmp_path / "bag"), str(tmp_path / "run.csv"), print):
        pass
    assert not any(tmp_path.iterdir())
