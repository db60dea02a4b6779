"""Trials of the body's outline: no point that the true body reaches may count as cleared.

The true runs are integrated here, with their own equations and the odometry's worst drift.
"""

import itertools

import numpy as np
from support.reach_plants import model_of, plant, span

from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import Resolution, Start, Verifier

KITE = [(0.6, 0.0), (-0.1, 0.3), (-0.3, 0.0), (-0.1, -0.3)]
STAGES, STEPS = 3, 20
NO_DRIFT = (0, 0, 0, 0)
# For each kind of plant: its equations, in text and as a function.
KINDS = {
    "sliding": (
        ["a * u + d * u", "0", "a * w + d * w", "0"],
        lambda x, u, w, a, d: [(a + d) * u, 0 * a, (a + d) * w, 0 * a],
    ),
    "wheeled": (
        ["a * u * cos(h)", "a * u * sin(h)", "w + d * w", "0"],
        lambda x, u, w, a, d: [a * u * np.cos(x[2]), a * u * np.sin(x[2]), w + d * w, 0 * a],
    ),
    "lagging": (
        ["v", "0", "w + d * w", "3 * (a * u - v)"],
        lambda x, u, w, a, d: [x[3], 0 * a, w + d * w, 3 * (a * u - x[3])],
    ),
}


def body_trial(
    seed,
    kind="sliding",
    command=(0, 0),
    footprint=KITE,
    clearance=0.0,
    gain=0.0,
    slip=0.0,
    start=(0, 0, 0),
    drift=NO_DRIFT,
    noise=0.0,
    discrete=False,
):
    """Return how many points of the true body are outside their outline, or taken to be cleared.

    Args:
        command: The speed and the turn rate, which are held for two samples.
        gain, slip, start: The half-widths of a parameter, a disturbance and the first pose.
        noise: That of the heading and the position, whose travel the map may not have counted.
    """
    rng, (texts, rates) = np.random.default_rng(seed), KINDS[kind]
    names, keys = ["x", "y", "h", "v"], ("m_per_m", "m_per_rad", "rad_per_m", "rad_per_rad")
    body = {"position": ["x", "y"], "heading": "h", "clearance": clearance, "footprint": footprint}
    document = plant(
        dict.fromkeys(names, noise),
        ["u", "w"],
        {"a": span(1 - gain, 1 + gain + 1e-9)},
        {"d": span(-slip, slip + 1e-9)},
        [f"{x} + 0.1 * ({text})" for x, text in zip(names, texts, strict=True)]
        if discrete
        else texts,
        kind="next_state" if discrete else "derivatives",
        obstacles={
            **body,
            "seen_space": {"drift": dict(zip(keys, drift, strict=True)), "start_margin": 0.05},
        },
    )
    model, middle = model_of(document), np.array([0, 0, rng.uniform(-3, 3), 0])
    signs = np.array(list(itertools.product((-1, 1), repeat=6)), dtype=float).T
    half = np.array([*start, 0])
    inputs = np.array([command] * (STAGES - 1) + [(0, 0)], dtype=float)

    # Each run is at one corner of the uncertainty, and the last sign is that of the drift.
    state = middle[:, None] + half[:, None] * np.vstack([signs[:3], 0 * signs[0]])
    uncounted = 4 * noise * np.array([2**0.5, 1])
    shift, turn = np.reshape(drift, (2, 2)) @ uncounted
    way = np.exp(1j * rng.uniform(0, 7, signs.shape[1]))
    error, twist, poses, states = shift * way, turn * signs[5], [], []
    for u, w in [*inputs, *[(0, 0)] * (20 if kind == "lagging" else 0)]:
        for step in range(STEPS):
            poses.append((state[0] + 1j * state[1] + error, state[2] + twist))
            states.append(state)
            arguments = u, w, 1 + gain * signs[3], slip * signs[4]
            if step == 0 or not discrete:
                halfway = state + np.array(rates(state, *arguments)) * 0.05 / STEPS * (not discrete)
                change = np.array(rates(halfway, *arguments)) * 0.1 / STEPS
            move = change[0] + 1j * change[1]
            shift, turn = np.reshape(drift, (2, 2)) @ np.abs([move, change[2]])
            error = error + shift * way + move * (np.exp(1j * twist) - 1)
            state, twist = state + change, twist + turn * signs[5]

    centres = np.zeros((STAGES, model.rows))
    centres[:, :4] = middle
    for stage, (u, w) in enumerate(inputs[:-1]):
        here = centres[stage, :4]
        centres[stage + 1, :4] = here + 0.1 * np.array(rates(here, u, w, 1.0, 0.0))
    ending = Ending.COAST if kind == "lagging" else Ending.REST
    policy = Policy(centres, inputs, np.zeros((STAGES, 2, model.rows)), model.noise, ending)
    prior, idle = model.problem.parameters, np.zeros((model.registers + 1, 2))
    known = StateSet.around(middle, half, prior.centre), (prior.lower, prior.upper), (idle, idle)
    verifier = Verifier(model)
    proof = verifier.verify(Start(*known, idle[0]), policy, Resolution(1, 40, (1,)))
    assert proof.bounded
    corners, outside = np.dot(footprint or [(0, 0)], (1, 1j))[:, None, None], 0
    for index, (x, y, heading, _) in enumerate(states):
        outline = proof.outlines[min(index // STEPS, STAGES - 1)]
        normals = np.array(list(outline.x)) + 1j * np.array(list(outline.y))
        reached = ((x + 1j * y + corners * np.exp(1j * heading)) * normals[:, None].conj()).real
        outside += (reached.max(axis=(0, 2)) > np.array(list(outline.support)) + 2e-5).sum()

    places, headings = np.moveaxis(np.array(poses), 1, 0)
    points = (places + corners * np.exp(1j * headings.real)).ravel()
    ways = np.exp(2j * np.pi * np.arange(96) / 96)
    outermost = points[(points * ways[:, None].conj()).real.argmax(axis=1)] + clearance * ways
    others = rng.choice(points, 200) + clearance * rng.choice(ways, 200)
    discs = np.append(outermost, others).view(float).reshape(-1, 1, 2)
    # The radius covers the error of the integration above.
    cleared = (verifier.clears(proof, Obstacles(d, np.array([2e-5]), given=0)) for d in discs)
    return outside + sum(cleared)
