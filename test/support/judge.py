"""Run many trajectories of a problem's text in NumPy, with none of the package's code."""

from functools import cache

import numpy as np

#: The steps of integration in a sample. Latencies and delays are whole numbers of them.
GRID = 10
_SAME = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign"]
FUNCTIONS = {name: getattr(np, name) for name in _SAME} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
}


def column(document, section, key, default=0.0):
    """Return one key of each entry of a section."""
    return np.array(
        [entry.get(key, default) for entry in document.get(section, {}).values()], float
    )


def shares(rng, shape):
    """Return numbers in [-1, 1], most of which are at an end."""
    return np.clip(3 * rng.uniform(-1, 1, shape), -1, 1)


def between(lower, upper, share):
    return np.clip((lower + upper) / 2 + share * (upper - lower) / 2, lower, upper)


class Signal:
    """Shares that each run holds for ever, changes now and then, or changes all the time."""

    def __init__(self, rng, runs, size, chances=(0, 0, 0.01, 0.1, 0.2, 1)):
        self._rng, self._value = rng, shares(rng, (runs, size))
        self._chance = rng.choice(chances, (runs, 1))

    def __call__(self):
        changes = self._rng.random(self._value.shape) < self._chance
        self._value = np.where(changes, shares(self._rng, changes.shape), self._value)
        return self._value


class Plants:
    """Copies of one plant, each with its own parameters, disturbances, noise and latency.

    Arrays have a row for each copy. ``commands`` starts with the newest.
    """

    def __init__(self, document, rng, states, parameters, commands):
        self.document, self.states, self.parameters = document, states, parameters
        self.commands, self._runs = list(commands), len(states)
        self.continuous = "derivatives" in document
        texts = document["derivatives" if self.continuous else "next_state"]
        self._equations = [compile(texts[name], name, "eval") for name in document["states"]]
        sections = "states", "inputs", "parameters", "disturbances"
        self._names = [name for section in sections for name in document.get(section, {})]
        self._ranges = {
            s: (column(document, s, "min"), column(document, s, "max")) for s in sections
        }
        sizes = [states.shape[1], parameters.shape[1], len(self._ranges["disturbances"][0]), 1]
        self._noise, self._drift, self._pushes, self._lateness = (
            Signal(rng, self._runs, size) for size in sizes
        )
        latency, step = (
            document.get("latency", {"min": 0, "max": 0}),
            document["sample_time"] / GRID,
        )
        self._latency = round(latency["min"] / step), round(latency["max"] / step)
        self._delays = [self._delay() for _ in commands]
        # Over how many steps each run's drive ramps each input to a new command.
        entries = document["inputs"].values()
        ramps = [self.continuous and "max_rate" in u and u.get("ramps", True) for u in entries]
        self._ramp = rng.choice([1, 3, GRID, GRID], (self._runs, len(ramps))) if any(ramps) else 1
        self._ramp = np.where(ramps, self._ramp, 1)

    def evaluate(self, expressions, *vectors):
        values = zip(self._names, (row for vector in vectors for row in vector.T), strict=False)
        scope, results = FUNCTIONS | dict(values), np.empty((self._runs, len(expressions)))
        for index, expression in enumerate(expressions):
            results[:, index] = eval(expression, scope)
        return results

    def measure(self, states):
        return states + self._noise() * column(self.document, "states", "noise")

    def advance(self, command, late=0):
        """Send a command, and return the states at each step of the sample, both ends included.

        Args:
            command: The command, or a function that makes it from the states ``late`` steps on.
        """
        self.commands.insert(0, self.commands[0])
        self._delays.insert(0, np.maximum(self._delay(), late))
        del self.commands[23:], self._delays[23:]
        path, arrived = [self.states], cache(self._arrived)
        for step in range(GRID) if self.continuous else [GRID - 1]:
            if len(path) == late + 1:
                self.commands[0] = command(path[-1]) if callable(command) else command
            recent = range(self._ramp.max())
            acting = sum(arrived(step - ago) * (ago < self._ramp) for ago in recent)
            push = between(*self._ranges["disturbances"], self._pushes())
            path.append(self._moved(path[-1], acting / self._ramp, self.parameters, push))
        lower, upper = self._ranges["parameters"]
        drift = np.minimum(column(self.document, "parameters", "drift"), upper - lower)
        self.parameters = np.clip(self.parameters + drift * self._drift(), lower, upper)
        self.states = path[-1]
        return np.array(path)

    def _arrived(self, step):
        """Return the newest command that has arrived by a step of this sample."""
        newest = self.commands[-1]
        for age in reversed(range(min(len(self.commands), (self._latency[1] - step) // GRID + 2))):
            newest = np.where(self._delays[age] <= age * GRID + step, self.commands[age], newest)
        return newest

    def _delay(self):
        return np.round(between(*self._latency, self._lateness()))

    def _moved(self, x, *held):
        a, h = self.evaluate(self._equations, x, *held), self.document["sample_time"] / GRID
        if not self.continuous:
            return a
        b = self.evaluate(self._equations, x + h / 2 * a, *held)
        c = self.evaluate(self._equations, x + h / 2 * b, *held)
        d = self.evaluate(self._equations, x + h * c, *held)
        return x + h / 6 * (a + 2 * b + 2 * c + d)
