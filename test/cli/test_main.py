"""What every command shares: exit statuses, strict JSON, and no traceback."""

import os
import signal
import time

import psutil
import pytest
from support.command import finish, rampc, start_rampc

import rampc_ros
from rampc_ros.cli import new
from rampc_ros.cli.arguments import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_takes_json(command):
    answer = rampc(command, "--help")
    assert answer.status == 0
    assert "--json" in answer.out


def test_the_version_is_printed():
    assert rampc("--version")[:2] == (0, f"rampc {rampc_ros.__version__}\n")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("simulat joint", "simulate"),
        ("simulate nowhere.yaml", "nowhere.yaml"),
        ("simulate joint --steps 0", "--steps"),
        ("simulate joint --seed -1", "--seed"),
        ("simulate joint --disturbance wild", "extreme"),
        ("simulate joint --disturbance-scale nan", "finite"),
        ("simulate joint --parameter frictoin=1", "Did you mean 'friction'?"),
        ("simulate joint --start q", "NAME=VALUE"),
        ("simulate joint --csv missing/run.csv", "does not exist"),
        ("simulate joint --report .", "folder"),
        ("simulate joint --csv same --report same", "already"),
        ("simulate joint --bag .", "exists"),
        ("design joint -o missing/design.json", "does not exist"),
        ("verify nowhere.json", "nowhere.json"),
        ("campaign joint", "--runs"),
        ("campaign joint --runs 100000 --report missing/report.html", "does not exist"),
    ],
)
def test_bad_input_gives_status_2_and_a_few_lines(line, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain, structured = rampc(*line.split()), rampc(*line.split(), "--json")
    assert (plain.status, plain.out, structured.status) == (2, "", 2)
    assert words in plain.err
    assert len(plain.err.splitlines()) <= 3
    assert words in structured.json["error"]
    assert not os.listdir()


def test_a_bug_is_reported_as_one_without_a_traceback(monkeypatch):
    monkeypatch.delenv("RAMPC_DEBUG", raising=False)
    monkeypatch.setattr(new, "run", lambda args: 1 / 0)
    answer = rampc("new", "file", "--json")
    assert (answer.status, answer.json["error_type"]) == (3, "ZeroDivisionError")
    assert "Traceback" not in answer.err


_NOISY = """
import ctypes, os
from rampc_ros.cli import new
def run(args):
    print("from Python")
    ctypes.CDLL(None).printf(b"from C")
    os.system("echo from a child")
    return {"ok": True, "value": float("nan")}, []
new.run = run
"""


def test_nothing_but_the_json_object_reaches_standard_output():
    answer = finish(start_rampc("new", "file", "--json", prelude=_NOISY))
    assert answer.json == {"ok": True, "value": None}
    assert answer.err.count("from") == 3


def test_a_missing_library_gives_one_instruction():
    prelude = "import sys; sys.modules['casadi'] = None"
    answer = finish(start_rampc("simulate", "joint", prelude=prelude))
    assert answer.status == 2
    assert answer.err == "rampc: casadi is not installed. Run: python3 -m pip install casadi\n"


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    answer = finish(start_rampc("new", tmp_path / "cart.yaml", stdout=writing))
    os.close(writing)
    assert (answer.status, answer.err) == (141, "")


def _running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _all_end(processes):
    deadline = time.monotonic() + 30
    while any(map(_running, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(_running, processes))


@pytest.mark.parametrize(
    "line", ["simulate joint --steps 5000000", "campaign joint --runs 9000 --steps 20 --workers 2"]
)
def test_ctrl_c_leaves_no_traceback_no_file_and_no_process(line, tmp_path):
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start_rampc(*line.split(), "--report", tmp_path / "r.html", "--json", prelude=prelude)
    next(text for text in process.stderr if text.startswith(("Steps:", "Runs:")))
    children = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    answer = finish(process)
    assert (answer.status, answer.json["error"]) == (130, "Interrupted.")
    assert "Traceback" not in answer.err
    assert not list(tmp_path.iterdir())
    assert _all_end(children)


def test_workers_end_with_a_campaign_that_is_killed():
    process = start_rampc("campaign", "joint", "--runs", 9000, "--steps", 20, "--workers", 2)
    next(text for text in process.stderr if text.startswith("Runs:"))
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    assert len(children) >= 2
    assert _all_end(children)
    assert "Traceback" not in finish(process).err
