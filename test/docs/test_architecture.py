"""A cost and a planner each take the one file and the one line that the architecture page shows."""

import os
import re
import shutil

import numpy as np
from support.command import finish, start_rampc
from support.manual import ROOT, blocks, quoted, rows, text

import rampc_ros as rampc

PAGE = "architecture.md"
COST, PLANNER = (code for _, code in blocks(PAGE, "python"))


def test_the_table_names_every_package():
    listed = {name for row in rows(text(PAGE)) for name in quoted(row[0])}
    packages = {f"{file.parent.name}/" for file in (ROOT / "rampc_ros").glob("*/__init__.py")}
    assert listed == packages - {"msg/"}


def test_the_new_cost_swings_the_joint():
    names, controller = {}, rampc.AdaptiveController("joint")
    exec(COST, names)
    line = re.search(r"`(controller\..*?)`", text(PAGE))[1]
    exec(line, {**names, "controller": controller})
    scenario = {**controller.design.problem.document, "simulation": {}}
    trace = rampc.simulate(scenario, controller=controller, steps=80)
    assert rampc.audit(trace).ok
    np.testing.assert_allclose(trace.states[[39, 79], 0], [1.0, 0.2], atol=0.02)


def test_the_new_planner_runs_from_the_command_line(tmp_path):
    package = shutil.copytree(ROOT / "rampc_ros", tmp_path / "rampc_ros")
    (tmp_path / PLANNER.split()[1]).write_text(PLANNER, encoding="utf-8")
    ((_, line),) = blocks(PAGE, "text")
    schema, table = package / "problem/schema.py", "TUBE_MODULES = {\n"
    schema.write_text(schema.read_text("utf-8").replace(table, table + line), encoding="utf-8")
    problem = (package / "examples/joint.yaml").read_text("utf-8") + "design: {tube: thrifty}\n"
    (tmp_path / "thrifty.yaml").write_text(problem, encoding="utf-8")

    words = "simulate", "thrifty.yaml", "--steps", 30, "--json"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    answer = finish(start_rampc(*words, cwd=tmp_path, env=environment))
    assert answer.status == 0, answer.err
    assert (answer.json["tube"], answer.json["guaranteed_steps"]) == ("thrifty", 30)
    assert answer.json["fallback_steps"] >= 20
