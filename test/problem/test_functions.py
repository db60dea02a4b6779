"""A CasADi function in place of the equations."""

import json
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from support.documents import scalar_problem, variant

import rampc_ros as rampc
from rampc_ros import ProblemError, load_problem
from rampc_ros.core import compiler


def model(build, symbol=ca.SX):
    x, u, theta, d = (
        symbol.sym(name, size) for name, size in zip("xupd", (1, 1, 2, 1), strict=True)
    )
    return ca.Function("f", [x, u, theta, d], [build(x, u, theta[0], theta[1], d)])


def integrated(x, u, a, b, d):
    for _ in range(300):
        x = x + 0.01 * (a * ca.sin(x) + u)
    return x


MODELS = {
    "grouping": lambda x, u, a, b, d: x - (u - a) - b / (x * u) * -d + 1 / (a / b) + (-x) ** 3,
    "constants": lambda x, u, a, b, d: -0.1 * x + 1e-300 * u - (-2.5) / a + 2 * (b + d) + 1 / 3,
    "powers": lambda x, u, a, b, d: a**-2.5 + (a * b) ** x + 2**-u + (x + u) ** 2 - ca.sqrt(a),
    "smooth": lambda x, u, a, b, d: ca.atan2(ca.tan(x), ca.acos(d)) * ca.tanh(u) + ca.log(a),
    "rewritten": lambda x, u, a, b, d: (
        (ca.hypot(x, -u) * ca.expm1(d) - ca.log1p(a - b) / ca.acosh(1 + a) + ca.asinh(x - u))
        / ca.atanh(b / 2 - 0.6)
    ),
    "kinks": lambda x, u, a, b, d: ca.fmin(ca.fabs(x), ca.fmax(u, d)) * ca.sign(x - u),
    "choices": lambda x, u, a, b, d: (
        ca.if_else(x > u, a * x / 3, b - u) + ca.if_else(x, 1, 2) + 4 * (x <= 0) + 8 * (x == u)
    ),
    "logic": lambda x, u, a, b, d: ca.logic_or(x, u < 0) - 2 * ca.logic_and(x != u, u),
    "constant": lambda x, u, a, b, d: 0 * x,
    "long": integrated,
}


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
@pytest.mark.parametrize("name", MODELS)
def test_a_function_has_the_same_values_after_json_and_pickle(name, symbol):
    function = model(MODELS[name], symbol)
    problem = scalar_problem(None, derivatives=function)
    saved = load_problem(json.loads(json.dumps(problem.document)))
    assert saved == problem == pickle.loads(pickle.dumps(problem))
    for x, u in [(0.3, 2.0), (-0.7, -1.0), (0.0, 0.0), (0.5, 0.5), (0.0, 1.0)]:
        point = (x, u, [1.25, 0.5], 0.1)
        expected = pytest.approx(float(function(*point)), rel=1e-13, nan_ok=True)
        assert float(saved.equations(*point)) == expected


def test_a_function_gives_the_closed_loop_of_its_equations_through_a_design_file(tmp_path):
    written = load_problem("joint")
    x, u, theta, d = (ca.MX.sym("v", written.equations.size1_in(i)) for i in range(4))
    function = ca.Function("joint", [x, u, theta, d], [written.equations(x, u, theta, d)])
    rampc.synthesize({**written.document, "derivatives": function}).save(tmp_path / "design.json")
    designs = rampc.load_design(tmp_path / "design.json"), rampc.synthesize(written)
    ours, theirs = (rampc.simulate(design, steps=8) for design in designs)
    assert ours.guaranteed.all()
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-9)


_HASH = """
import casadi as ca, rampc_ros as rampc
x, u, p, d = (ca.MX.sym("v", n) for n in (2, 1, 2, 1))
s = ca.sin(x[0] * p[0])
f = ca.Function("f", [x, u, p, d], [ca.vertcat(s * x[1], u * s + p[1] * d)])
digest = rampc.load_problem({**rampc.load_problem("joint").document, "derivatives": f}).content_hash
"""


def test_the_hash_is_the_same_in_another_process():
    here = {}
    exec(_HASH, here)
    there = subprocess.check_output([sys.executable, "-c", f"{_HASH}print(digest)"], text=True)
    assert there.strip() == here["digest"]


def test_empty_vectors_may_be_left_out_and_names_never_clash():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    function = ca.Function("f", [x, u], [ca.sin(x + u) * (x + u)])
    empty = {"parameters": None, "disturbances": None, "constants": {"term_1": 7}}
    problem = scalar_problem(None, kind="next_state", next_state=function, **empty)
    assert float(problem.equations(1, 2, [], [])) == pytest.approx(3 * np.sin(3))


class Outside(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("outside", {})


def external():
    x = ca.SX.sym("x")
    source = compiler.generated("test", [ca.Function("compiled_drag", [x], [x * x])])
    return ca.external("compiled_drag", str(compiler.shared_library("drag", [source])))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (Outside, "'outside' \\(Callback\\)"),
        (external, "'compiled_drag'"),
        (lambda: ca.interpolant("table", "linear", [[0, 1]], [0, 2]), "'table'"),
        (lambda: ca.floor, "'floor'"),
        (lambda: ca.erf, "'erf'"),
        (lambda: lambda x: ca.if_else(x > 0, ca.sqrt(x), 0), "'if_else'"),
        (lambda: lambda x: x + ca.inf, "constant inf"),
        (lambda: lambda x: ca.solve(x + ca.DM.eye(2), ca.DM.ones(2))[0], "linear solver"),
        (lambda: lambda x: ca.vertcat(x, x), "must return 1 values"),
    ],
)
def test_what_cannot_be_enclosed_is_refused_by_name(make, words):
    part = make()
    with pytest.raises(ProblemError, match=f"derivatives: .*{words}"):
        scalar_problem(None, derivatives=model(lambda x, u, a, b, d: part(x) + u, ca.MX))


def test_a_function_of_the_wrong_form_is_refused():
    x, u, free = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("mass")
    theta, d = ca.SX.sym("theta", 2), ca.SX.sym("d")
    for function, words in [
        (ca.Function("f", [x, u], [x]), "parameters: 2, disturbances: 1. It takes 2, 1"),
        (ca.Function("f", [x, u, theta, d], [x, x]), "one vector"),
        (ca.Function("f", [x, u, theta, d], [x / free], {"allow_free": True}), "mass"),
        (x, "one casadi.Function"),
        (lambda x: x, "one casadi.Function"),
    ]:
        with pytest.raises(ProblemError, match=words):
            variant("joint", derivatives=function)
