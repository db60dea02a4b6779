"""Trials of the verifier against the judge.

Each returns how far the truth went beyond a bound, or None if the verifier gave no bound.
"""

from dataclasses import replace

import numpy as np
from support.judge import GRID, Plants, Signal, between, column, shares
from support.reach_plants import PLANTS, model_of, plant, span

from rampc_ros.planners.planner import TickData
from rampc_ros.reachability.observer import StateObserver
from rampc_ros.reachability.policy import Ending, Policy
from rampc_ros.reachability.prediction import Predictor
from rampc_ros.reachability.running import RunningPolicy
from rampc_ros.reachability.sets import StateSet
from rampc_ros.reachability.verifier import CycleSearch, Resolution, Start, Verifier

#: The judge's own error of integration is less than this.
TOLERANCE = 1e-6
RUNS = 200
ENDINGS = dict.fromkeys(PLANTS, Ending.CYCLE) | {
    "wheels": Ending.REST,
    "lag": Ending.COAST,
    "charger": Ending.IDLE,
    "discrete lag": Ending.COAST,
}


def prior(document):
    return column(document, "parameters", "min"), column(document, "parameters", "max")


def random_start(document, rng, size, columns=3):
    """Return a start with a set of about this size, plants that agree with it, and their ξ."""
    model, (lower, upper) = model_of(document), prior(document)
    n, m, p = len(document["states"]), len(document["inputs"]), len(lower)
    table = np.hstack([rng.uniform(-0.5, 0.5, (n, 1)), size * rng.normal(size=(n, p + columns))])
    states = StateSet(table, (lower + upper) / 2)
    upper = between(lower, upper, rng.choice([-0.7, 1], p))
    parameters, xi = between(lower, upper, shares(rng, (RUNS, p))), shares(rng, (RUNS, columns))
    truth = np.hstack([np.ones((RUNS, 1)), parameters - states.origin, xi]) @ table.T
    least = rng.uniform(-0.5, 0.5, (model.problem.commands_in_flight, m))
    most = least + size * rng.integers(0, 2, least.shape)
    commands = between(least, most, shares(rng, (RUNS, *least.shape))).transpose(1, 0, 2)
    start = Start(states, (lower, upper), (least, most), least[0])
    return start, Plants(document, rng, truth, parameters, commands), xi


def _predicted(document, start, plants, command, correlated=False):
    """Return the predicted set, and the truth less that set's centre for the true parameters."""
    commands = tuple(np.vstack([command, side]) for side in start.commands)
    predictor = Predictor(model_of(document))
    predictor._resolutions = [(*each[:2], correlated) for each in predictor._resolutions]
    result = predictor.next_sample(start.states, start.parameters, commands)
    if result is None:
        return None, None
    centres = result.table[:, 0] + (plants.parameters - result.origin) @ result.slopes.T
    plants.advance(np.tile(command, (RUNS, 1)))
    return result, plants.states - centres


def expression_trial(text, seed):
    """Enclose an expression in x, y, a and d. Each point of the set must have its own value."""
    rng = np.random.default_rng(seed)
    equations = [text, "y + u + 0.1 * (a + d)"]
    uncertain = {"a": span(0.5, 1.5)}, {"d": span(-0.2, 0.1)}
    document = plant({"x": 0, "y": 0}, ["u"], *uncertain, equations, kind="next_state")
    start, plants, xi = random_start(document, rng, 10 ** rng.uniform(-2.5, 0.3), columns=2)
    result, errors = _predicted(document, start, plants, np.zeros(1))
    if result is None:
        return None
    # So few generators are never merged, and so keep their coefficients.
    own, added = result.generators[0, :2], result.generators[0, 2:]
    excess = np.abs(errors[:, 0] - xi @ own) - np.abs(added).sum()
    return np.nan_to_num(excess, nan=np.inf).max() / (1 + np.abs(result.table[0]).sum())


def pair_trial(first, second, seed):
    """Enclose two expressions together. Each point of the set must have its own pair of values."""
    rng = np.random.default_rng(seed)
    uncertain = {"a": span(0.5, 1.5), "b": span(0.8, 1.2)}, {"d": span(-0.2, 0.1)}
    states = {"x": 0, "y": 0, "z": 0}
    document = plant(states, ["u"], *uncertain, [first, second, "u + a + b + d"], kind="next_state")
    start, plants, xi = random_start(document, rng, 10 ** rng.uniform(-2.5, 0), columns=2)
    result, errors = _predicted(document, start, plants, np.zeros(1), correlated=True)
    if result is None:
        return None
    own, added = result.generators[:2, :2], result.generators[:2, 2:]
    normals = np.array([-added[1], added[0]]).T
    normals = np.vstack([np.eye(2), normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-300)])
    excess = np.abs((errors[:, :2] - xi @ own.T) @ normals.T) - np.abs(normals @ added).sum(axis=1)
    return np.nan_to_num(excess, nan=np.inf).max() / (1 + np.abs(result.table[:2]).sum())


