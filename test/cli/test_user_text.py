"""Names and units stay text in every output."""

import csv

import pytest
from support.command import rampc
from support.documents import write_awkward_joint

from rampc_ros import load_design
from rampc_ros.core import cache

SCRIPT = "<script>alert(1)</script>"
NAME = f"../{SCRIPT}\x1b[2J\n*/ $(touch made)"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    write_awkward_joint(folder / "p.yaml", NAME)
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize(
    "line", ["design p.yaml", "simulate p.yaml --steps 3", "campaign p.yaml --runs 1 --steps 3"]
)
def test_a_name_cannot_steer_the_terminal_and_is_exact_in_json(folder, line):
    answer = rampc(*line.split())
    assert answer.status == 0
    assert f"{SCRIPT}\\x1b[2J\\n*/" in answer.out
    assert (answer.out + answer.err).replace("\n", "").isprintable()
    assert rampc(*line.split(), "--json").json["name"] == NAME


def test_a_name_reaches_no_cell_no_markup_no_path_and_no_generated_code(folder):
    line = "simulate p.yaml --steps 3 --csv run.csv --report run.html --bag bag"
    assert rampc(*line.split()).status == 0
    assert rampc("design", "p.yaml", "-o", "d.json").status == 0
    assert load_design("d.json").problem.name == NAME
    assert sorted(p.name for p in folder.iterdir()) == [
        "bag",
        "d.json",
        "p.yaml",
        "run.csv",
        "run.html",
    ]
    assert list(folder.parent.iterdir()) == [folder]
    with open("run.csv", newline="") as stream:
        assert not [cell for row in csv.reader(stream) for cell in row if cell[0] in "=+@<"]
    assert "<script>alert" not in (folder / "run.html").read_text()
    for file in cache.folder().rglob("*"):
        assert "alert" not in file.name
        assert file.suffix not in (".c", ".so") or b"alert(1)" not in file.read_bytes()


def test_an_error_cannot_steer_the_terminal(folder):
    (folder / "p.yaml").write_text('"\\e[2J": 1')
    for source in ("p.yaml", "\x1b[2J"):
        answer = rampc("design", source)
        assert answer.status == 2
        assert "\x1b" not in answer.err
