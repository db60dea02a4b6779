"""The manual can be followed as it is printed, and hangs together."""

import re

import pytest
from support.manual import DOCS, ROOT, blocks, follow

import rampc_ros as rampc

README, THEORY = ROOT / "README.md", DOCS / "theory"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("page", "files"),
    [
        ("../README.md", ["arm.html"]),
        ("install.md", []),
        ("guides/own-plant.md", ["heater.design.json", "heater.html"]),
        ("guides/filter.md", ["filter.html"]),
        ("guides/forecasts.md", ["building.html"]),
        ("guides/logs.md", ["fitted.yaml", "replay.html"]),
        ("reference/commands.md", ["run.csv"]),
    ],
)
def test_the_commands_of_a_page_run_with_a_proved_design(page, files, tmp_path):
    said = follow(page)
    assert set(re.findall(r"Certificate:? +(\w+)", said)) == {"proved"}
    assert all((tmp_path / file).exists() for file in files)


@pytest.mark.parametrize("page", ["guides/path.md", "guides/tasks.md", "reference/python.md"])
def test_the_programs_of_a_page_pass_their_own_assertions(page):
    assert any("\nassert " in code for _, code in blocks(page, "python"))
    follow(page)


def test_the_problem_file_of_the_reference_is_controlled_with_the_guarantee():
    follow("reference/problem-file.md")
    result = rampc.audit(rampc.simulate("pendulum.yaml", steps=20))
    assert result.ok and result.guaranteed_steps == 20


def test_the_five_lines_are_those_of_the_shipped_file():
    ((_, shown),) = blocks("guides/filter.md", "yaml")
    assert re.findall(r"# (\d)\.", shown) == list("12345")
    assert shown in (ROOT / "examples/differential_drive/rover.yaml").read_text(encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    found = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target}#{anchor}"


def test_every_page_is_in_a_table_of_contents():
    listed = {target for index in (README, THEORY / "README.md") for target, _ in links(index)}
    assert {page.resolve() for page in PAGES[1:]} <= listed
