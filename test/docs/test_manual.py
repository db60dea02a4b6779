"""The manual can be followed as it is printed, and hangs together."""

import os
import re

import pytest
from ruamel.yaml import YAML
from support.manual import DOCS, ROOT, blocks, follow

import rampc_ros as rampc

README, THEORY = ROOT / "README.md", DOCS / "theory"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]

# The pages with commands, and the files that those write.
COMMANDS = {
    "../README.md": ["arm.html"],
    "install.md": [],
    "guides/own-plant.md": ["heater.design.json", "heater.html"],
    "guides/filter.md": ["filter.html"],
    "guides/forecasts.md": ["building.html"],
    "guides/lidar.md": ["jackal.html"],
    "guides/logs.md": ["fitted.yaml", "replay.html"],
    "reference/commands.md": ["run.csv"],
}
PROGRAMS = ["guides/path.md", "guides/tasks.md", "reference/python.md"]
PRINTING = ["theory/model-error.md", "theory/paper.md"]
# The pages that show a part of a problem file, and the file that it fits into.
EXCERPTS = {
    "guides/filter.md": "examples/differential_drive/rover.yaml",
    "guides/forecasts.md": "examples/forecasts/building.yaml",
    "guides/lidar.md": "rampc_ros/examples/jackal.yaml",
    "theory/ellipsoid.md": "rampc_ros/examples/joint.yaml",
}
# The pages that need a test of their own, and its file.
OWN_TESTS = {
    "architecture.md": "docs/test_architecture.py",
    "guides/robot.md": "docs/test_robot_guides.py",
    "reference/problem-file.md": "docs/test_manual.py",
}
# The pages whose ``sh`` blocks need a log or a robot, and the test that provides one.
PROVIDED_FOR = {
    "guides/filter.md": "docs/test_robot_guides.py",
    "guides/logs.md": "docs/test_logs_guide.py",
    "guides/nav2.md": "examples/test_nav2.py",
    "guides/robot.md": "docs/test_robot_guides.py",
}
# These lines install the package or need a ROS distribution, so no test can run them.
BEYOND_TESTS = re.compile(r"ros2 |make |pip install |python3 -m (venv|colcon) |\. \S+$")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", COMMANDS)
def test_the_commands_of_a_page_run_with_a_proved_design(page, tmp_path):
    said = follow(page)
    assert set(re.findall(r"Certificate:? +(\w+)", said)) == {"proved"}
    assert all((tmp_path / file).exists() for file in COMMANDS[page])


@pytest.mark.parametrize("page", PROGRAMS)
def test_the_programs_of_a_page_pass_their_own_assertions(page):
    assert any("\nassert " in code for _, code in blocks(page, "python"))
    follow(page)


@pytest.mark.parametrize("page", PRINTING)
def test_the_programs_of_the_theory_print_numbers(page, capsys):
    follow(page)
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and "nan" not in printed


def test_the_problem_file_of_the_reference_is_controlled_with_the_guarantee():
    follow("reference/problem-file.md")
    result = rampc.audit(rampc.simulate("pendulum.yaml", steps=20))
    assert result.ok and result.guaranteed_steps == 20


def test_the_five_lines_are_those_of_the_shipped_file():
    ((_, shown),) = blocks("guides/filter.md", "yaml")
    assert re.findall(r"# (\d)\.", shown) == list("12345")
    assert shown in (ROOT / "examples/differential_drive/rover.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", EXCERPTS)
def test_an_excerpt_fits_into_its_problem_file(page):
    ((_, shown),) = blocks(page, "yaml")
    read = YAML(typ="safe").load
    whole = rampc.load_problem({**read(ROOT / EXCERPTS[page]), **read(shown)})
    assert set(read(shown)) <= set(whole.document)


def test_the_implicit_equation_of_the_reference_can_be_estimated():
    ((_, shown),) = blocks("reference/problem-file.md", "text")
    small, positive = {"min": -0.1, "max": 0.1}, {"min": 0.5, "max": 3}
    cart = {
        "sample_time": 0.05,
        "states": {"v": {"min": -2, "max": 2}},
        "inputs": {"force": {"min": -20, "max": 20}},
        "parameters": {"mass": positive, "drag": positive},
        "disturbances": {"push": small},
    }
    estimator = rampc.Estimator(rampc.load_problem({**cart, **YAML(typ="safe").load(shown)}))
    bounds = estimator.update([0], [10], [0.25])
    assert 1.9 < bounds.parameter_min[0] < 2 < bounds.parameter_max[0] < 2.1


def test_the_demonstration_runs_only_what_the_pages_run():
    recipe = (ROOT / "Makefile").read_text(encoding="utf-8").split("\ndemo:")[1].split("\n\n")[0]
    run = "".join(code for page in COMMANDS for _, code in blocks(page, "bash"))
    commands = re.findall(r"-m rampc_ros (\w+ \w+)", recipe)
    assert commands and all(f"rampc {command} " in run for command in commands)


@pytest.mark.parametrize("path", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_no_block_that_can_run_is_left_out(path):
    page = os.path.relpath(path, DOCS)
    found = blocks(page)
    assert 2 * len(found) == path.read_text(encoding="utf-8").count("```"), "Name each language."
    for language, code in found:
        if language == "sh":
            lines = [line.split("#")[0].strip() for line in code.replace("\\\n", "").splitlines()]
            if not all(BEYOND_TESTS.match(line) for line in lines):
                assert page in PROVIDED_FOR, code
                assert page == "guides/logs.md" or "--no-plant" in code, code
        elif language == "yaml" and not re.match(r"# \S+\.yaml\n", code):
            assert page in EXCERPTS, code
        elif language == "text":
            assert not re.search(r"^(rampc|python) ", code, re.MULTILINE), code
        else:
            assert language in ("bash", "python", "yaml")
            assert page in {*COMMANDS, *PROGRAMS, *PRINTING, *OWN_TESTS}, code


def test_the_tests_that_are_named_here_read_their_pages():
    for page, test in [*OWN_TESTS.items(), *PROVIDED_FOR.items()]:
        assert f'"{page}"' in (ROOT / "test" / test).read_text(encoding="utf-8")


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
