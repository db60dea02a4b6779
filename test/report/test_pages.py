"""The reports, as Chromium shows them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from plotly import graph_objects
from support.browser import chromium, opened
from support.command import rampc
from support.documents import UNIT, scalar_problem, write_awkward_joint

from rampc_ros import Step, load_problem, synthesize
from rampc_ros.logs.curves import MOST_POINTS, thinned
from rampc_ros.planners.certificate import Certificate, Condition
from rampc_ros.report.plane import plane_of
from rampc_ros.report.run import write_run_report
from rampc_ros.simulation.loop import simulate
from rampc_ros.simulation.trace import Row, Trace

NAME = "<script>alert(1)</script>"
_FIRST = "document.querySelector('.chart')"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds the joint under an awkward name, and the report and the log of one run."""
    folder = tmp_path_factory.mktemp("reports")
    write_awkward_joint(folder / "p.yaml", NAME)
    files = ["--csv", folder / "run.csv", "--report", folder / "run.html"]
    assert rampc("simulate", folder / "p.yaml", "--steps", 30, *files).status == 0
    return folder


def check_page(page, verdict):
    """The verdict comes first, users' text is text, and every chart is valid and drawn."""
    assert page.inner_text("h1 bdi") == NAME
    assert page.get_attribute("h1 + #verdict", "class") == verdict
    assert f"q [{UNIT}]" in page.locator("figcaption").all_text_contents()
    assert page.locator("img").count() == 0
    for chart in page.locator(".chart").all():
        assert chart.locator("path.js-line, path.point").count() > 0
    for figure in page.evaluate("page.figures"):
        graph_objects.Figure(figure["data"][:3], figure["layout"])


def test_a_run_report_shows_the_run_and_the_slider_moves_the_tube(browser, folder):
    design = synthesize(load_problem("joint"))
    trace = simulate(design, steps=30)
    with opened(browser, folder / "run.html") as page:
        check_page(page, "good")
        headings = page.locator("h2").all_text_contents()
        assert headings[:3] == ["States and inputs", "Parameter bounds", "Status and tick time"]
        assert headings[-1] == "Certificate: proved"
        assert page.evaluate(f"{_FIRST}.data[1].y") == trace.states[:, 0].tolist()
        assert page.evaluate(f"{_FIRST}.layout.shapes.map(line => line.y0)") == [-0.5, 2]

        page.locator("#tube input").fill("7")
        assert page.inner_text("#tube output").startswith("step 7, 0.35 s")
        outline = page.evaluate(f"{_FIRST}.data[2]")
    # The highest point of each ellipse, found by walking round it.
    turn = np.linspace(0, 2 * np.pi, 20_000)
    ellipse = np.linalg.solve(np.linalg.cholesky(design.P).T, [np.cos(turn), np.sin(turn)])
    top = trace.tube_centres[7][:, 0] + trace.tube_radii[7] * ellipse[0].max()
    assert outline["x"][0] == pytest.approx(0.35)
    assert outline["y"][: len(top)] == pytest.approx(top, abs=1e-6)


def test_a_bad_run_is_reported_first_and_fits_a_narrow_window(browser, folder):
    words = ["--steps", 1, "--start", "q=2.5", "--report", folder / "bad.html"]
    assert rampc("simulate", folder / "p.yaml", *words).status == 1
    with opened(browser, folder / "bad.html", width=400) as page:
        assert page.get_attribute("#verdict", "class") == "bad"
        assert "q = 2.5 is outside its limits" in page.inner_text("#verdict")
        assert page.evaluate(f"{_FIRST}.layout.yaxis.range[1]") > 2.5
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_replay_report_shows_the_bounds_closing_in(browser, folder):
    words = [folder / "p.yaml", folder / "run.csv", "--report", folder / "replay.html", "--json"]
    found = rampc("replay", *words).json["parameters"]["gravity_torque"]
    with opened(browser, folder / "replay.html") as page:
        check_page(page, "good")
        assert "not a safe choice" in page.inner_text("#verdict")
        lower = page.evaluate(f"{_FIRST}.data[0].y")
    assert lower[0] < 7 < lower[-1] == found["min"]


def test_a_campaign_report_names_its_bad_runs(browser, folder):
    words = ["--runs", 3, "--steps", 10, "--workers", 1, "--disturbance-scale", 8, "--json"]
    answer = rampc("campaign", folder / "p.yaml", *words, "--report", folder / "campaign.html")
    with opened(browser, folder / "campaign.html") as page:
        check_page(page, "bad")
        commands = page.locator("pre").all_text_contents()
        captions = set(page.locator("figcaption").all_text_contents())
    assert {"torque [N m]", f"Error of q [{UNIT}]", f"q [{UNIT}]: final error"} <= captions
    assert commands == [bad["rerun"] for bad in answer.json["bad_runs"]] != []


