"""A quick run of the reproduction, and the pages that report it."""

import json
import re
from pathlib import Path

import pytest

import rampc_ros as rampc
from reproduce import adaptation, conventions, rates, regions
from reproduce.__main__ import main

ROOT = Path(__file__).parents[1]


@pytest.fixture
def uncompiled(monkeypatch):
    """For so few solves, compiling would cost more than it saves."""
    monkeypatch.setenv("CC", "no-such-compiler")


def test_a_quick_run_meets_the_papers_figures_and_draws_them(tmp_path, uncompiled):
    assert main(["--quick", "--out", str(tmp_path)]) == 0
    rows = {row["name"]: row for row in json.loads((tmp_path / "results.json").read_text())}
    assert sum(row["verdict"] == "met" for row in rows.values()) == 10
    assert rows["Grid starts at which the controller agrees, in %"]["ours"] > 95
    assert 0 < rows["Cost gain in %, first run"]["ours"] < 1
    assert len([path for path in tmp_path.glob("*.png") if path.stat().st_size > 20_000]) == 5


def test_the_lipschitz_region_is_empty_at_the_longest_horizon():
    design = conventions.printed_design("lipschitz", "invariant", horizon=25)
    assert not any(corners.any() for corners in regions.region(design, 2))


def test_the_printed_rate_is_refuted_and_an_attained_one_is_not():
    assert rates.refutation(0.99) > 0 > rates.refutation(0.996)


def test_a_design_under_the_papers_conventions_claims_nothing(tmp_path, uncompiled):
    design = conventions.printed_design("norm", "fixed")
    assert design.summary()["certificate"] == "reproduction only"
    assert not design.certificate.recursively_feasible
    step = rampc.AdaptiveController(design).step([0.1, 0.1])
    assert step.status == "optimal" and not step.guaranteed
    with pytest.raises(rampc.CertificateError, match="reproduction only"):
        design.save(tmp_path / "design.json")


def test_the_page_names_only_code_and_tests_that_exist():
    page = (ROOT / "docs/theory/paper.md").read_text(encoding="utf-8")
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("test/**/*.py"))
    tests, files = re.findall(r"`(test_\w+)`", page), re.findall(r"`([\w/]+\.py)`", page)
    assert tests and [name for name in tests if f"def {name}(" not in sources] == []
    assert files and [name for name in files if not (ROOT / "rampc_ros" / name).exists()] == []


def test_the_pages_example_bounds_an_unknown_inertia():
    page = (ROOT / "docs/theory/paper.md").read_text(encoding="utf-8")
    (code,), names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    exec(code, names)
    lower, upper = names["bounds"].parameter_min, names["bounds"].parameter_max
    assert (lower <= [0.08, 0.1]).all() and (upper >= [0.08, 0.1]).all()
    assert upper[0] - lower[0] < 0.002


def test_adaptation_narrows_the_joints_tube_and_takes_it_nearer_a_limit():
    robust, adaptive = (adaptation.measure("joint", "q", shape, 1) for shape in ("none", "box"))
    for label in list(robust)[3:]:
        assert 0 < adaptive[label] < robust[label] / 3, label
