"""In any order of events, the plant moves only for a current task, and then it does move."""

from collections import Counter

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from benchmarks.supervision import Trial

SAMPLES = st.sampled_from([1, 2, 6, 25])
THEN = st.sampled_from([0, 1, 5, 35])


class Machine(RuleBasedStateMachine):
    def __init__(self, plant, counts):
        super().__init__()
        self.plant, self.counts, self.trial = plant, counts, None

    @initialize(seed=st.integers(0, 99))
    def start(self, seed):
        self.trial = Trial(self.plant, seed, self.counts)

    @rule(event=st.sampled_from(["set_goal", "withdraw", "send_bad_goal", "reset"]), then=THEN)
    def user(self, event, then):
        getattr(self.trial, event)()
        self.trial.run(then)

    @rule(event=st.sampled_from(["drive", "reactivate", "gap"]), samples=SAMPLES, then=THEN)
    def lasting(self, event, samples, then):
        getattr(self.trial, event)(samples)
        self.trial.run(then)

    @rule(samples=SAMPLES, then=THEN)
    def jump(self, samples, then):
        self.trial.reset()
        self.trial.jump(samples - 1)
        self.trial.run(then)

    @rule(then=THEN)
    def kick(self, then):
        self.trial.kick()
        self.trial.run(then)

    @rule(share=st.sampled_from([0.3, 1.0, 3.0]), seconds=st.sampled_from([-5, 3600]))
    def stamps(self, share, seconds):
        self.trial.late_stamp(share)
        self.trial.stray_stamp(seconds)

    def teardown(self):
        if self.trial is not None:
            try:
                self.trial.reset()
                self.trial.set_goal()
                self.trial.run(140)
            finally:
                self.trial.close()


@pytest.mark.parametrize("plant", ["rover", "arm_ellipsoid"])
def test_the_plant_moves_only_for_a_current_task_and_keeps_its_limits(plant):
    counts = Counter()
    options = settings(
        max_examples=6, stateful_step_count=25, phases=[Phase.generate], report_multiple_bugs=False
    )
    run_state_machine_as_test(lambda: Machine(plant, counts), settings=options)
    assert counts["promises kept"] > 200
    assert all(counts[what] for what in ("steps at rest", "steps at the goal", "jumps noticed"))