def planar(*names, **changes):
    derivatives = dict.fromkeys(names, "u")
    return scalar_problem(
        "", states={name: {} for name in names}, derivatives=derivatives, **changes
    )


def drive_past_an_obstacle(certificate, tube_name="zonotope"):
    """Three steps along x, with states that have no limits. Each tube is a row of boxes."""
    problem = planar(
        "x",
        "y",
        constraints=["x + y <= 3"],
        obstacles={"position": ["x", "y"], "clearance": 0.25},
        reference={"x": "10 * t", "y": "0.1"},
    )
    design = SimpleNamespace(
        problem=problem,
        P=np.eye(2),
        tube_name=tube_name,
        variant=None,
        certificate=certificate,
        explanation=(),
    )
    rows = []
    for row in range(3):
        centres = np.array([[row, 0], [row + 1, 0]])
        bounds = [0, 0], [2, 2], [1, 1]
        step = Step([0], "optimal", certificate.guaranteed, *bounds)
        step.tube_centres, step.tube_radii = centres, np.ones(2)
        step.tube_min, step.tube_max = (
            centres - np.array([0.1, 0.2]),
            centres + np.array([0.3, 0.4]),
        )
        rows.append(Row(0.1 * row, centres[0], step, 0.001))
    return Trace.of(design, rows, obstacles=np.array([(1, 1, 0.5)]))


PROVED = Certificate((Condition("rho", "rho < 1", True, 0.1),), recursively_feasible=True)


def test_the_plane_shows_the_tube_s_bounds_the_constraint_the_obstacle_and_the_reference(
    browser, tmp_path
):
    write_run_report(tmp_path / "run.html", drive_past_an_obstacle(PROVED))
    with opened(browser, tmp_path / "run.html") as page:
        assert page.get_attribute("#verdict", "class") == "good"
        page.locator("#tube input").fill("1")
        region, path, reference, _, tube, _ = page.evaluate(f"{_FIRST}.data")
        shapes = page.evaluate(f"{_FIRST}.layout.shapes")
    np.testing.assert_allclose(region["z"], np.add.outer(region["y"], region["x"]) - 3, atol=1e-12)
    assert (path["x"], path["y"]) == ([0, 1, 2], [0, 0, 0])
    assert (reference["x"], reference["y"]) == ([0, 1, 2], [0.1] * 3)
    assert tube["x"][:6] == [0.9, 1.3, 1.3, 0.9, 0.9, None]
    assert tube["y"][:6] == [-0.2, -0.2, 0.4, 0.4, -0.2, None]
    assert [(shape["x0"], shape["y1"]) for shape in shapes] == [(0.25, 1.75), (0.5, 1.5)]


@pytest.mark.parametrize(
    ("certificate", "tube"),
    [(replace(PROVED, sampled=("rho",)), "free"), (Certificate.none("No promise."), "none")],
)
def test_a_run_without_the_guarantee_is_not_green(browser, tmp_path, certificate, tube):
    write_run_report(tmp_path / "run.html", drive_past_an_obstacle(certificate, tube))
    with opened(browser, tmp_path / "run.html") as page:
        assert page.get_attribute("#verdict", "class") == "doubtful"
        assert "no guarantee" in page.inner_text("#verdict")
        assert "yes" not in page.locator("td").all_text_contents()
        assert page.locator("#tube").count() == (tube != "none")


@pytest.mark.parametrize(
    ("names", "changes", "plane"),
    [
        (("q", "dq"), {}, None),
        (("q", "dq"), {"constraints": ["q + dq <= 1"]}, (0, 1)),
        (("vx", "vz", "px", "pz"), {"setpoint": {"px": 0, "pz": 0}}, (2, 3)),
        (("north", "east"), {}, (1, 0)),
        (("a1", "a2"), {"outputs": {"tool_x": {"value": "a1"}, "tool_y": {"value": "a2"}}}, (2, 3)),
    ],
)
def test_a_plane_is_shown_where_there_is_one(names, changes, plane):
    assert plane_of(planar(*names, **changes)) == plane


def test_thinning_a_long_curve_keeps_its_spikes():
    values = np.zeros(100_000)
    values[[12_345, 77_777]] = 1, -1
    rows = thinned(values)
    assert {0, 12_345, 77_777, 99_999} <= set(rows.tolist())
    assert len(rows) <= MOST_POINTS + 2
