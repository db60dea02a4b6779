"""The first example of the estimator's page and of the replay's page work as printed."""

import re
import shlex
from pathlib import Path

from support.logs import command

DOCS = Path(__file__).parents[2] / "docs"


def first_block(page):
    return re.search(r"```\w+\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_estimators_example_narrows_the_bounds():
    names = {}
    exec(first_block("estimator.md"), names)
    bounds = names["bounds"]
    assert bounds.consistent and (bounds.parameter_max - bounds.parameter_min < 0.002).all()


def test_the_replays_example_writes_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in first_block("replay.md").splitlines():
        status, answer = command(capsys, *shlex.split(line)[1:])
        assert status == 0
    assert "consistent with the model" in (tmp_path / "replay.html").read_text("utf-8")
    page = (DOCS / "replay.md").read_text("utf-8")
    assert all(f"`{key}`" in page for key in set(answer) - {"ok", "name", "csv", "report"})
