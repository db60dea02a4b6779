"""The optimiser only improves the last plan, so something else must leave a local optimum."""

from support.zonotopes import CART, cart, clean

import rampc_ros as rampc


def test_a_cart_on_a_low_hill_crosses_the_valley_to_the_height_that_it_was_given():
    problem = cart(
        horizon=30,
        states={**CART["states"], "x": {"min": -2, "max": 2, "weight": 0.001, "noise": 0.001}},
        outputs={"height": {"value": "x^3 - x", "weight": 1}},
        setpoint={"height": 2},
        simulation={"steps": 70, "initial_state": {"x": -0.6, "v": 0}},
    )
    trace = rampc.simulate(problem)
    clean(trace)
    x = trace.states[-1, 0]
    assert abs(x**3 - x - 2) < 0.05
