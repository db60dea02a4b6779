"""Learning with the verifier never excludes the true parameters, and does narrow their bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.judge import GRID, Plants, between, column, shares
from support.reach_plants import PLANTS, model_of, plant, span
from support.reach_trials import prior

from rampc_ros.estimation.enclosure import EnclosureEvidence
from rampc_ros.estimation.evidence import Transition
from rampc_ros.estimation.learner import Learner

_LOAD = {"d": span(-0.01, 0.01)}
#: Over the whole of each prior, the enclosure of a divisor holds zero or says nothing.
WIDE = {
    "determinant": plant(
        {"x": 0.001}, ["u"], {"a": span(0, 2)}, _LOAD, ["u / ((a + 1) * (a + 0.3) - a**2) - x + d"]
    ),
    "divisor": plant({"x": 0.001}, ["u"], {"a": span(0.05, 5)}, _LOAD, ["(u - x) / a + d"]),
    "two": plant(
        {"x": 0.001, "y": 0.001},
        ["u"],
        {"a": span(0.2, 3), "b": span(0, 2)},
        _LOAD,
        ["u / a - x + d", "u / ((b + 1) * (b + 0.3) - b**2) - y"],
    ),
}
DOCUMENTS = PLANTS | WIDE
DOCUMENTS["drifting encoder"] = PLANTS["encoder"] | {
    "parameters": {"a": span(0.5, 1.5, drift=0.02)}
}


def learn(document, seed, late=False, error=0.0):
    """Check each slab of a random run. Return how many findings there were, and the learner.

    Args:
        late: Whether measurements are made up to the least latency after their instants.
        error: Is added to the last measurement, whose slabs are then not checked.
    """
    problem, rng = model_of(document).problem, np.random.default_rng(seed)
    evidence, (lower, upper) = EnclosureEvidence(problem), prior(document)
    learner, measured = (
        Learner(problem, evidence.slabs_per_sample),
        column(document, "states", "measured", 1) > 0,
    )
    commands = rng.uniform(-2, 2, (problem.commands_in_flight + 1, len(document["inputs"])))
    state, truth = (
        rng.uniform(-0.4, 0.4, (1, len(measured))),
        between(lower, upper, shares(rng, (1, len(lower)))),
    )
    plants = Plants(document, rng, state, truth, commands[:, None])
    most = round(problem.latency_min / problem.sample_time * GRID) if late else 0
    before, findings = None, 0
    for sample in range(30):
        command, truth, steps = (
            rng.uniform(-2, 2, commands.shape[1]),
            plants.parameters[0],
            rng.integers(most + 1),
        )
        reading = plants.measure(plants.advance(command[None])[steps])[0, measured]
        reading, delay = reading + error * (sample == 29), steps * problem.sample_time / GRID
        if before is not None:
            transition = Transition(
                before[0], reading, before[1], delay, commands, commands, sample > 1
            )
            if (finding := evidence.examine(transition, learner.bounds)) is None:
                learner.skip()
            else:
                slabs, findings = finding.slabs, findings + 1
                beyond = np.abs(slabs[:, :-2] @ before[2] - slabs[:, -2]) - slabs[:, -1]
                assert error or beyond.max() <= 1e-6
                learner.learn(slabs, finding.estimate)
        before, commands = (reading, delay, truth), np.vstack([command, commands[:-1]])
    return findings, learner


def share_left(document, learner):
    lower, upper = prior(document)
    return (learner.bounds.parameter_max - learner.bounds.parameter_min) / (upper - lower)


@pytest.mark.parametrize(
    ("name", "late"),
    [(name, False) for name in DOCUMENTS if name != "spring"]
    + [(name, True) for name in ("wheels", "lag", "drift", "encoder", "drifting encoder")],
)
def test_no_slab_excludes_the_truth(name, late):
    findings, left = [], []

    @settings(max_examples=5)
    @given(st.integers(0, 2**32))
    def check(seed):
        count, learner = learn(DOCUMENTS[name], seed, late)
        assert not learner.contradictions
        findings.append(count)
        left.append(share_left(DOCUMENTS[name], learner).min())

    check()
    assert sum(findings) >= 120
    assert min(left) < 0.9


@pytest.mark.parametrize("name", WIDE)
@pytest.mark.parametrize("seed", range(4))
def test_a_wide_prior_is_narrowed(name, seed):
    assert share_left(WIDE[name], learn(WIDE[name], seed)[1]).max() < 0.2


@pytest.mark.parametrize("name", ["pendulum", "encoder", "determinant"])
def test_a_measurement_that_no_parameters_explain_is_a_contradiction(name):
    assert learn(DOCUMENTS[name], 0, error=1.0)[1].contradictions == 1