def step_trial(document, seed, size, correlated=False):
    """Predict one sample, and compare the set with the truth in many directions."""
    rng = np.random.default_rng(seed)
    start, plants, _ = random_start(document, rng, size, columns=int(rng.choice([2, 40])))
    result, errors = _predicted(
        document, start, plants, rng.uniform(-2, 2, len(document["inputs"])), correlated
    )
    if result is None:
        return None
    thinnest = np.linalg.svd(result.generators)[0].T
    directions = np.vstack([thinnest, rng.normal(size=(200, len(thinnest)))])
    return (
        np.abs(errors @ directions.T) - np.abs(directions @ result.generators).sum(axis=1)
    ).max()


def random_policy(document, ending, rng, start, stages):
    """Return random commands, a last stage at the origin, and feedback that suits ``PLANTS``."""
    model = model_of(document)
    n, m = len(document["states"]), len(document["inputs"])
    centres, inputs = np.zeros((stages, model.rows)), rng.uniform(-1, 1, (stages, m))
    centres[:-1, :n] = start.states.table[:, 0] + 0.1 * rng.normal(size=(stages - 1, n))
    gains = 0.1 * rng.normal(size=(stages, model.observers + m, model.rows))
    inputs[-1], gains[-1] = 0, 0
    if model.observers and ending is Ending.CYCLE:
        # The observer keeps the last position, from which the command estimates the speed.
        gains[:, :n] = 0
        gains[:, 0, 0] = 1
        gains[:, -1, [0, -2]] += -33, 30
    elif ending is Ending.CYCLE:
        gains[:, 0, :2] += -4, -2.5
    return Policy(centres, inputs, gains, column(document, "states", "noise"), ending)


def cycle_search(model):
    return CycleSearch(25, 60, 1.2, np.zeros((model.rows, model.rows)), np.ones(model.rows))


def answer(model, policy, step, measured, memory):
    """Return each plant's command and next memory, as interface.h defines them."""
    stage, n, m = min(step, len(policy.inputs) - 1), measured.shape[1], policy.inputs.shape[1]
    ages = np.repeat(np.arange(1, model.registers + 1), m)
    read = np.concatenate([model.read, ages <= step, np.ones(model.observers)]) * (step > 0)
    deviation = (np.hstack([measured, memory]) - policy.centres[stage]) * read
    result = deviation @ policy.gains[stage].T
    command = policy.inputs[stage] + result[:, model.observers :]
    earlier = np.hstack([command, memory])[:, : model.rows - n - model.observers]
    return command, np.hstack([earlier, result[:, : model.observers]])


def excess_of(model, plants, start, policy, proof, samples, seed=0):
    """Run a policy, and return how far a quantity went beyond the proof's bounds.

    Measurements are punctual or as late as the policy allows, for a random while each.
    """
    n, last = plants.states.shape[1], len(policy.inputs) - 1
    memory, before, worst = np.zeros((RUNS, model.rows - n)), start.last_command, []
    excesses = [constraint.text.replace("<=", "-") for constraint in model.constraints]
    memory[:, : memory.shape[1] - model.observers] = np.mean(start.commands, 0)[
        : model.registers
    ].ravel()
    period, verifier, late = model.problem.sample_time / GRID, Verifier(model), 0
    latest = min(round(policy.lateness / period), GRID - 1)
    lateness = Signal(np.random.default_rng(seed), 1, 1, chances=[0.5])

    def respond(states):
        nonlocal memory
        measured = plants.measure(states)
        if late:
            rows = zip(measured[:, model.problem.measured_indices], memory, strict=True)
            measured = np.array(
                [verifier.take_back(proof, step, y, late * period, z) for y, z in rows]
            )
        command, memory = answer(model, policy, step, measured, memory)
        return command

    for step in range(samples):
        stage, late = min(step, last), round(between(0, latest, lateness().item())) if step else 0
        path = plants.advance(respond, late)[: None if plants.continuous else 1]
        command = plants.commands[0]
        for index, states in enumerate(path):
            values = np.hstack(
                [states, command, command - before, plants.evaluate(excesses, states, command)]
            )
            beyond = np.maximum(proof.low[stage] - values, values - proof.high[stage])
            if step >= last:
                beyond[:, np.flatnonzero(model.ignored)] = 0
            worst.append((beyond[:, model.on_state] if index else beyond).max())
        if step <= last:
            worst.append(
                np.maximum(proof.tube_low[step] - path[0], path[0] - proof.tube_high[step]).max()
            )
        if position := list(model.position):
            a, b = policy.centres[[stage, min(stage + 1, last)]][:, position]
            points = path[:, :, position] - a
            along = np.clip(points @ (b - a) / max((b - a) @ (b - a), 1e-300), 0, 1)
            distances = np.linalg.norm(points - along[..., None] * (b - a), axis=2)
            worst.append(distances.max() - proof.reach[stage])
        before = command
    return np.max(worst)


