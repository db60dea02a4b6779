"""A refusal names its cause, and following its advice gives a design."""

import re

import pytest
from support.control_plants import GROWTH, ROVER, TURNTABLE, cart, edited, leaky_store

from rampc_ros import DesignError, synthesize
from rampc_ros.planners.ellipsoid.offline import advice

PAPER = {"tube": "free", "feedback": "constant"}
STORE = edited(leaky_store(), design=PAPER, setpoint={"x": 0})
TIGHT = edited(STORE, states__x={"min": -0.005, "max": 0.005, "weight": 1})
TURNTABLE = edited(TURNTABLE, design=PAPER)
GROWTH = edited(GROWTH, design=PAPER, simulation={})


def refusal(document):
    with pytest.raises(DesignError) as caught:
        synthesize(document)
    return str(caught.value)


def followed(document, words):
    """Edit a problem file as a reader of one piece of advice would."""
    document = edited(document)
    if found := re.match(r"shrink (.*) to about ([\d.]+) %", words):
        what, share = found[1], float(found[2]) / 100
        for name, entry in {**document["parameters"], **document.get("disturbances", {})}.items():
            if f"'{name}'" in what or what == "all uncertainty":
                middle, half = (entry["min"] + entry["max"]) / 2, (entry["max"] - entry["min"]) / 2
                entry.update(min=middle - share * half, max=middle + share * half)
        if what in ("the latency", "all uncertainty"):
            document["latency"] = share * document.get("latency", 0)
        for entry in (
            document["states"].values() if what in ("the noise", "all uncertainty") else ()
        ):
            entry["noise"] = share * entry.get("noise", 0)
    for name, low, high in re.findall(r"'(\w+)' in \[(.+?), (.+?)\]", words):
        {**document["states"], **document["inputs"]}[name].update(min=float(low), max=float(high))
    if found := re.match(r"shorten sample_time to ([\d.]*\d)", words):
        document["sample_time"] = float(found[1])
    for key, value in re.findall(r"(\w+): (\w+)", words):
        document["design"][key] = value
    return document


CASES = {
    "disturbance": (TIGHT, "x <= 0.005", "shrink the disturbance 'd'", "widen the limits to 'x'"),
    "parameter": (
        edited(STORE, parameters__keep={"min": -2, "max": 2}, next_state__x="x + u + keep + d"),
        "comes from the parameter 'keep'",
        "shrink the parameter 'keep'",
    ),
    "gain of unknown sign": (
        edited(GROWTH, parameters__a={"min": -0.5, "max": 2.5}, next_state__x="x + a * u"),
        "No feedback was found that contracts",
        "shrink the parameter 'a'",
    ),
    "noise": (edited(STORE, states__x__noise=11), "noise leaves no room", "shrink the noise"),
    "latency": (
        edited(TURNTABLE, latency=0.09, states__angle__angle=False),
        "comes from the latency",
        "shrink the latency",
    ),
    "slope that varies too much": (
        edited(GROWTH, next_state__x="a * x + 0.03 * x^3 + u"),
        "No feedback was found that contracts",
        "narrow the limits to 'x'",
    ),
    "generous limit": (
        edited(
            GROWTH,
            states__x__min=-1e6,
            states__x__max=1e6,
            disturbances__d={"min": -1, "max": 1},
            next_state__x="a * x + u + d",
        ),
        "",
        "narrow the limits to 'x'",
    ),
    "no steady state": (
        edited(STORE, next_state__x="keep * x + u + d + 3"),
        "no steady state",
        "widen the limits to 'u'",
    ),
    "angle": (
        edited(TURNTABLE, sample_time=1.5),
        "misread by a whole turn",
        "shorten sample_time",
        "shrink all uncertainty",
    ),
    "terminal set": (
        edited(leaky_store(), design={"terminal": "fixed"}),
        "not steady for every parameter",
        "set terminal: tracking",
    ),
    "rate": (edited(GROWTH, design__rho=0.1), "smallest feasible rate is about 0.2", "rho: auto"),
}


@pytest.mark.parametrize("name", CASES)
def test_each_piece_of_advice_leads_to_a_proved_design(name):
    document, cause, *kinds = CASES[name]
    message = refusal(document)
    assert cause in message and "{tube: none}" in message
    pieces = re.search(r"proved design if you (.*)\.", message)[1].split(", or if you ")
    for kind in kinds:
        (words,) = [piece for piece in pieces if kind in piece]
        assert synthesize(followed(document, words)).certificate.guaranteed
    assert "latency" not in name or "widen" not in message


@pytest.fixture
def no_advice(monkeypatch):
    monkeypatch.setattr(advice, "ADVICE_BUDGET", 0)


def test_advice_asks_for_little_more_than_is_needed(monkeypatch):
    share = float(re.search(r"about ([\d.]+) %", refusal(TIGHT))[1])
    monkeypatch.setattr(advice, "ADVICE_BUDGET", 0)
    refusal(followed(TIGHT, f"shrink the disturbance 'd' to about {1.5 * share} %"))


def test_advice_that_was_not_tried_is_not_given(no_advice):
    assert "if you" not in refusal(TIGHT)


def test_the_papers_own_rate_is_refused_with_the_smallest_that_is_feasible(no_advice):
    message = refusal(edited("paper", design__rho=0.99))
    smallest = float(re.search(r"smallest feasible rate is about ([\d.]+\d)", message)[1])
    assert smallest == pytest.approx(0.995, abs=5e-4)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (edited(GROWTH, next_state__x="a * x + 0 * u", setpoint={"x": 0}), "cannot stabilise"),
        (edited(cart(), derivatives__v="gain * force - sign(v) + push"), "sign"),
        (edited(cart(), derivatives__v="force / gain + push"), "not affine"),
        (edited(cart(), inputs__force__max_rate=5), "max_rate"),
        (edited(cart(), derivatives__v="gain * force - sqrt(x + 1) + push"), "sqrt(x + 1)"),
        (edited(ROVER, constraints=["max(x, y) <= 1"]), "uses max"),
        (edited(ROVER, constraints=["atan2(y, x - 3) <= 3"]), "atan2 passes from pi to -pi"),
        (edited("joint", design={"tube": "sum"}, parameters__friction__drift=0.01), "finite drift"),
        (edited("paper", parameters__theta1__drift=0.01), "'theta1' drifts"),
        (edited("joint", design={"tube": "vertex"}, estimator={"set": "box"}), "hypercube"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_theory_does_not_cover_is_refused_by_name(document, words, no_advice):
    assert words in refusal({"design": PAPER, **document})


def test_an_angle_that_stays_clear_of_the_cut_may_be_constrained():
    document = edited(ROVER, design=PAPER, constraints=["atan2(y, x + 3) <= 0.5"])
    assert synthesize(document).certificate.guaranteed
