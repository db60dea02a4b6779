import codecs
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.documents import CART, scalar_problem, variant

from rampc_ros import ProblemError
from rampc_ros.problem.loader import example_names, load_problem


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        path = tmp_path / "cart.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_problem(path)

    return load_text


@pytest.mark.parametrize("name", example_names())
def test_an_example_survives_json_and_pickle(name):
    problem = load_problem(name)
    through_json = load_problem(json.loads(json.dumps(problem.document, allow_nan=False)))
    for copy in (through_json, pickle.loads(pickle.dumps(problem))):
        assert (copy.name, copy.model_hash) == (name, problem.model_hash)
        assert (copy.states, copy.simulation) == (problem.states, problem.simulation)


def test_vectors_follow_the_declarations_and_not_the_equations(load):
    problem = load(CART.replace("  x: v\n", "").replace("+ d\n", "+ d\n  x: v\n"))
    assert problem.states.names == ("x", "v")
    assert problem.equations([0, 0.5], 2, [1, 1], 0.25).full().ravel().tolist() == [0.5, 1.75]


def test_numbers_are_read_as_meant(load):
    problem = load(
        CART.replace("0.1\n", "1\n").replace("10", "010").replace("-0.1,", "-pi / 2,")
        + "latency: 1e-4\nconstants: {k: 0.00001}\nsimulation: {initial_state: {x: k}}\n"
    )
    assert (repr(problem.sample_time), problem.horizon, problem.latency) == ("1.0", 10, 1e-4)
    assert problem.disturbances[0].min == -math.pi / 2
    assert problem.simulation.initial_state == {"x": 1e-5}


@pytest.mark.parametrize("name", ["on", "off", "no", "y", "lambda", "if", "θ", "höhe", "θ̇", "e"])
def test_any_word_is_a_name_and_none_reaches_a_symbol(load, name):
    problem = load(CART.replace(" v:", f" {name}:").replace(" v", f" {name}"))
    assert problem.states.names == ("x", name)
    assert str(problem.equations.sx_in()[0]) == "[x_0, x_1]"


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: f"%YAML 1.2\n---\n{text}...\n".encode(),
        lambda text: text.replace("\n", " \t\n").encode(),
        lambda text: text.replace("min: ", "min:\t").encode(),
        lambda text: text.replace(": ", ":\xa0").encode(),
        lambda text: text.replace("ö", "o\u0308").encode(),
    ],
)
def test_the_way_a_file_is_saved_changes_nothing(load, save):
    text = CART.replace(" v", " höhe").replace("unit: m", "unit: µm")
    assert load(save(text)).document == load(text).document


def test_an_unknown_encoding_is_refused_by_line(load):
    with pytest.raises(ProblemError, match=r"cart.yaml:5: is not UTF-8"):
        load(CART.replace("unit: m", "unit: µm").encode("latin-1"))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("horizon", "horizn", 3, "Did you mean 'horizon'?"),
        ("weight: 0.1", "wieght: 0.1", 8, "Did you mean 'weight'?"),
        ("weight: 0.1", "noise: 0.1", 8, "unknown key 'noise'"),
        ("min: -3", "min:-3", 8, "space after the colon"),
        ("weight: 0.1", "weight: 0,1", 8, "decimal point"),
        ("weight: 0.1", "weight: min(1, 2)", 8, "put quotes"),
        ("horizon: 10", "horizon: 10\nhorizon: 5", 4, "'horizon' is given twice, first on line 3"),
        ("min: -3", "min: -3, min: -2", 8, "'min' is given twice"),
        ("horizon: 10", "horizon: 2.5", 3, "whole number"),
        ("horizon: 10", "horizon: true", 3, "whole number"),
        ("horizon: 10", "horizon: 0", 3, "from 1"),
        ("horizon: 10", "horizon: 1001", 3, "1000"),
        ("0.1\n", "0\n", 2, "must be positive"),
        ("0.1\n", "fast\n", 2, "must be a number"),
        ("min: -3", "min: .nan", 8, "finite"),
        ("max: 3", "max: .inf", 8, "finite"),
        ("min: -3", "min: 3", 8, "must be below max"),
        ("min: -3, ", "", 8, "inputs.u.min: is missing"),
        ("weight: 0.1", "weight: -1", 8, "negative"),
        ("weight: 0.1", "safe: 4", 8, "outside the input's limits"),
        ("unit: m", "angle: yes", 5, "true or false"),
        ("  b: {", "  x: {", 11, "already used under states"),
        ("  b: {", "  sin: {", 11, "built into expressions"),
        ("  b: {", "  2b: {", 11, "not a valid name"),
        ("  x: v\n", "", 14, "derivatives.x: is missing"),
        ("  x: v\n", "  x: v\n  w: 1\n", 16, "unknown state 'w'"),
        ("{x: 0.5}", "{xx: 0.5}", 17, "Did you mean 'x'?"),
        ("{x: 0.5}", "[0.5, 0]", 17, "must be a mapping"),
        ("  x: v", "\tx: v", 15, "tabs"),
        ("name: cart", "name: !!python/object/apply:os.getcwd []", 1, "tag"),
        ("name: cart", "name: &a [*a]", 1, "alias"),
        ("", "latency: 0.11", 18, "may vary by at most sample_time"),
        ("", "next_state: {x: x, v: v}", 14, "only one"),
        ("", "design: {tube: vertx}", 18, "Did you mean 'vertex'?"),
        ("", "design: {rho: 1}", 18, "between 0 and 1"),
        ("", "estimator: {window: 0}", 18, "from 1"),
        ("", "constraints:\n  - x <= 1\n  - x + v", 20, "inequality"),
        ("", "constraints:\n  - x <= 1\n   - v <= 1.5", 19, "same indentation"),
        ("", "constraints: |\n  x <= 1\n  -v <= 1.5", 18, "several lines"),
        ("", "constraints:\n  -x <= 1", 18, "may be a minus"),
        ("", "constraints: [0 <= x >= v]", 18, "opposite ways"),
        ("", "constraints: [d * x <= 1]", 18, "only if it can be forecast"),
        ("", "simulation: {true_parameters: {c: 1}}", 18, "unknown parameter"),
        ("", "simulation: {setpoint_changes: {-1: {x: 0}}}", 18, "number of a step"),
        ("", "simulation: {setpoint_changes: {1: {x: 0}, 01: {x: 1}}}", 18, "twice"),
        ("", "---\nname: other", 18, "second document"),
    ],
)
def test_a_mistake_is_refused_by_file_line_and_cause(load, old, new, line, words):
    with pytest.raises(ProblemError) as caught:
        load(CART.replace(old, new, 1) if old else CART + new)
    assert f"cart.yaml:{line}: " in str(caught.value)
    assert words in str(caught.value)
    assert caught.value.code
    assert caught.value.values["line"] == line


