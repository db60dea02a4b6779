"""The sampled model as a value: discrete time, refusals, units, storage."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support.invented_plants import plant, with_noise

from rampc_ros.core.errors import InputError, ProblemError
from rampc_ros.model.sampled import SampledModel, sampled_model
from rampc_ros.problem.loader import load_problem


def scalar(equation, limits=(0, 2), section="derivatives", time=0.1, **more):
    document = plant("scalar", time, {"x": limits}, {"u": 1}, {"k": (1, 2)}, {"d": 0.01}, **more)
    return {**document, section: {"x": equation}}


def derived(document):
    return sampled_model(load_problem(document), use_cache=False)


def half_widths(model, kind):
    return sum(term.half_widths for term in model.terms if term.kind == kind)


def late_joint():
    return load_problem({**load_problem("joint").document, "latency": 0.002})


def test_a_discrete_model_is_exact_and_keeps_the_direction_of_its_disturbance():
    equations = {"a": "a + k * b + d", "b": "sin(a) * u + 2 * d"}
    vectors = {"a": 1, "b": 1}, {"u": 1}, {"k": (1, 2)}, {"d": (0.1, 0.3)}
    model = derived(plant("map", 0.1, *vectors, next_state=equations, latency=0.01))
    f, gain = model.step([0.5, 0.25], 0.75)
    assert f.full().ravel() == pytest.approx([0.7, np.sin(0.5) * 0.75 + 0.4], rel=1e-15)
    assert gain.full().ravel().tolist() == [0.25, 0]
    assert model.generators == pytest.approx(np.array([[0.1, 1e-9, 0], [0.2, 0, 1e-9]]), rel=1e-3)
    assert not model.latency_gain.any()
    assert model.rewind(np.ones(2), np.ones(1), 0.01).tolist() == [1, 1]


def test_a_disturbance_gain_that_varies_is_bounded_over_the_limits():
    model = derived(scalar("k * u + x^2 * d", section="next_state"))
    assert 0.04 <= half_widths(model, "disturbance")[0] < 0.0405


@pytest.mark.parametrize(("equation", "carried"), [("k * x / 4", 0.005), ("sign(x - 1) + k", 2)])
def test_noise_counts_at_both_ends_even_across_a_jump(equation, carried):
    model = derived(with_noise(scalar(equation, section="next_state"), 0.01))
    assert model.proved
    assert 0.01 + carried <= half_widths(model, "noise")[0] < 1.02 * (0.01 + carried)


def test_a_change_of_units_scales_the_model_and_nothing_else():
    def in_units(c):
        document = scalar(f"{c} * (u + d - k * sin(x / {c}))", (-c, 2 * c), latency=0.005)
        model = derived(with_noise(document, 1e-3 * c))
        return np.array([term.half_widths[0] for term in model.terms]) / c

    assert in_units(1e-6) == pytest.approx(in_units(1), rel=0.05)
    assert in_units(1e6) == pytest.approx(in_units(1), rel=0.05)


def test_a_lopsided_remainder_is_centred_unless_the_design_needs_an_exact_equilibrium():
    document = scalar("u + d - k * x", (1, 2))
    centred, exact = derived(document), derived({**document, "design": {"terminal": "fixed"}})
    assert centred.offset[0] > 0
    assert exact.offset[0] == 0
    assert half_widths(centred, "discretisation") < 0.6 * half_widths(exact, "discretisation")


@pytest.mark.parametrize(
    "document",
    [
        scalar("u - k * sqrt(x)"),
        scalar("u - k * sqrt(x)", (0.01, 2)),
        scalar("k / (x - 0.3137)"),
        scalar("k * log(x - 1)", section="next_state"),
        scalar("k * sqrt(x)", section="next_state", horizon=5),
        scalar("k * atan2(x - 1, -1)"),
    ],
    ids=["root", "root on the way", "pole", "logarithm", "slope", "branch cut"],
)
def test_an_undefined_equation_is_named(document):
    label = load_problem(document).equation_labels[0]
    with pytest.raises(ProblemError, match="undefined") as caught:
        derived(document)
    assert label in str(caught.value)
    assert "nan" not in str(caught.value)


def test_an_unbounded_slope_does_not_stop_the_estimation_of_a_discrete_model():
    assert derived(scalar("k * sqrt(x) + d", section="next_state")).proved


@pytest.mark.parametrize("equation", ["k * x^3", "1e5 * (u - k * x)"])
def test_a_plant_that_cannot_be_integrated_over_a_sample_is_refused(equation):
    with pytest.raises(ProblemError, match=r"derivatives\.x.*too fast"):
        derived(scalar(equation, time=1))


def test_an_implicit_problem_has_no_sampled_model():
    document = {**scalar(""), "implicit": ["k * (next(x) - x) = u + d"]}
    del document["derivatives"]
    with pytest.raises(ProblemError, match="implicit"):
        derived(document)


def test_no_delay_rewinds_nothing():
    model, x = sampled_model(late_joint()), np.array([0.3, 1.0])
    assert model.rewind(x, np.ones(1), 0.0) is x
    assert model.rewind(x, np.ones(1), 0.001)[0] == pytest.approx(0.299, abs=1e-5)


def test_a_model_survives_pickle_and_json():
    problem = late_joint()
    model = sampled_model(problem)
    expected = model.step([0.3, 1], 2)[0].full()
    text = json.dumps(model.to_json())
    for copy in (
        pickle.loads(pickle.dumps(model)),
        SampledModel.from_json(problem, json.loads(text)),
    ):
        assert copy.to_json() == model.to_json()
        assert (copy.step([0.3, 1], 2)[0].full() == expected).all()


@pytest.mark.parametrize(
    "change",
    [
        {"substeps": 10**9},
        {"proved": "yes"},
        {"noise": [0]},
        {"noise": [-1, 0]},
        {"terms": 3},
        {"offset": [0, float("nan")]},
        {"terms": []},
        {"terms": [{}]},
        {"latency_gain": "x"},
    ],
    ids=str,
)
def test_damaged_numbers_are_refused(change):
    problem = late_joint()
    with pytest.raises(InputError, match="sampled model"):
        SampledModel.from_json(problem, sampled_model(problem).to_json() | change)


def test_a_damaged_cache_entry_is_derived_again(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    problem = load_problem(scalar("u + d - k * x"))
    expected = sampled_model(problem, use_cache=False).to_json()
    assert not list(tmp_path.rglob("*.json"))
    sampled_model(problem)
    (path,) = tmp_path.rglob("*.json")
    whole = path.read_bytes()
    for damaged in (
        whole[:40],
        b"\xff",
        b"[]",
        whole.replace(b'"noise": [0.0]', b'"noise": [1.0]'),
    ):
        assert damaged != whole
        path.write_bytes(damaged)
        assert sampled_model(problem).to_json() == expected
        assert path.read_bytes() == whole


def test_a_warm_load_does_without_scipy(tmp_path, monkeypatch):
    monkeypatch.setenv("RAMPC_CACHE", str(tmp_path))
    sampled_model(load_problem("joint"))
    script = (
        "import sys; from rampc_ros.problem.loader import load_problem;"
        "from rampc_ros.model.sampled import sampled_model;"
        "sampled_model(load_problem('joint')).step; sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
