"""A water heater with a forecast room temperature and a price, and trials of stage-wise bounds."""

from dataclasses import replace

import numpy as np
from support import reach_trials as trials
from support.judge import Plants, between, shares
from support.reach_plants import PLANTS, model_of, plant, span

from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Resolution, Verifier

BOILER = {
    "name": "boiler",
    "sample_time": 1,
    "horizon": 12,
    "states": {"water": span(40, 70, weight=0, noise=0.02)},
    "inputs": {"power": span(0, 10, weight=0, safe=0)},
    "parameters": {"loss": span(0.08, 0.12)},
    "disturbances": {
        "room": span(10, 30, forecast_error="0.3 + 0.05 * t"),
        "price": span(0, 1, forecast_error=0),
    },
    "derivatives": {"water": "0.8 * power - loss * (water - room)"},
    "cost": "price * power",
    "simulation": {
        "steps": 60,
        "initial_state": {"water": 55},
        "true_parameters": {"loss": 0.09},
        "true_disturbances": {
            "room": "20 + 8 * sin(t / 7)",
            "price": "0.5 + 0.4 * sign(sin(2 * pi * (t + 0.5) / 16))",
        },
    },
}

_FORECAST = {
    "disturbances": {"d": span(-1, 1, forecast_error=0)},
    "constraints": ["a * v + d <= 40", "a * u * d + v <= 40"],
}
FORECAST_PLANTS = {name: PLANTS[name] | _FORECAST for name in ("pendulum", "encoder", "discrete")}
_DAMPED = "0.3 * u - a * sin(q) - 3 * v + d"
# These have ramps, drift, a forecast and uncertain constraints at once.
_ALL_TERMS = _FORECAST | {
    "inputs": PLANTS["ramp"]["inputs"],
    "parameters": {"a": span(0.8, 1.2, drift=0.01)},
    "disturbances": {"d": span(-0.2, 0.2, forecast_error=0)},
}
COMBINED = {name: PLANTS[name] | _ALL_TERMS for name in ("coupled", "encoder", "charger")}
COMBINED["encoder"] |= {"latency": span(0.01, 0.01), "derivatives": {"q": "v", "v": _DAMPED}}
_DRIFTING = {"a": span(0.8, 1.2, drift=0.01)}
_PARKED = plant({"x": 0}, ["u"], _DRIFTING, {}, ["a * u"], constraints=["x - a <= 40"])


class _ForecastPlants(Plants):
    """Plants whose disturbances keep to each sample's bounds, and after those to their limits."""

    def follow(self, rng, rows):
        self._rng, self._rows, self._limits = rng, iter(rows), self._ranges["disturbances"]

    def advance(self, *arguments):
        self._ranges["disturbances"] = next(self._rows, self._limits)
        self._acting = self.parameters
        return super().advance(*arguments)

    def evaluate(self, expressions, *vectors):
        if len(vectors) == 2:
            lower, upper = self._ranges["disturbances"]
            pushes = between(lower, upper, shares(self._rng, (trials.RUNS, len(lower))))
            vectors = (*vectors, self._acting, pushes)
        return super().evaluate(expressions, *vectors)


def _excess(document, rng, start, plants, policy, samples, correlated=False):
    model = model_of(document)
    resolution = Resolution(2, 12 * model.rows, (1,), correlated)
    proof = Verifier(model).verify(start, policy, resolution, trials.cycle_search(model))
    plants.__class__ = _ForecastPlants
    # The ending must hold for the whole of the limits, whatever was forecast for its samples.
    plants.follow(rng, list(zip(*start.disturbances or (), strict=True))[: len(policy.inputs) - 1])
    return trials.excess_of(model, plants, start, policy, proof, samples) if proof.bounded else None


def forecast_trial(name, seed, samples=25):
    """Verify a random policy under narrow bounds that leap from sample to sample, and run it."""
    document, rng = FORECAST_PLANTS[name], np.random.default_rng(seed)
    start, plants, _ = trials.random_start(document, rng, 0.003)
    policy = trials.random_policy(document, Ending.CYCLE, rng, start, int(rng.integers(2, 8)))
    lower = rng.uniform(-1, 0.9, (rng.integers(1, 10), 1))
    start = start._replace(disturbances=(lower, lower + rng.uniform(0, 0.1, lower.shape)))
    return _excess(document, rng, start, plants, policy, samples)


def combined_trial(name, seed, samples=25):
    """Verify a policy that reads late measurements of such a plant, with shared remainders."""
    document, rng = COMBINED[name], np.random.default_rng(seed)
    start, plants, _ = trials.random_start(document, rng, 0.003)
    policy = trials.random_policy(document, trials.ENDINGS[name], rng, start, 5)
    policy = replace(policy, lateness=model_of(document).lateness)
    lower = rng.uniform(-0.2, 0.18, (4, 1))
    start = start._replace(disturbances=(lower, lower + 0.02))
    return _excess(document, rng, start, plants, policy, samples, correlated=True)


def parked_trial(seed):
    """Park a plant at a place that depends on a parameter, which then drifts on."""
    rng = np.random.default_rng(seed)
    start, plants, _ = trials.random_start(_PARKED, rng, 0)
    policy = trials.random_policy(_PARKED, Ending.REST, rng, start, 2)
    policy.inputs[0] = 10
    return _excess(_PARKED, rng, start, plants, policy, 45)