@pytest.mark.parametrize(
    ("old", "new", "code", "key", "value"),
    [
        ("horizon", "horizn", "unknown_name", "horizn", 10),
        ("horizon: 10", "horizon: 2.5", "wrong_form", "horizon", 2.5),
        ("weight: 0.1", "weight: -1", "out_of_range", "inputs.u.weight", -1),
        ("min: -3, ", "", "missing", "inputs.u.min", None),
        ("min: -3", "min: -3, min: -2", "duplicate", "inputs.u.min", None),
        ("  x: v", "  x: v +", "bad_expression", "derivatives.x", "v +"),
        ("  x: v", "\tx: v", "not_yaml", "", None),
    ],
)
def test_a_program_reads_a_refusal_from_its_code_and_values(load, old, new, code, key, value):
    with pytest.raises(ProblemError) as caught:
        load(CART.replace(old, new, 1))
    values = caught.value.values
    assert (caught.value.code, values["key"], values["value"]) == (code, key, value)


@pytest.mark.parametrize("text", ["", "# nothing", "[1, 2]", "words", b"\x00\x01\x02", "{"])
def test_a_file_that_is_no_problem_is_refused(load, text):
    with pytest.raises(ProblemError, match=r"cart\.yaml"):
        load(text)


def test_what_cannot_be_read_is_named(tmp_path):
    for source, words in [
        ("jiont", "joint, joint_coulomb"),
        (tmp_path, "Cannot read"),
        (7, "a dict"),
    ]:
        with pytest.raises(ProblemError, match=words):
            load_problem(source)


def test_a_folder_does_not_hide_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "joint").mkdir()
    assert load_problem("joint").states.names == ("q", "dq")


def test_a_design_file_gives_its_problem(load):
    assert load(json.dumps({"P": [[1]], "problem": load_problem("lane").document})).name == "lane"


def test_anchors_and_merges_work(load):
    text = CART.replace("x: {min", "x: &box {min").replace("v: {min: -2,", "v: {<<: *box,")
    state = load(text).states[1]
    assert (state.min, state.max, state.unit) == (-1, 2, "m")


def test_an_anchor_may_be_given_again_inside_its_own_value(load):
    entries = "  b: &e {min: &e 0, max: 1}\n  c: &e {<<: *e, max: 2}\n  e: *e"
    parameters = load(CART.replace("  b: {min: 0, max: 1}", entries)).parameters
    assert [(entry.min, entry.max) for entry in parameters][1:] == [(0, 1), (0, 2), (0, 2)]


def test_merged_entries_keep_the_order_in_which_they_are_written(load):
    text = CART.replace("  b: {min: 0, max: 1}", "  <<: [{b: &e {min: 0, max: 1}}, {c: *e}]")
    assert load(text).parameters.names == ("a", "b", "c")


