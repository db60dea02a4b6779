"""The examples on the pages about installing and about robots work as they are printed."""

import os
import re
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

import pytest
from support.command import finish, start_rampc
from support.ros import graph, need_ros  # noqa: F401

from rampc_ros.resources import share_file
from rampc_ros.signals.parameter_files import read_parameters

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"^ *```{language}\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)
    return [textwrap.dedent(block) for block in found]


def run(line, folder):
    need_ros()
    program, *words = shlex.split(line, comments=True)
    assert program == "rampc"
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return finish(start_rampc(*words, "--json", cwd=folder, env=environment))


def test_the_check_of_an_installation_passes(tmp_path):
    (line,) = blocks("install.md", "bash")
    answer = run(line, tmp_path)
    assert (answer.status, answer.json["guaranteed_steps"]) == (0, 20)


def test_the_page_on_installing_lists_every_extra():
    text = (ROOT / "docs" / "install.md").read_text(encoding="utf-8")
    extras = {file.stem for file in (ROOT / "requirements").glob("*.txt")} - {
        "base",
        "jazzy",
        "acados",
    }
    assert all(f"`{name}`" in text for name in extras)


def test_the_rehearsal_runs_with_the_wiring_that_is_shown_and_shipped(tmp_path):
    (wiring,), (line,) = blocks("robot.md", "yaml"), blocks("robot.md", "bash")
    (tmp_path / "my_robot.yaml").write_text(wiring, encoding="utf-8")
    shipped = share_file("config/ros2_control_joint.yaml")
    assert read_parameters(tmp_path / "my_robot.yaml") == read_parameters(shipped)
    answer = run(f"{line.strip()} --steps 20", tmp_path)
    # Whether a busy computer keeps a deadline of 2 ms is not this test's business.
    assert answer.status in (0, 1), answer.err
    assert answer.json["steps"] > 0 and "missed_deadlines" in answer.json


def test_the_mujoco_example_writes_its_report(graph, tmp_path):  # noqa: F811
    pytest.importorskip("mujoco")
    (block,) = [block for block in blocks("robot.md", "sh") if "arm.py" in block]
    _, arm, line, _ = block.replace("/arm", graph.namespace).splitlines()
    folder = shutil.copytree(ROOT / "examples" / "mujoco_joint", tmp_path / "example")
    _, script, *arguments = shlex.split(arm.removesuffix("&"))
    graph.spawn([sys.executable, folder / script, *arguments])
    answer = run(f"{line} --namespace {graph.namespace} --steps 20", folder)
    assert (answer.status, answer.json["steps"]) == (0, 20), answer.err
    assert (folder / "arm.html").exists()
