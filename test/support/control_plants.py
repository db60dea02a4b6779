"""Plants to control that are not bundled, written as a hurried engineer would write them."""

import json

import pytest
from support.invented_plants import plant

from rampc_ros import DesignError, load_problem, synthesize


def controlled(document, horizon, weights, setpoint, **simulation):
    """Add what a controller needs. ``weights`` are those of the states, then of the inputs."""
    entries = [*document["states"].values(), *document["inputs"].values()]
    for entry, weight in zip(entries, weights, strict=True):
        entry["weight"] = weight
    return {**document, "horizon": horizon, "setpoint": setpoint, "simulation": simulation}


def edited(source, **changes):
    """Return a problem's document with changes. ``states__q__noise=1`` sets one nested key."""
    document = json.loads(json.dumps(load_problem(source).document))
    for path, value in changes.items():
        *parents, key = path.split("__")
        place = document
        for parent in parents:
            place = place.setdefault(parent, {})
        place[key] = value
    return document


def refusal(source):
    """Return the error with which a problem's design is refused."""
    with pytest.raises(DesignError) as caught:
        synthesize(source)
    return caught.value


def followed(source, edits):
    """Return a problem's document with the edits of one piece of advice."""
    return edited(source, **{key.replace(".", "__"): value for key, value in edits.items()})


def quick_design(document):
    """Design for the fast mode, whose solver compiles sooner."""
    return synthesize(edited(document, solver__mode="fast"))


def leaky_store(size=1.0, **sections):
    """One state, whose input saturates on the way to the setpoint. ``size`` sets the unit."""
    document = plant(
        "store",
        1,
        {"x": 10 * size},
        {"u": (-0.7 * size, size)},
        {"keep": (0.94, 0.96)},
        {"d": 0.01 * size},
        next_state={"x": "keep * x + u + d"},
    )
    return {**controlled(document, 4, (size**-2, 0), {"x": 6 * size}, steps=20), **sections}


def cart(metre=1.0):
    """A cart with an unknown mass, whose lengths are in units of ``1 / metre`` metres."""
    document = plant(
        "cart",
        0.1,
        {"x": metre, "v": 0.5 * metre},
        {"force": 2},
        {"gain": (0.8 * metre, 1.2 * metre)},
        {"push": 0.03 * metre},
        derivatives={"x": "v", "v": "gain * force + push"},
    )
    weights = (10 / metre**2, 1 / metre**2, 0.1)
    truth = {"gain": 0.85 * metre}
    return controlled(document, 8, weights, {"x": 0.7 * metre}, steps=40, true_parameters=truth)


def chain(n, m):
    """Stable linear lags in a row, of which the first ``m`` have an input."""
    states, inputs = [f"x{i}" for i in range(n)], [f"u{i}" for i in range(m)]
    rates = {f"x{i}": f"0.3 * x{i - 1} - x{i}" + f" + u{i}" * (i < m) for i in range(1, n)}
    document = plant(
        "chain",
        0.1,
        dict.fromkeys(states, 1),
        dict.fromkeys(inputs, 1),
        {"a": (1.1, 1.3)},
        {"d": 0.001},
        derivatives={"x0": "u0 - a * x0 + d", **rates},
    )
    return controlled(document, 10, [1] * (n + m), {"x0": 0.3})


# Unstable, with an uncertain input gain.
INVERTED_PENDULUM = controlled(
    plant(
        "inverted_pendulum",
        0.02,
        {"angle": 0.6, "rate": 3},
        {"torque": 4},
        {"gravity": (16, 24), "gain": (5, 7)},
        {"d": 0.2},
        derivatives={"angle": "rate", "rate": "gravity * sin(angle) + gain * torque + d"},
    ),
    20,
    (10, 0.1, 0.01),
    {"angle": -0.2},
    steps=60,
    initial_state={"angle": 0.3},
    true_parameters={"gravity": 23, "gain": 5.2},
)