def policy_trial(name, seed, **options):
    return plant_trial(PLANTS[name], ENDINGS[name], seed, **options)


def plant_trial(document, ending, seed, samples=60, late=False):
    """Verify a random policy, and run it far past its last stage."""
    model, rng = model_of(document), np.random.default_rng(seed)
    start, plants, _ = random_start(document, rng, rng.choice([0, 0.003, 0.03]))
    policy = random_policy(document, ending, rng, start, int(rng.integers(2, 8)))
    policy = replace(policy, lateness=late * model.lateness)
    pieces = (int(rng.integers(1, 4)),) * len(document["parameters"])
    resolution = Resolution(int(rng.integers(1, 3)), int(rng.choice([4, 12])) * model.rows, pieces)
    resolution = resolution._replace(correlated=bool(seed % 2))
    proof = Verifier(model).verify(start, policy, resolution, cycle_search(model))
    return excess_of(model, plants, start, policy, proof, samples, seed) if proof.bounded else None


def stored_cycle_trial(seed, margin=0.0):
    """Prove a cycle of the slider, and let a plan for a place far away end in it.

    Args:
        margin: A wide one makes the plan take the bounds of the cycle's later lap.
    """
    document, rng = PLANTS["slider"], np.random.default_rng(seed)
    model, resolution = model_of(document), Resolution(1, 30, (2,))
    verifier, search = Verifier(model), cycle_search(model)._replace(widening=2.0)
    start, plants, _ = random_start(document, rng, 0.01)
    policy = random_policy(document, Ending.CYCLE, rng, start, 4)
    policy.centres[:, 0] += rng.uniform(-1, 1) + (away := 10.0 * bool(margin))
    start.states.table[0, 0] += away
    plants.states = plants.states + np.array([away, 0])
    whole = start._replace(parameters=prior(document))
    # With a short lag, the plant leaves the sets that the new plan has followed itself.
    short = search._replace(margin=1e6, settling=1, widening=6.0) if margin else search
    known = verifier.verify(whole, policy, resolution, short).cycle
    shift = rng.uniform(-20, 20) * np.eye(model.rows)[0]
    moved = Policy(policy.centres + shift, policy.inputs, policy.gains, policy.noise, policy.ending)
    start.states.table[:, 0] += shift[:2]
    plants.states = plants.states + shift[:2]
    proof = verifier.verify(start, moved, resolution, search._replace(margin=margin), known)
    if known is None or proof.cycle is not known or not proof.bounded:
        return None
    return excess_of(model, plants, start, moved, proof, 80)


_TURNING = np.array([[0.8, 0.5, 0.0], [-0.3, 0.8, 0.4], [0.0, -0.1, 0.7]])
_PUSHES = np.array([[0.02, 0.0], [0.01, -0.02], [0.0, 0.03]])


def linear_trial(seed, limit=50, stored=False):
    """Compare the bounds of a linear plant with its exact worst case, at every sample.

    Args:
        limit: The limit on each state. A small one makes the bounds come from a later lap.
        stored: Whether the policy ends in a wide cycle that was proved for another start.
    """
    rng, names = np.random.default_rng(seed), np.array(["x", "y", "z", "d", "e"])
    rows = [
        " + ".join(f"{weight} * {name}" for weight, name in zip(row, names, strict=True))
        for row in np.hstack([_TURNING, _PUSHES])
    ]
    document = plant(
        dict.fromkeys("xyz", span(-limit, limit)),
        ["u"],
        {"a": span(0, 1e-9)},
        {"d": span(-1, 1), "e": span(-1, 1)},
        [*rows[:2], f"{rows[2]} + u + a"],
        kind="next_state",
    )
    model, stages = model_of(document), 2 if stored else int(rng.choice([2, 30]))
    gains = np.zeros((stages, 1, model.rows))
    gains[:, 0, :3] = gain = rng.uniform(-0.05, 0.05, 3)
    zeros = np.zeros((stages, model.rows)), np.zeros((stages, 1))
    policy, verifier = Policy(*zeros, gains, np.zeros(3), Ending.CYCLE), Verifier(model)
    resolution = Resolution(1, int(rng.choice([6, 12, 60])), (1,))
    search = cycle_search(model)._replace(settling=int(rng.choice([1, 5, 40])), patience=200)

    def verified(size, search, known=None):
        start = random_start(document, rng, 0.01)[0]._replace(parameters=prior(document))
        start.states.table[:, :2] *= size, 0
        return start, verifier.verify(start, policy, resolution, search, known)

    known = verified(1, search._replace(widening=8.0))[1].cycle if stored else None
    start, proof = verified(rng.choice([0, 4]), search, known)
    if not proof.bounded or (stored and proof.cycle is not known):
        return None
    centre, generators, worst = start.states.table[:, 0], start.states.generators, []
    for step in range(300):
        radius, stage = np.abs(generators).sum(axis=1), min(step, stages - 1)
        worst += [centre + radius - proof.high[stage, :3], proof.low[stage, :3] - centre + radius]
        loop = _TURNING + np.outer([0, 0, 1], gain) * (step > 0)
        centre, generators = loop @ centre, np.hstack([loop @ generators, _PUSHES])
    return np.max(worst)


