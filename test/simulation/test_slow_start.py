"""``rampc design`` says when the horizon keeps a plant from getting going."""

from support.zonotopes import CART, cart

import rampc_ros as rampc
from rampc_ros.planners.start import with_horizon
from rampc_ros.simulation.slow_start import explain_slow_start
from rampc_ros.simulation.summary import run_summary


def first_samples(horizon):
    far = {**CART["states"], "x": {**CART["states"]["x"], "max": 12}}
    design = rampc.synthesize(cart(states=far, setpoint={"x": 10}))
    other = type(design)(with_horizon(design.problem, horizon), design.settings, ())
    return rampc.simulate(other, steps=30)


def test_a_horizon_too_short_to_move_the_plant_is_reported():
    assert "Lengthen the horizon" in explain_slow_start(trace := first_samples(1))
    assert trace.steps[-1].reason in run_summary(trace, rampc.audit(trace)).verdict


def test_a_horizon_that_makes_the_plant_crawl_is_reported_with_one_that_does_better():
    short, longer = first_samples(2), first_samples(6)
    assert "horizon: 6" in explain_slow_start(short)
    start = short.states[0, 0]
    assert abs(longer.states[-1, 0] - start) > 1.5 * abs(short.states[-1, 0] - start)


def test_a_plant_that_is_slow_for_another_reason_is_not_told_to_lengthen_its_horizon():
    assert not explain_slow_start(first_samples(30))
