import math

import casadi as ca
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.documents import scalar_problem

from rampc_ros import ProblemError


def value(text, x=0.3, **changes):
    return float(scalar_problem(text, **changes).equations(x, 2.0, [1.25, 0.5], 0.1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x^2", 1.18),
        ("-x^2", -0.09),
        ("-x**2", -0.09),
        ("2^3^2", 512),
        ("2^-u * 3", 0.75),
        ("x^-3", 0.3**-3),
        ("x^0 + x^1 + x^7", 1.3 + 0.3**7),
        ("x^0.5 + x^1.5 + u^x", 0.3**0.5 + 0.3**1.5 + 2**0.3),
        ("8 / u / 2 - 1 - 1", 0),
        ("1/2", 0.5),
        ("1e-4 + .5 + 2. + 1E2", 102.5001),
        ("u * -x - -1", 0.4),
        ("atan2(x, -u) + pi", math.atan2(0.3, -2) + math.pi),
        ("min(x, u, 0.1) + max(x, 1) + abs(-x) + sign(-u)", 0.4),
        ("2 · x − u × 1", -1.4),
        ("a * u + b * sin(x) + d * x", 2.53 + 0.5 * math.sin(0.3)),
        (4, 4),
    ],
)
def test_arithmetic_means_what_engineers_expect(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14, abs=1e-15)


@pytest.mark.parametrize(
    "name", ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log"]
)
def test_a_function_agrees_on_symbols_and_on_numbers(name):
    expected = pytest.approx(getattr(math, name)(0.3))
    assert value(f"{name}(x)") == expected
    assert value(f"{name}(0.3)") == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 x", "operator such as '*' is missing"),
        ("x (u)", "unknown function 'x'"),
        ("(x + 1", "never closed"),
        ("x + 1)", "no bracket is open"),
        ("x +", "ends where a value should follow"),
        (" ", "is empty"),
        ("0,5 * x", "comma"),
        ("sin()", "unexpected ')'"),
        ("sin(x, u)", "one argument"),
        ("max(x)", "two or more"),
        ("sin * x", "is a function"),
        ("ln(x)", "Did you mean 'log'?"),
        ("X + 1", "Did you mean 'x'?"),
        ("x / (1 - 1)", "divides by zero"),
        ("x * sqrt(-1)", "'sqrt(-1)' is not a finite real number"),
        ("x * 9^9^9^9", "not a finite real number"),
        ("1e999 * x", "not a finite real number"),
        ("next(x)", "'implicit' equations only"),
        ("x.real", "unexpected '.'"),
        ("x if u else 1", "unexpected 'if'"),
    ],
)
def test_a_malformed_expression_is_refused_with_its_cause(text, words):
    with pytest.raises(ProblemError, match=r"derivatives\.x") as caught:
        scalar_problem(text)
    assert words in str(caught.value)


