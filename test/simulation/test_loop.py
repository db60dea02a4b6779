"""``simulate`` with references, drivers, obstacles and outages."""

import numpy as np
import pytest
from support.command import rampc
from support.documents import variant

from rampc_ros import InputError, RampcError, audit, load_problem, run_campaign, simulate
from rampc_ros.simulation.scenario import outage_steps
from rampc_ros.simulation.summary import campaign_summary, rerun_command, run_summary


@pytest.fixture(scope="module")
def plain():
    return simulate("joint", steps=20)


def test_a_name_a_problem_and_a_design_give_the_same_run(plain):
    for source in (load_problem("joint"), plain.design):
        assert (simulate(source, steps=20).states == plain.states).all()
    assert run_campaign("joint", 1, steps=2).ok


@pytest.mark.parametrize(
    "options",
    [
        {"design": None},
        {"design": "no such example"},
        {"controller": "joint"},
        {"driver": [1.0]},
        {"driver": lambda time, y: [1.0, 2.0]},
        {"reference": {"q": [0.0]}},
        {"reference": ([0, 1], {"height": [0, 1]})},
        {"outages": 0.3},
        {"outages": [True, False]},
        {"obstacles": [(0, 0, 1)]},
    ],
)
def test_a_bad_argument_is_refused(options):
    with pytest.raises(RampcError):
        simulate(**{"design": "joint", "steps": 1, **options})


def test_an_outage_longer_than_the_horizon_runs_on_the_fallback_alone(plain):
    trace = simulate(plain.design, steps=50, disturbance="extreme", outages=range(5, 45))
    result = audit(trace)
    assert set(trace.status[5:45]) == {"fallback"}
    assert trace.status[45] == "optimal"
    assert (result.ok, result.guaranteed_steps, result.outage_steps) == (True, 50, 40)


def test_drawn_outages_spare_the_first_step_and_outlast_the_horizon():
    for seed in range(5):
        off = outage_steps(True, 300, 15, seed)
        assert 0 not in off
        assert any(off >= set(range(start, start + 35)) for start in range(60))
        assert outage_steps(True, 100, 15, seed) <= off
    assert outage_steps(False, 300, 15, 0) == set()


def test_a_campaign_s_command_repeats_a_run_with_outages(plain):
    campaign = run_campaign(plain.design, 1, seed=1, steps=40, outages=True)
    (outcome,) = campaign.outcomes
    words = rerun_command(campaign.cases, outcome, "joint").split()[1:]
    again = rampc(*words, "--json").json
    assert again["outage_steps"] == outcome.audit.outage_steps > 0
    assert again["cost"] == outcome.audit.cost
    errors = campaign_summary(campaign, "joint").data["errors"]
    assert errors["q"]["worst"] == abs(again["setpoint_errors"][-1]["error"])
    with pytest.raises(InputError, match="outages"):
        run_campaign(plain.design, 1, outages=range(3))


def test_a_reference_from_the_file_or_as_an_argument_is_recorded_and_followed(plain):
    times = 0.05 * np.arange(80)
    scenario = {"initial_state": {"q": 0}}
    stated = variant("joint", setpoint=None, reference={"q": "0.3 * t"}, simulation=scenario)
    given = (times, {"q": 0.3 * times})
    for trace in (simulate(stated, steps=40), simulate(plain.design, steps=40, reference=given)):
        np.testing.assert_allclose(trace.setpoints[:, 0], 0.3 * trace.time, atol=1e-12)
        (error,) = audit(trace).tracking_errors
        assert (error.first_step, audit(trace).setpoint_errors) == (20, ())
        assert error.rms < 0.02


def test_a_driver_that_rams_is_held_within_the_limits(plain):
    trace = simulate(plain.design, steps=40, driver=lambda time, y: [12.0 * (time > 0.12)])
    result = audit(trace)
    assert result.ok
    assert trace.inputs[:3].tolist() == [[0.0]] * 3
    assert 30 <= result.changed_commands <= 37
    assert trace.states[-1, 0] > 1.5
    assert result.setpoint_errors == ()


def test_a_plant_beyond_its_bounds_is_no_plain_success_even_if_nothing_breaks(plain):
    assert run_summary(plain, audit(plain)).reservations == ()
    trace = simulate(plain.design, steps=1, disturbance_scale=1.01)
    assert audit(trace).ok
    assert run_summary(trace, audit(trace)).reservations == (trace.broken_assumption,) != ("",)
