"""Where a model changes too much over its limits, the design looks at a part of them."""

import json

import pytest
from support.control_plants import controlled, edited, quick_design
from support.invented_plants import plant

from rampc_ros import AdaptiveController, DesignError, load_design, synthesize
from rampc_ros.planners.document import checksum, sealed
from rampc_ros.planners.ellipsoid.offline import attempts
from rampc_ros.planners.storage import verify_design
from rampc_ros.simulation.audit import audit
from rampc_ros.simulation.loop import simulate

# The input's effect changes sign at u = 2.5.
VALVE = controlled(
    plant(
        "valve",
        1,
        {"x": 2},
        {"u": 4},
        {"a": (1.05, 1.15)},
        {"d": 0.01},
        next_state={"x": "a * x + u - u^2 / 5 + d"},
    ),
    6,
    (1, 0.01),
    {"x": 1},
    steps=30,
    initial_state={"x": -1.5},
)


@pytest.fixture(scope="module")
def design():
    return quick_design(VALVE)


def test_an_input_that_turns_against_itself_is_used_only_where_it_works(design):
    assert design.certificate.guaranteed
    assert -4 < design.input_min[0] < 0 < design.input_max[0] < 2.5
    assert f"'u' in [{design.input_min[0]:g}, {design.input_max[0]:g}]" in design.explanation[-1]
    for a in (1.05, 1.15):
        trace = simulate(design, disturbance="extreme", true_parameters={"a": a})
        result = audit(trace)
        assert (result.findings, result.guaranteed_steps) == ((), 30)
        assert ((design.input_min <= trace.inputs) & (trace.inputs <= design.input_max)).all()
        assert trace.final_state[0] == pytest.approx(1, abs=0.05)


def test_a_lost_step_keeps_to_that_range_too(design):
    step = AdaptiveController(design).step([-50.0])
    assert (step.status, step.input[0]) == ("lost", design.input_max[0])


def test_the_range_is_saved_and_proved_again(design, tmp_path):
    design.save(tmp_path / "design.json")
    assert load_design(tmp_path / "design.json").input_max == design.input_max
    assert verify_design(tmp_path / "design.json").certificate.level == "proved"


@pytest.mark.parametrize("input_max", [4.0, 9.0, -9.0])
def test_a_file_that_claims_another_range_is_refused(design, input_max, tmp_path):
    document = {**sealed(design.document()), "input_max": [input_max]}
    path = tmp_path / "design.json"
    path.write_text(json.dumps({**document, "checksum": checksum(document)}))
    assert verify_design(path).certificate.level == "failed"
    with pytest.raises(DesignError):
        load_design(path)


def test_a_fixed_rate_must_hold_over_the_whole_of_the_limits(monkeypatch):
    monkeypatch.setattr(attempts, "ADVICE_BUDGET", 0)
    with pytest.raises(DesignError, match="No feedback was found"):
        synthesize(edited(VALVE, design__rho=0.9))
