"""A proof may pause or end between pieces, but it passes only if every piece was verified."""

from dataclasses import replace

import numpy as np
import pytest
from support import reach_trials as trials
from support.reach_plants import PLANTS, model_of

from rampc_ros.reachability.pieces import Effort, finished
from rampc_ros.reachability.policy import Ending
from rampc_ros.reachability.verifier import Resolution, Verifier


@pytest.fixture
def task():
    """A verifier, and the arguments with which a policy passes on six pieces."""
    document, rng = PLANTS["slider"], np.random.default_rng(0)
    model, start = model_of(document), trials.random_start(document, rng, 0.003)[0]
    policy = trials.random_policy(document, Ending.CYCLE, rng, start, 5)
    start = start._replace(parameters=trials.prior(document))
    return Verifier(model), start, policy, Resolution(1, 30, (6,)), trials.cycle_search(model)


def test_other_checks_in_the_pauses_of_a_proof_do_not_change_it(task):
    verifier, start, policy, *rest = task
    whole = verifier.verify(start, policy, *rest)
    steps = verifier.proving(start, policy, *rest, None, Effort.UNTIL_FAILURE)
    for left in (5, 4, 3):
        assert next(steps) == left
        verifier.verify(start, replace(policy, inputs=policy.inputs + 0.1), *rest)
    paused = finished(steps)
    assert whole.passed and paused.passed and paused.work == whole.work
    assert (paused.low == whole.low).all() and (paused.high == whole.high).all()


def test_an_estimate_proves_nothing_and_leaves_no_cycle(task):
    verifier, *arguments = task
    proof = finished(verifier.proving(*arguments, None, Effort.ESTIMATE))
    assert proof.ends and not (proof.passed or proof.bounded or proof.cycle)


def test_a_policy_that_crosses_a_limit_fails_on_the_hardest_pieces_alone(task):
    verifier, start, policy, *rest = task
    policy.inputs[0] = 1.1 * verifier.model.problem.inputs.upper
    whole = verifier.verify(start, policy, *rest)
    short = finished(verifier.proving(start, policy, *rest, None, Effort.UNTIL_FAILURE))
    assert whole.bounded and not (whole.passed or short.passed or short.bounded)
    assert short.steps < whole.steps / 2


def test_a_cycle_that_keeps_its_limits_is_followed_further_only_for_a_margin(task):
    verifier, start, policy, resolution, search = task
    quick, narrow = (
        verifier.verify(start, policy, resolution, search._replace(margin=margin))
        for margin in (0.0, 1e6)
    )
    assert quick.passed and narrow.passed and quick.steps < narrow.steps
    assert (narrow.high - narrow.low)[-1, 0] < (quick.high - quick.low)[-1, 0]


@pytest.mark.parametrize("constrained", [False, True])
def test_a_stored_cycle_serves_with_its_first_lap_where_no_limit_can_be_near(task, constrained):
    verifier, start, policy, resolution, search = task
    if not constrained:
        verifier = Verifier(model_of({**PLANTS["slider"], "constraints": []}))

    def verified(margin, known=None):
        return verifier.verify(start, policy, resolution, search._replace(margin=margin), known)

    quick, narrow = verified(0.0), verified(1e6)
    entered = verified(0.0, narrow.cycle)
    assert entered.cycle is narrow.cycle
    assert (entered.steps < verified(1e6, narrow.cycle).steps) != constrained
    expected = narrow if constrained else quick
    np.testing.assert_allclose(entered.high[-1, :3], expected.high[-1, :3], atol=0.01)
