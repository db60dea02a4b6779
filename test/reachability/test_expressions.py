"""Every expression stays inside its enclosure, and an undefined one has none."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reach_trials import expression_trial

OF_ONE = [
    *(f"{name}({{}})" for name in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp")),
    *(f"{name}({{}})" for name in ("abs", "sign")),
    *("asin(0.5 * ({}))", "acos(0.5 * ({}))", "log(2 + {})", "sqrt(2 + {})", "sqrt(abs({}))"),
    *("({})**2", "({})**3", "({})**4", "(2 + {})**-2", "(2 + {})**1.5", "sin(9 * ({}))"),
]
OF_TWO = [
    *("({}) + ({})", "({}) - 3 * ({})", "({}) * ({})", "({}) / (2 + {})", "(2 + {})**({})"),
    *("atan2({}, {})", "atan2({}, 1 + {})", "min({}, {})", "max({}, {})"),
]
SEEDS = st.integers(0, 2**32)
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "a * x", "y + d", "x - y", "a - 1 + y"]),
    lambda parts: (
        st.builds(str.format, st.sampled_from(OF_ONE), parts)
        | st.builds(str.format, st.sampled_from(OF_TWO), parts, parts)
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("operation", OF_ONE + OF_TWO)
def test_each_operation_stays_inside_its_enclosure(operation):
    results = [expression_trial(operation.format("x", "y"), seed) for seed in range(30)]
    bounded = [result for result in results if result is not None]
    assert len(bounded) >= 15
    assert max(bounded) <= 1e-14


def test_random_expressions_stay_inside_their_enclosures():
    bounded = []

    @settings(max_examples=150)
    @given(EXPRESSIONS, SEEDS)
    def check(text, seed):
        for offset in range(3):
            if (excess := expression_trial(text, seed + offset)) is not None:
                bounded.append(text)
                assert excess <= 1e-12

    check()
    assert len(bounded) >= 250


@pytest.mark.parametrize("text", ["1 / (x - y)", "log(x + 0.6)", "sqrt(y + 0.6)", "asin(2 * x)"])
def test_a_set_that_leaves_the_domain_has_no_enclosure(text):
    results = [expression_trial(text, seed) for seed in range(30)]
    assert None in results
    assert max(result for result in results if result is not None) <= 1e-14
