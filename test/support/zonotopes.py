"""Problems for the zonotope tube."""

from functools import cache

import rampc_ros as rampc

# A damped cart, which designs in a moment. Tests change its entries.
CART = {
    "sample_time": 0.1,
    "horizon": 12,
    "states": {
        "x": {"min": -1, "max": 2, "weight": 1, "noise": 0.001},
        "v": {"min": -1, "max": 1, "weight": 0.1, "noise": 0.002},
    },
    "inputs": {"force": {"min": -4, "max": 4, "weight": 0.01, "safe": 0}},
    "parameters": {"mass": {"min": 0.9, "max": 1.3}},
    "disturbances": {"push": {"min": -0.05, "max": 0.05}},
    "derivatives": {"x": "v", "v": "(force - 0.5 * v + push) / mass"},
    "setpoint": {"x": 1},
    "design": {"tube": "zonotope"},
    "simulation": {"steps": 40, "initial_state": {"x": 0, "v": 0}},
}


def cart(**entries):
    return rampc.load_problem({**CART, **entries})


@cache
def zonotope(source):
    """Return the zonotope design of an example or a file, whichever tube it asks for."""
    document = rampc.load_problem(source).document
    return rampc.synthesize({**document, "design": {"tube": "zonotope"}})


def clean(trace):
    """Return the audit of a run in which every step was guaranteed and nothing went wrong."""
    result = rampc.audit(trace)
    assert result.findings == ()
    assert result.guaranteed_steps == result.steps
    return result
