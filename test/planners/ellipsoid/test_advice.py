"""A refusal names its cause, and following its advice gives a design."""

import re

import pytest
from support.control_plants import (
    GROWTH,
    ROVER,
    TURNTABLE,
    cart,
    edited,
    followed,
    leaky_store,
    refusal,
)

from rampc_ros import synthesize
from rampc_ros.planners.ellipsoid.offline import attempts

PAPER = {"tube": "free", "feedback": "constant"}
STORE = edited(leaky_store(), design=PAPER, setpoint={"x": 0})
TIGHT = edited(STORE, states__x={"min": -0.005, "max": 0.005, "weight": 1})
TURNTABLE = edited(TURNTABLE, design=PAPER)
GROWTH = edited(GROWTH, design=PAPER, simulation={})


CASES = {
    "disturbance": (TIGHT, "no_room", "disturbances.d.max", "states.x.max"),
    "parameter": (
        edited(STORE, parameters__keep={"min": -2, "max": 2}, next_state__x="x + u + keep + d"),
        "no_room",
        "parameters.keep.max",
    ),
    "gain of unknown sign": (
        edited(GROWTH, parameters__a={"min": -0.5, "max": 2.5}, next_state__x="x + a * u"),
        "no_contraction",
        "parameters.a.max",
    ),
    "noise": (edited(STORE, states__x__noise=11), "no_room", "states.x.noise"),
    "latency": (
        edited(TURNTABLE, latency=0.09, states__angle__angle=False),
        "no_room",
        "latency",
    ),
    "slope that varies too much": (
        edited(GROWTH, next_state__x="a * x + 0.03 * x^3 + u"),
        "no_contraction",
        "states.x.max",
    ),
    "generous limit": (
        edited(
            GROWTH,
            states__x__min=-1e6,
            states__x__max=1e6,
            disturbances__d={"min": -1, "max": 1},
            next_state__x="a * x + u + d",
        ),
        None,
        "states.x.max",
    ),
    "no steady state": (
        edited(STORE, next_state__x="keep * x + u + d + 3"),
        "no_steady_state",
        "inputs.u.max",
    ),
    "angle": (
        edited(TURNTABLE, sample_time=1.5),
        "premise_fails",
        "sample_time",
        "parameters.gain.max",
    ),
    "terminal set": (
        edited(leaky_store(), design={"terminal": "fixed"}),
        "setpoint_not_steady",
        "design.terminal",
    ),
    "rate": (edited(GROWTH, design__rho=0.1), "no_contraction", "design.rho"),
}


@pytest.mark.parametrize("name", CASES)
def test_each_piece_of_advice_leads_to_a_proved_design(name):
    document, code, *keys = CASES[name]
    error = refusal(document)
    assert code in (error.code, None) and "{tube: none}" in str(error)
    for key in keys:
        (edits,) = [edits for edits in error.values["advice"] if key in edits]
        assert synthesize(followed(document, edits)).certificate.guaranteed
    assert "latency" not in name or "widen" not in str(error)


def test_advice_asks_for_little_more_than_is_needed(monkeypatch):
    error = refusal(TIGHT)
    assert (error.values["source"], error.values["limit"]) == ("d", "x <= 0.005")
    (edits,) = [edits for edits in error.values["advice"] if "disturbances.d.max" in edits]
    monkeypatch.setattr(attempts, "ADVICE_BUDGET", 0)
    refusal(followed(TIGHT, {key: 1.5 * value for key, value in edits.items()}))


def test_advice_that_was_not_tried_is_not_given(no_advice):
    assert refusal(TIGHT).values["advice"] == []


def test_the_papers_own_rate_is_refused_with_the_smallest_that_is_feasible(no_advice):
    message = str(refusal(edited("paper", design__rho=0.99)))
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
    assert words in str(refusal({"design": PAPER, **document}))


def test_an_angle_that_stays_clear_of_the_cut_may_be_constrained():
    document = edited(ROVER, design=PAPER, constraints=["atan2(y, x + 3) <= 0.5"])
    assert synthesize(document).certificate.guaranteed