def reading_trial(document, seed, size=0):
    """Let the command of step 1 be a state's late reading, and compare it with the proof."""
    rng, model = np.random.default_rng(seed), model_of(document)
    start, plants, _ = random_start(document, rng, size)
    policy = random_policy(document, Ending.CYCLE, rng, start, 3)
    policy.gains[1] = 0
    policy.gains[1, -1, rng.choice(model.problem.measured_indices)] = 1
    policy = replace(policy, lateness=model.lateness)
    resolution = Resolution(
        4, 12 * model.rows, (int(rng.integers(1, 4)),) * len(start.parameters[0])
    )
    proof = Verifier(model).verify(start, policy, resolution)
    bounded = np.isfinite(proof.low[:2]).all()
    return excess_of(model, plants, start, policy, proof, 2, seed) if bounded else None


def slow_drift_trial(seed):
    """Start with a parameter that is well known, and let it drift far after the last stage."""
    drifting = {"a": span(-1, 1, drift=0.005)}
    document = plant({"x": 0.01, "v": 0.01}, ["u"], drifting, {}, ["v", "u + a - 0.5 * v"])
    model, rng = model_of(document), np.random.default_rng(seed)
    start, plants, _ = random_start(document, rng, 0)
    start, plants.parameters = start._replace(parameters=(np.zeros(1),) * 2), np.zeros((RUNS, 1))
    policy = random_policy(document, Ending.CYCLE, rng, start, 3)
    proof = Verifier(model).verify(start, policy, Resolution(1, 30, (1,)), cycle_search(model))
    return excess_of(model, plants, start, policy, proof, 200) if proof.bounded else None


def observer_trial(seed):
    """Observe a plant whose parameter drifts. Its state must lie in the set for that parameter."""
    hidden = {"measured": False, "initial": 0, "min": -9, "max": 9}
    drifting = {"a": span(-1, 1, drift=0.5)}
    document = plant({"x": 0.01, "v": hidden}, ["u"], drifting, {}, ["v", "u + a"])
    model, rng, none = model_of(document), np.random.default_rng(seed), np.zeros((1, 1))
    plants, worst = Plants(document, rng, np.zeros((1, 2)), none, [none]), -np.inf
    observer = StateObserver(model)
    for step in range(12):
        reading = plants.measure(plants.states)[0, :1]
        tick = TickData(reading, 0.0, min(step, 1), none, none, none[0], None, None, None)
        states = observer.observe(tick, *prior(document)).states
        error = plants.states[0] - states.centre_at(plants.parameters[0])
        worst = max(worst, (np.abs(error) - np.abs(states.generators).sum(axis=1)).max())
        plants.advance(none)
    return worst


def too_late_trial(seed):
    """Hand a late sample to a policy that was proved for punctual ones."""
    late = {"latency": span(0.09, 0.09)}
    document = plant({"x": 0, "v": 0}, ["u"], {"a": span(-1, 1)}, {}, ["a", "u"], **late)
    model, rng, none = model_of(document), np.random.default_rng(seed), np.zeros((1, 1))
    plants = Plants(document, rng, np.zeros((1, 2)), shares(rng, (1, 1)), [none])
    verifier, observer, resolution = Verifier(model), StateObserver(model), Resolution(1, 30, (1,))
    gains = np.zeros((5, 1, model.rows))
    gains[1, 0, 0] = 1
    policy = Policy(np.zeros((5, model.rows)), np.zeros((5, 1)), gains, np.zeros(2), Ending.CYCLE)

    def known(states, delay):
        tick = TickData(states[0], delay, 1, none, none, none[0], None, None, ())
        return observer.observe(tick, *prior(document))

    def respond(states):
        nonlocal running
        running = running.shift(verifier, known(states, 0.09), 1, True, resolution)
        return running.command[None]

    first = known(plants.states, 0.0)
    running = RunningPolicy.begin(verifier, verifier.verify(first.start, policy, resolution), first)
    running.passed = True
    plants.advance(none)
    plants.advance(respond, 9)
    # The model holds, so there can be no escape.
    return float(running.escaped)
