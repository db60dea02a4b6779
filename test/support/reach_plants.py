"""Small plants that between them use every part of the verifier."""

import json
from functools import cache

import rampc_ros
from rampc_ros.reachability.plant import ReachModel


def span(low, high, **more):
    return {"min": low, "max": high, **more}


def plant(
    states, inputs, parameters, disturbances, equations, kind="derivatives", ramps=False, **more
):
    """Return a problem's document. Each state is given by its noise, or by its own keys."""
    entries = {
        name: span(-50, 50, weight=1) | (own if isinstance(own, dict) else {"noise": own})
        for name, own in states.items()
    }
    return {
        "sample_time": 0.1,
        "horizon": 10,
        "states": entries,
        "inputs": {name: span(-50, 50, weight=1, max_rate=1000, ramps=ramps) for name in inputs},
        "parameters": parameters,
        "disturbances": disturbances,
        kind: dict(zip(states, equations, strict=True)),
        **more,
    }


@cache
def _model(text):
    return ReachModel(rampc_ros.load_problem(json.loads(text)))


def model_of(document):
    return _model(json.dumps(document))


_GAIN, _LOAD = {"a": span(0.8, 1.2)}, {"d": span(-0.1, 0.1)}
_SWING = ["v", "u - 3 * a * sin(q) - 0.5 * v + d"]
_HIDDEN = {"measured": False, "initial": span(-0.5, 0.5), "min": -3, "max": 3}

PLANTS = {
    "wheels": plant(
        {"x": 0.002, "y": 0.002, "q": 0.005},
        ["u", "w"],
        _GAIN,
        _LOAD,
        ["(a + d) * u * cos(q)", "(a + d) * u * sin(q)", "a * w"],
        latency=span(0.05, 0.15),
        ramps=True,
        constraints=["sqrt((x - 3)**2 + y**2) <= 40", "u * w + x <= 40"],
        obstacles={"position": ["x", "y"], "clearance": 0.1},
    ),
    "lag": plant(
        {"x": 0.002, "v": 0.01, "f": 0.01},
        ["u"],
        _GAIN,
        _LOAD,
        ["v * (1 + d)", "f - 2 * a * v - 0.3 * v * abs(v)", "3 * (u - f)"],
        latency=span(0.1, 0.1),
        constraints=["x + v <= 40"],
    ),
    "discrete lag": plant(
        {"x": 0.002, "v": 0.01},
        ["u"],
        _GAIN,
        _LOAD,
        ["x + 0.1 * v + 0.1 * d * v", "-0.6 * a * v + u"],
        kind="next_state",
    ),
    "pendulum": plant(
        {"q": 0.005, "v": 0.01}, ["u"], _GAIN, _LOAD, _SWING, latency=span(0.02, 0.08)
    ),
    "ramp": plant(
        {"q": 0.005, "v": 0.01}, ["u"], _GAIN, _LOAD, _SWING, latency=span(0.02, 0.03), ramps=True
    ),
    "drift": plant(
        {"q": 0.002, "v": 0.002},
        ["u"],
        {"a": span(0.8, 1.2, drift=0.04), "b": span(-0.1, 0.1, drift=1)},
        {},
        ["v", "u - 3 * a * cos(q) + 3 - 0.5 * v + b"],
        latency=span(0.03, 0.03),
    ),
    "friction": plant(
        {"q": 0.002, "v": 0.01},
        ["u"],
        _GAIN,
        _LOAD,
        ["v", "u - 0.2 * a * sign(v) - max(q, 0) - 0.3 * v * abs(v) + d"],
    ),
    "encoder": plant(
        {"q": 0.002, "v": _HIDDEN}, ["u"], _GAIN, _LOAD, _SWING, latency=span(0.03, 0.03)
    ),
    "slider": plant(
        {"x": 0.005, "v": 0.01},
        ["u"],
        _GAIN,
        _LOAD,
        ["v", "a * u - 0.5 * v + d"],
        constraints=["x + 0.5 * v <= 40", "x - u <= 40"],
    ),
    "motor": plant({"x": 0.005, "v": 0.01}, ["u"], _GAIN, _LOAD, ["v + 1", "a * u - 0.5 * v + d"]),
    "discrete": plant(
        {"q": 0.005, "v": 0.01},
        ["u"],
        _GAIN,
        _LOAD,
        ["q + 0.1 * v", "0.8 * v + 0.1 * (u - a * sin(q) + d)"],
        kind="next_state",
        latency=span(0.1, 0.2),
        constraints=["q * v <= 40"],
    ),
    "coupled": plant(
        {"q": 0.002, "v": 0.005},
        ["u"],
        _GAIN,
        _LOAD,
        [
            "v + 0.05 * (u - a * sin(q)) / (a + cos(q)**2)",
            "(1 + a) * (u - a * sin(q) + d) / (a + cos(q)**2) - a * (0.5 + abs(v)) * v",
        ],
        latency=span(0.01, 0.02),
        constraints=["v <= 0.05"],
    ),
    "charger": plant(
        {"x": 0.002, "v": _HIDDEN},
        ["u"],
        _GAIN,
        _LOAD,
        ["a * u", "x - a * v + u**2 + d"],
        latency=span(0.05, 0.15),
        constraints=["x + v <= 40"],
    ),
    "spring": plant(
        {"x": 0.0, "y": 0.0},
        ["u"],
        {"a": span(1, 1.0001)},
        {},
        ["5 * y", "u - 5 * a * x - y"],
        constraints=["x + y <= 40"],
        obstacles={"position": ["x", "y"], "clearance": 0.1},
    ),
}
# The motor's angle has no limit, and runs on for ever.
PLANTS["motor"]["states"]["x"] = {"noise": 0.005}
