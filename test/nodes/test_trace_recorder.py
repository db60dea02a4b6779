"""How a run with a robot is judged, whose true states nobody knows."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from support.documents import scalar_problem

from rampc_ros.planners.certificate import Certificate
from rampc_ros.simulation.audit import audit

NOISE = 0.01


def heard(graph, measurements, with_tubes=True, filtering=False, kept=None):
    """Audit a controller that always predicts -0.1 <= x <= 0.1."""
    from rampc_ros.msg import Plan, Tube
    from rampc_ros.nodes.probe import Probe
    from rampc_ros.nodes.runner.trace_recorder import Recorder

    problem = scalar_problem("u", states={"x": {"min": -1, "max": 1, "weight": 1, "noise": NOISE}})
    design = SimpleNamespace(
        problem=problem,
        P=np.eye(1),
        tube_name="zonotope",
        variant=None,
        certificate=Certificate(()),
    )
    bounds = dict.fromkeys(("parameter_min", "parameter_max", "parameter_estimate"), (1.0, 0.5))
    with closing(Probe("recorder", graph.namespace)) as probe:
        recorder = Recorder(design, probe, plant=False, filtering=filtering, kept=kept)
        for step, x in enumerate(measurements):
            plan = Plan(model_hash=problem.model_hash, status="optimal", on_time=True, **bounds)
            plan.state, plan.input, plan.setpoint_names, plan.setpoint = [x], [0.0], ["x"], [0.5]
            plan.tube_centres, plan.tube_radii = [x, 0.0], [NOISE, 0.1]
            tube = Tube(model_hash=problem.model_hash, reason_code="none")
            tube.state_min, tube.state_max = [x - NOISE], [x + NOISE]
            tube.tube_min, tube.tube_max = [x - NOISE, -0.1], [x + NOISE, 0.1]
            stamp = plan.header.stamp
            stamp.sec, stamp.nanosec = divmod(round(step * problem.sample_time * 1e9), 10**9)
            tube.header = plan.header
            recorder._on_plan(plan)
            if with_tubes:
                recorder._on_detail(tube)
            recorder.listen(0)
        trace = recorder.trace(None)
        assert len(trace) <= (len(measurements) if kept is None else kept + 25)
        return audit(trace)


@pytest.mark.parametrize("with_tubes", [True, False])
def test_a_measurement_has_left_the_tube_only_if_its_noise_cannot_explain_that(graph, with_tubes):
    assert heard(graph, [0.0, 0.109, -0.109], with_tubes).ok
    assert heard(graph, [0.0, 0.111, -0.111], with_tubes).tube_escapes == 2


def test_a_filter_is_not_judged_by_the_problems_setpoint(graph):
    assert heard(graph, [0.0, 0.0]).setpoint_errors
    result = heard(graph, [0.0, 0.0], filtering=True)
    assert not result.setpoint_errors and result.tracking_cost == 0


def test_a_long_run_is_audited_in_full_although_only_its_last_steps_are_kept(graph):
    measurements = np.zeros(140)
    measurements[[10, 25, 49, 75, 76, 138]] = 0.2, 1.5, 0.2, 0.2, -1.5, 0.2
    whole, parts = (heard(graph, measurements.tolist(), kept=kept) for kept in (None, 5))
    assert (whole.steps, whole.violations, whole.tube_escapes) == (140, 2, 6)
    for name in ("steps", "violations", "tube_escapes", "cost", "closest_approach"):
        assert getattr(parts, name) == pytest.approx(getattr(whole, name))
    assert set(parts.findings) >= {whole.findings[1]} and len(parts.findings) == 2