def test_an_expression_is_never_executed(tmp_path):
    with pytest.raises(ProblemError):
        scalar_problem(f"open('{tmp_path}/made', 'w')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("sin(", ")"), ("-", ""), ("1^", "")])
def test_depth_is_limited_to_200(before, after):
    assert math.isfinite(value(before * 200 + "x" + after * 200))
    for depth in (201, 100_000):
        with pytest.raises(ProblemError, match="limit of 200"):
            scalar_problem(before * depth + "x" + after * depth)


def test_a_long_sum_is_not_deep():
    assert value(" + ".join(["x"] * 2000)) == pytest.approx(600)


def test_definitions_count_towards_the_depth():
    chain = {f"e{k + 1}": f"e{k} + 1" for k in range(3000)}
    with pytest.raises(ProblemError, match="limit of 2000"):
        scalar_problem("e3000", definitions={"e0": "x", **chain})


def test_definitions_that_double_in_size_are_shared_and_not_expanded():
    chain = {f"e{k + 1}": f"sin(e{k}) * cos(e{k})" for k in range(80)}
    problem = scalar_problem("e80", definitions={"e0": "abs(x)", **chain})
    assert problem.equations.n_instructions() < 300
    assert len(problem.nonsmooth) == 1


def test_definitions_and_constants_come_in_any_order_but_not_in_a_cycle():
    names = {"definitions": {"p": "q * k", "q": "x + 1"}, "constants": {"k": "2 * j", "j": 3}}
    assert value("p", **names) == pytest.approx(7.8)
    with pytest.raises(ProblemError, match="cycle: p -> q -> p"):
        scalar_problem("p", definitions={"p": "q", "q": "p + 1"})


def test_whole_powers_become_products():
    function = scalar_problem("x^5 + u^-2").equations
    operations = {function.instruction_id(k) for k in range(function.n_instructions())}
    assert ca.OP_SQ in operations
    assert not operations & {ca.OP_POW, ca.OP_CONSTPOW}


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("(u - b * x) / a", "inverse_a = 1/a"),
        ("u / (a + 1)", "new parameter"),
        ("u / a", "inverse_a = 1/a"),
        ("a * b * x", "c = a * b"),
        ("a^2", "new parameter"),
        ("sign(a)", "new parameter"),
        ("2^a", "new parameter"),
        ("a * (u + d)", "new disturbance"),
        ("d * d", "new disturbance"),
        ("hidden + x", "new parameter"),
    ],
)
def test_a_model_that_is_not_affine_loads_and_offers_a_reparametrisation(text, hint):
    (message,) = scalar_problem(text, definitions={"hidden": "exp(b)"}).nonaffine
    assert message.startswith("derivatives.x is not affine")
    assert hint in message


@pytest.mark.parametrize("text", ["exp(-a / x)", "sin(x / a)", "u / (a + x)", "u / a + x^b"])
def test_no_reparametrisation_is_offered_where_none_helps(text):
    (message,) = scalar_problem(text).nonaffine
    assert "To make it affine" not in message


def test_an_implicit_model_must_be_affine():
    with pytest.raises(ProblemError, match=r"implicit\[1\].*inverse_a"):
        scalar_problem("next(x) = x + u / a", kind="implicit")


def test_a_non_smooth_model_loads_and_names_the_function():
    (message,) = scalar_problem("a * sign(x) + abs(-2)").nonsmooth
    assert "derivatives.x" in message
    assert "sign(x)" in message


_TREES = st.recursive(
    st.sampled_from(["x", "u", "a", "b", "d", "2", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("sin({})".format),
        inner.map("({})**2".format),
    ),
    max_leaves=8,
)


def test_every_expression_agrees_with_python_and_is_affine_unless_it_says_so():
    affine = []

    @settings(max_examples=200)
    @given(_TREES)
    def check(text):
        names = {"x": 0.3, "u": 2.7, "a": 1.25, "b": 0.41, "d": 0.13, "sin": math.sin}
        try:
            expected = eval(text, names)
        except ZeroDivisionError:
            return
        problem = scalar_problem(text)
        function, symbols = problem.equations, problem.equations.sx_in()
        assert float(function(0.3, 2.7, [1.25, 0.41], 0.13)) == pytest.approx(expected, abs=1e-9)
        assert problem.nonaffine or ca.is_linear(function(*symbols), ca.vertcat(*symbols[2:]))
        affine.append(not problem.nonaffine)

    check()
    assert min(affine.count(True), affine.count(False)) >= 30


_PIECES = [*"xuad0129.e+-*/^(), ", "**", "sin(", "max(", "next(", "pi", "1e308", "0", "²", "\0"]


def test_any_text_is_either_an_expression_or_a_problem_error():
    accepted = []

    @settings(max_examples=400)
    @given(st.lists(st.sampled_from(_PIECES), max_size=6).map("".join) | st.text(max_size=12))
    def check(text):
        try:
            problem = scalar_problem(f"next(x) = {text}", kind="implicit")
        except ProblemError as error:
            assert "implicit[1]" in str(error)
            accepted.append(False)
        else:
            assert problem.equations.size_out(0) == (1, 1)
            accepted.append(True)

    check()
    assert min(accepted.count(True), accepted.count(False)) >= 10
