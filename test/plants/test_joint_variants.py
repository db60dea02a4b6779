"""The joint with each thing that a real robot adds."""

import numpy as np
import pytest
from support.control_plants import edited, quick_design

from rampc_ros.simulation.audit import audit
from rampc_ros.simulation.campaign import run_campaign
from rampc_ros.simulation.loop import simulate

NOISE = {"states__q__noise": 2e-4, "states__dq__noise": 5e-3}
JUMP = {"simulation__parameter_changes": {"10": {"gravity_torque": 4.5}}}
VARIANTS = {
    "noise": edited("joint", **NOISE),
    "latency": edited("joint", latency=0.001, design={"terminal": "tracking"}),
    "plan_ahead": edited("joint", plan_ahead=True),
    "jump": edited("joint", parameters__gravity_torque__drift=float("inf"), **JUMP),
    "drift": edited("joint", parameters__gravity_torque__drift=0.02),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_it_is_safe_at_every_corner_and_reaches_its_setpoints(name):
    design = quick_design(VARIANTS[name])
    result = audit(simulate(design))
    assert (result.findings, result.guaranteed_steps) == ((), 100)
    assert max(error.share_of_range for error in result.setpoint_errors) < 0.01
    campaign = run_campaign(design, 5, steps=30, workers=1)
    assert [outcome.audit.findings for outcome in campaign.bad_runs] == []
    assert campaign.total("fallback_steps") < 0.02 * campaign.total("steps")


def test_a_payload_that_may_jump_keeps_its_prior_while_the_estimate_follows_it():
    trace = simulate(quick_design(VARIANTS["jump"]), steps=50)
    assert trace.states[10, 1] > 0.5, "the joint is moving when the payload changes"
    assert (trace.parameter_min[:, 0] == 4.2).all() and (trace.parameter_max[:, 0] == 7.8).all()
    assert trace.parameter_estimate[-1, 0] == pytest.approx(4.5, abs=0.2)


def test_bounds_follow_a_drifting_parameter_without_going_back_to_the_prior():
    trace = simulate(quick_design(VARIANTS["drift"]), steps=50, drift=True, disturbance="extreme")
    assert audit(trace).findings == ()
    assert np.ptp(trace.true_parameters[:, 0]) > 0.05
    assert (trace.parameter_max - trace.parameter_min)[-1, 0] < 0.6


def test_an_undeclared_jump_is_lost_once_and_control_resumes_without_the_guarantee():
    changes = {"simulation__parameter_changes": {"35": {"gravity_torque": 4.5}}}
    trace = simulate(quick_design(edited("joint", **changes)))
    assert [k for k, status in enumerate(trace.status) if status == "lost"] == [36]
    assert "contradict the model" in trace.reasons[36]
    assert trace.guaranteed[:36].all() and not trace.guaranteed[36:].any()
    assert trace.parameter_min[-1, 0] <= 4.5 <= trace.parameter_max[-1, 0] < 5
    assert abs(trace.final_state[0] - 0.3) < 0.025
