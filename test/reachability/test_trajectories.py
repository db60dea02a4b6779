"""Every trajectory stays inside the verifier's bounds, between samples and for ever."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reach_trials as trials
from support.reach_plants import PLANTS, model_of, plant, span
from support.reach_trials import TOLERANCE

from rampc_ros.core.obstacles import Obstacles
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.prediction import Predictor
from rampc_ros.reachability.schedule import stretches
from rampc_ros.reachability.verifier import Outcome, Resolution, Verifier


def assert_sound(trial, examples):
    """Run a trial on random seeds, of which at least half must give a bound."""
    bounded = []

    @settings(max_examples=examples)
    @given(st.integers(0, 2**32))
    def check(seed):
        if (excess := trial(seed)) is not None:
            bounded.append(seed)
            assert excess <= TOLERANCE

    check()
    assert len(bounded) >= examples / 2


def verified(name, seed=0):
    """Return a verifier, arguments with which a policy passes, and the proof."""
    document, rng = PLANTS[name], np.random.default_rng(seed)
    model = model_of(document)
    start, _, _ = trials.random_start(document, rng, 0.003)
    policy = trials.random_policy(document, trials.ENDINGS[name], rng, start, 5)
    resolution = Resolution(2, 12 * model.rows, (1,) * len(document["parameters"]))
    verifier, arguments = Verifier(model), [start, policy, resolution, trials.cycle_search(model)]
    proof = verifier.verify(*arguments)
    assert proof.passed
    return verifier, arguments, proof


@pytest.mark.parametrize("name", PLANTS)
def test_a_prediction_holds_the_truth(name):
    assert_sound(
        lambda seed: trials.step_trial(PLANTS[name], seed, 0.1 ** (1 + seed % 4), seed % 3 == 0), 16
    )


@pytest.mark.parametrize("name", PLANTS)
def test_a_policy_keeps_its_bounds_far_past_its_last_stage(name):
    assert_sound(lambda seed: trials.policy_trial(name, seed), 6)


@pytest.mark.parametrize("name", ["wheels", "lag", "pendulum", "ramp", "drift", "encoder"])
def test_a_policy_keeps_its_bounds_with_late_measurements(name):
    assert_sound(lambda seed: trials.policy_trial(name, seed, samples=12, late=True), 4)
    assert_sound(lambda seed: trials.reading_trial(PLANTS[name], seed), 6)


@pytest.mark.parametrize("margin", [0.0, 1e6], ids=["first lap", "later lap"])
def test_a_stored_cycle_holds_where_it_is_moved_to(margin):
    assert_sound(lambda seed: trials.stored_cycle_trial(seed, margin), 6)


@pytest.mark.parametrize(("limit", "stored"), [(50, False), (0.1, False), (0.1, True)])
def test_the_bounds_of_a_linear_plant_hold_its_exact_worst_case(limit, stored):
    assert_sound(lambda seed: trials.linear_trial(seed, limit, stored), 30)


@pytest.mark.parametrize(
    "pair",
    [
        ("(a * x + b * y) / (a + cos(x)**2)", "(x - a * y * d) / (a + cos(x)**2)"),
        ("a * b * x * y - a * x", "sin(a * x) * b * y + a * a"),
        ("a * (1 + 3 * abs(2 * x)) * x", "abs(x - y) * b * (x - y) + atan2(a * x, 2 + b * y)"),
        ("sign(a * x) * y", "exp(b * sign(a * x) * y) + max(a * y, x)"),
    ],
)
def test_correlated_expressions_hold_their_values_together(pair):
    assert_sound(lambda seed: trials.pair_trial(*pair, seed), 30)


def test_a_stored_cycle_serves_only_what_it_was_proved_for():
    verifier, (start, policy, *_), proof = verified("slider")
    lower, upper = start.parameters
    along, across = np.eye(verifier.model.rows)[:2]
    assert verifier.holds(
        proof.cycle, replace(policy, centres=policy.centres + along), (lower, upper)
    )
    assert not verifier.holds(proof.cycle, policy, (lower, upper + 1e-9))
    for change in (
        {"centres": policy.centres + across},
        {"inputs": policy.inputs + 1e-9},
        {"gains": policy.gains * 1.001},
        {"noise": policy.noise * 1.001},
        {"lateness": 1e-9},
    ):
        assert not verifier.holds(proof.cycle, replace(policy, **change), (lower, upper))


@pytest.mark.parametrize("name", ["wheels", "encoder", "discrete"])
def test_the_controller_runs_the_policy_that_is_verified(name):
    verifier, (_, policy, *_), _ = verified(name)
    model, rng = verifier.model, np.random.default_rng(0)
    memory = np.zeros(model.rows - len(model.read))
    for step in range(8):
        measured = rng.normal(size=len(model.read))
        expected = trials.answer(model, policy, step, measured[None], memory[None])
        command, memory = policy.act(model, step, measured, memory)
        np.testing.assert_allclose(np.append(command, memory), np.hstack(expected)[0], atol=1e-12)


@pytest.mark.parametrize("name", ["wheels", "lag", "encoder", "discrete"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_number_that_is_not_finite_never_passes(name, bad):
    verifier, arguments, _ = verified(name)
    start, policy = arguments[:2]
    arrays = start.states.table, start.parameters[1], start.commands[1], policy.noise
    entries = [(array, (0,) * array.ndim) for array in arrays]
    entries += [(start.states.table, (-1, -1)), (policy.inputs, (1, 0)), (policy.centres, (1, 0))]
    for array, index in [*entries, (policy.gains, (2, -1, 0))]:
        good, array[index] = array[index], bad
        resolution = arguments[2]
        assert not verifier.verify(start, policy, resolution, arguments[3]).passed, index
        array[index] = good
    assert verifier.verify(*arguments).passed


def test_an_ending_that_does_not_hold_is_refused():
    verifier, (start, policy, *rest), _ = verified("wheels")
    policy.inputs[-1, 0] = 1e-9
    assert verifier.verify(start, policy, *rest).outcome is Outcome.NO_ENDING
    verifier, (start, policy, *rest), _ = verified("slider")
    assert not verifier.verify(start, replace(policy, gains=0 * policy.gains), *rest).bounded
    with pytest.raises(ValueError, match="rest"):
        verifier.verify(start, replace(policy, ending=Ending.REST), *rest)


def test_obstacles_are_cleared_wherever_the_reach_allows_and_never_on_the_way():
    verifier, (_, policy, *_), proof = verified("wheels")
    line = np.linspace(policy.centres[:-1, :2], policy.centres[1:, :2], 400)
    verdicts = []
    for centre in np.random.default_rng(0).uniform(-2, 2, (200, 2)):
        gaps = np.append(np.linalg.norm(line - centre, axis=2).min(axis=0), np.hypot(*centre))
        room = (gaps - proof.reach).min() - 0.1 - 0.2
        verdicts.append(verifier.clears(proof, Obstacles.checked([[*centre, 0.2]], 2)))
        assert gaps.min() > 0.1 + 0.2 if verdicts[-1] else room < 1e-4
    assert 10 < sum(verdicts) < 195
    assert not verifier.clears(proof, Obstacles(np.array([[np.nan, 0]]), np.array([0.2])))


def test_a_time_beyond_one_sample_is_cut_at_every_change_of_command():
    problem = model_of(PLANTS["wheels"]).problem
    parts = stretches(problem, (0.25, 0.25), until=0.18)
    assert [(round(part.seconds, 9), part.older) for part in parts] == [
        (0.05, 3),
        (0.1, 2),
        (0.03, 1),
    ]


@pytest.mark.parametrize(("name", "seconds"), [("wheels", 1e9), ("drift", 0.11)])
def test_a_measurement_that_is_far_too_late_has_no_bound(name, seconds):
    verifier, (start, *_), _ = verified(name)
    assert Predictor(verifier.model).after(*start[:3], -0.02) is not None
    assert Predictor(verifier.model).after(*start[:3], -seconds) is None


def test_a_state_of_a_discrete_model_is_symmetric_however_its_sum_is_written():
    assert model_of(PLANTS["discrete lag"]).symmetric[:2].tolist() == [True, False]


def test_the_largest_problem_that_a_file_may_state_is_bounded():
    equations = [
        f"u{i % 20} - a{i % 30} * x{i} + 0.3 * sin(x{(i + 1) % 50}) + d{i} + d{i + 50} * x{i}"
        f" + d{i + 100} + d{(i + 1) % 50 + 100} + d{i + 150} + d{(i + 7) % 50 + 150}"
        for i in range(50)
    ]
    hidden = {"measured": False, "initial": span(-1, 1)}
    document = plant(
        {f"x{i}": 0.01 if i else hidden for i in range(50)},
        [f"u{i}" for i in range(20)],
        {f"a{i}": span(0.9, 1.1, drift=0.01) for i in range(30)},
        {f"d{i}": span(-0.01, 0.01) for i in range(200)},
        equations,
        latency=span(1.95, 2.0),
    )
    model, rng = model_of(document), np.random.default_rng(0)
    start, plants, _ = trials.random_start(document, rng, 1e-4, columns=2 * model.most_columns - 1)
    policy = trials.random_policy(document, Ending.CYCLE, rng, start, 3)
    resolution = Resolution(1, model.most_columns, (1,) * 30)
    proof = Verifier(model).verify(start, policy, resolution)
    assert (model.rows, proof.outcome) == (500, Outcome.NO_ENDING)
    assert trials.excess_of(model, plants, start, policy, proof, 2) <= TOLERANCE
    assert trials.step_trial(document, 0, 1e-3) <= TOLERANCE