@pytest.mark.parametrize("name", ["2024-01-15", "2024_01_15", "0b1", "=", "yes", "1:30"])
@pytest.mark.parametrize("header", ["", "%YAML 1.1\n---\n"])
def test_only_the_core_schemas_numbers_are_numbers(load, header, name):
    problem = load(header + CART.replace("cart", name) + "constants: {k: .5e3, null: 010}")
    assert (problem.name, problem.document["constants"]) == (name, {"k": 500.0, "null": 10})


def test_infinite_drift_keeps_the_document_strict_json(load):
    problem = load(CART.replace("max: 1.5", "max: 1.5, drift: .inf"))
    again = load_problem(json.loads(json.dumps(problem.document, allow_nan=False)))
    assert again.parameters.drift.tolist() == [math.inf, 0]


def test_a_dict_is_copied_and_may_hold_numpy_numbers():
    states = {"x": {"min": np.float32(-1), "max": np.int64(2)}}
    problem = scalar_problem("u", states=states, parameters=None, disturbances={})
    states["x"]["max"] = 5
    assert problem.document["states"] == {"x": {"min": -1, "max": 2}}
    assert (len(problem.parameters), len(problem.disturbances)) == (0, 0)


def test_the_order_of_equations_does_not_change_the_model_hash():
    joint = load_problem("joint")
    backwards = dict(reversed(joint.document["derivatives"].items()))
    assert variant("joint", derivatives=backwards, horizon=3).model_hash == joint.model_hash
    assert variant("joint", constants={"inertia": 0.6}).model_hash != joint.model_hash


def test_an_implicit_equation_gives_its_residual():
    problem = scalar_problem("a * (next(x) - x) = 0.5 * (u + d)", kind="implicit")
    assert float(problem.equations(1, 2, [3, 0], 4, 5)) == 3 * (5 - 1) - 0.5 * (2 + 4)


def test_each_comparison_is_a_constraint_that_holds_at_or_below_zero():
    problem = scalar_problem("u", constraints=["x^2 >= 0.25", "-1 <= x + u < 2"])
    assert [float(c.function(1, 3)) for c in problem.constraints] == [-0.75, -5, 2]


@pytest.mark.parametrize(("section", "most"), [("states", 50), ("inputs", 20), ("parameters", 30)])
def test_the_number_of_entries_is_limited(section, most):
    def build(count):
        entries = {f"z{k}": {"min": 0, "max": 1} for k in range(count)}
        equations = dict.fromkeys(entries if section == "states" else ["x"], "1")
        return scalar_problem("1", **{section: entries, "derivatives": equations})

    assert len(getattr(build(most), section)) == most
    with pytest.raises(ProblemError, match=f"limit is {most} {section}"):
        build(most + 1)


def test_a_section_that_is_too_long_is_refused_before_the_rest_is_parsed(load):
    with pytest.raises(ProblemError, match="52: states: has too many entries"):
        load("states:\n" + "".join(f"  z{k}: 0\n" for k in range(60)) + "{ broken")


def test_the_vertex_tube_takes_at_most_8_parameters():
    parameters = {f"p{k}": {"min": 0, "max": 1} for k in range(9)}
    with pytest.raises(ProblemError, match="limit is 8"):
        scalar_problem("u", parameters=parameters, design={"tube": "vertex"})


_UNDER_A_CAP = """
import resource, sys
from rampc_ros import ProblemError, load_problem
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 200_000_000,) * 2)
loop = {}
loop["states"] = loop
for source in [*sys.argv[1:], loop]:
    try:
        load_problem(source)
    except ProblemError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap reads /proc")
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    texts = {
        "aliases": "a0: &a0 [x, x]\n"
        + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60)),
        "merges": "a0: &a0 {x: 1}\n"
        + "".join(f"a{k + 1}: &a{k + 1} {{<<: [*a{k}, *a{k}]}}\n" for k in range(60)),
        "long": CART + "#" * 1_000_000,
        "brackets": "name: " + "[" * 500_000,
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", _UNDER_A_CAP, *(str(tmp_path / n) for n in texts), "/dev/zero"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert ["1 MB" in line for line in lines] == [True, True, True, False, True, False]
    assert "nested" in lines[3]
    assert "nested" in lines[5]


_SPLICES = [*"{}[]:,-#&*!|>'\"%@\t\n ?", "", "null", "<<: ", ".inf", "1e999", '"\\ud800"', "\x1b"]


@settings(max_examples=200)
@given(st.integers(0, len(CART)), st.integers(0, 12), st.sampled_from(_SPLICES))
def test_a_damaged_file_loads_or_gives_a_printable_problem_error(tmp_path, start, length, splice):
    path = tmp_path / "damaged.yaml"
    path.write_text(CART[:start] + splice + CART[start + length :])
    try:
        problem = load_problem(path)
    except ProblemError as error:
        assert str(error).startswith(str(path))
        assert str(error).replace("\n", "").isprintable()
    else:
        assert load_problem(problem.document).model_hash == problem.model_hash