# Unstable, nonlinear in its input, and a few millimetres in size.
LEVITATION = controlled(
    plant(
        "levitation",
        0.002,
        {"gap": (0.008, 0.012), "speed": 0.1},
        {"current": (0.5, 1.6)},
        {"k": (9.3e-4, 1.03e-3)},
        {"d": 0.02},
        derivatives={"gap": "speed", "speed": "9.81 - k * current^2 / gap^2 + d"},
    ),
    20,
    (1e6, 10, 0.1),
    {"gap": 0.0095},
    steps=60,
    initial_state={"gap": 0.0105},
    true_parameters={"k": 9.4e-4},
)

# Mixed units, zero weights and a lopsided disturbance.
MOTOR = controlled(
    plant(
        "motor",
        0.005,
        {"rpm": 3000, "current": 10},
        {"voltage": 24},
        {"resistance": (0.9, 1.3), "load": (0, 0.1)},
        {"ripple": 0.05, "drag": (0, 0.004)},
        derivatives={
            "rpm": "(0.05 * current - load - drag) / 2e-4 * 30 / pi",
            "current": "(voltage + ripple - resistance * current - rpm * pi / 600) / 0.004",
        },
    ),
    15,
    (1, 0, 0),
    {"rpm": 1500},
    steps=60,
    true_parameters={"resistance": 1.25, "load": 0.08},
)

# No parameter, no disturbance, and a setpoint on a limit.
EXACT = controlled(
    plant("exact", 0.1, {"x": 1, "v": 1}, {"u": 1}, {}, {}, derivatives={"x": "v", "v": "u"}),
    10,
    (1, 1, 1),
    {"x": 1},
    steps=80,
)

# One unstable state, no disturbance, and the shortest horizon.
GROWTH = controlled(
    plant("growth", 1, {"x": 5}, {"u": 6}, {"a": (1.1, 1.5)}, {}, next_state={"x": "a * x + u"}),
    1,
    (1, 0.1),
    {"x": 2},
    steps=20,
    initial_state={"x": -1},
    true_parameters={"a": 1.5},
)

# A pole ten times faster than the sampling, and a position whose limits only stand for "none".
SERVO = controlled(
    plant(
        "servo",
        0.05,
        {"position": 1e5, "speed": 1},
        {"command": 1},
        {"bandwidth": (180, 220)},
        {"slip": 0.01},
        derivatives={"position": "speed + slip", "speed": "bandwidth * (command - speed)"},
    ),
    15,
    (1, 0.1, 0.1),
    {"position": 0.5},
    steps=60,
)

# Round an obstacle, with a limit on power, a corridor, and a disturbance that depends on the state.
ROVER = controlled(
    plant(
        "rover",
        0.1,
        {"x": 2, "y": 2},
        {"a": 1, "b": 1},
        {"g": (0.8, 1.2)},
        {"d": 0.02},
        next_state={"x": "x + 0.1 * (g * a + d * (1 + 0.2 * y))", "y": "y + 0.1 * (g * b + d)"},
        constraints=["x^2 + y^2 >= 0.25", "a^2 + b^2 <= 0.8", "abs(x - y) <= 2.5"],
    ),
    15,
    (10, 10, 0.1, 0.1),
    {"x": 1.2, "y": 0.1},
    steps=50,
    initial_state={"x": -1.2},
    true_parameters={"g": 1.2},
)

# An angle whose measurement wraps on the way, with noise.
TURNTABLE = edited(
    controlled(
        plant(
            "turntable",
            0.1,
            {"angle": 5},
            {"speed": 2},
            {"gain": (0.8, 1.2)},
            {"slip": 0.02},
            derivatives={"angle": "gain * speed + slip"},
        ),
        5,
        (1, 0.1),
        {"angle": 4},
        steps=30,
        initial_state={"angle": 2.5},
    ),
    states__angle__angle=True,
    states__angle__noise=1e-4,
)

INVENTED = (INVERTED_PENDULUM, LEVITATION, MOTOR, EXACT, GROWTH, SERVO, ROVER, TURNTABLE)
