"""The guides' commands for robots in real time work as they are printed.

Whether a busy computer keeps the deadlines is not the business of these tests.
"""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.manual import ROOT, blocks, run_line, text
from support.ros import graph  # noqa: F401

from rampc_ros.core.resources import share_file
from rampc_ros.signals.parameter_files import read_parameters


def test_the_page_on_installing_lists_every_extra():
    files = {file.stem for file in (ROOT / "requirements").glob("*.txt")}
    extras = files - {"base", "jazzy", "acados", "do-mpc"}
    assert all(f"`{name}`" in text("install.md") for name in extras)


def test_the_rehearsal_runs_with_the_wiring_that_is_shown_and_shipped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ((_, wiring),), ((_, line),) = (blocks("guides/robot.md", kind) for kind in ("yaml", "bash"))
    Path("my_robot.yaml").write_text(wiring, encoding="utf-8")
    shipped = share_file("config/ros2_control_joint.yaml")
    assert read_parameters("my_robot.yaml") == read_parameters(shipped)
    answer = run_line(f"{line} --json")
    assert answer.status in (0, 1), answer.err
    assert answer.json["steps"] > 0 and "missed_deadlines" in answer.json


@pytest.mark.parametrize(
    ("page", "example", "name"),
    [
        ("guides/robot.md", "mujoco_joint", "arm"),
        ("guides/filter.md", "differential_drive", "demo"),
    ],
)
def test_a_demonstration_writes_its_report(page, example, name, graph, tmp_path, monkeypatch):  # noqa: F811
    if example == "mujoco_joint":
        pytest.importorskip("mujoco")
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.chdir(shutil.copytree(ROOT / "examples" / example, tmp_path / "examples" / example))
    (block,) = (code for _, code in blocks(page, "sh") if "--no-plant" in code)
    # The first line keeps DDS on this host, as every test does. The last ends the processes.
    *preparation, line = block.replace(f"__ns:=/{name}", f"__ns:={graph.namespace}").split("\n")[
        1:-2
    ]
    for command in preparation:
        if command.endswith("&"):
            graph.spawn([sys.executable, *shlex.split(command)[1:-1]])
        else:
            subprocess.run(["sh", "-c", command], check=True)
    answer = run_line(f"{line} --namespace {graph.namespace} --steps 20 --json")
    assert answer.status in (0, 1) and answer.json["steps"] == 20, answer.err
    assert Path(f"{name}.html").exists()
