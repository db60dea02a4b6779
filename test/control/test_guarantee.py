"""Whatever happens around the controller, a step that says guaranteed is true of the real plant.

The plant is a turntable on a cable, so that its turn matters, and its sensor wraps. It is solved
exactly here, by code that shares nothing with the package.
"""

import math
import queue
from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    rule,
    run_state_machine_as_test,
)
from scipy.linalg import expm

import rampc_ros as rampc
from rampc_ros import Reason
from rampc_ros.control.runtime.bounds_inbox import BoundsInbox
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.runtime.timing import Timing
from rampc_ros.signals.clock import SampleClock
from rampc_ros.signals.estimator_feed import EstimatorFeed

MS = 1_000_000
PERIOD = 100 * MS
NOISE, PUSH, LIMITS = np.array([1e-3, 2e-3]), 0.05, np.array([9.0, 8.0])
LATENCIES = {"sum": (0, 4), "zonotope": (110, 130)}  # ms


@cache
def design_for(tube):
    least, most = LATENCIES[tube]
    return rampc.synthesize(
        {
            "sample_time": 0.1,
            "horizon": 12,
            "latency": {"min": least / 1e3, "max": most / 1e3},
            "states": {
                "q": {"min": -9, "max": 9, "weight": 1, "angle": True, "noise": NOISE[0]},
                "w": {"min": -8, "max": 8, "weight": 0.02, "noise": NOISE[1]},
            },
            "inputs": {"u": {"min": -20, "max": 20, "weight": 1e-3, "safe": 0}},
            "parameters": {"load": {"min": -1, "max": 1}},
            "disturbances": {"push": {"min": -PUSH, "max": PUSH}},
            "derivatives": {"q": "w", "w": "u - 0.3 * q - 2 * w + load + push"},
            "setpoint": {"q": 8.9},
            "design": {"tube": tube},
        }
    )


@cache
def flow(nanoseconds):
    return expm(np.array([[0, 1, 0], [-0.3, -2, 1], [0, 0, 0]]) * nanoseconds / 1e9)[:2]


def guesses_turn(step):
    return any(objection.reason is rampc.Reason.TURN_UNKNOWN for objection in step.reasons)


class Turntable:
    """Each command acts from its own time on, and none overtakes another."""

    def __init__(self, load, seed):
        self.load, self.rng, self.x = load, np.random.default_rng(seed), np.array([2.5, 0.0])
        self.time, self.u, self.coming = 10 * PERIOD, 0.0, []
        self.on_applied = lambda stamp, u: None

    def command(self, u, acts_at):
        self.coming.append((max([acts_at, self.time, *(time for time, _ in self.coming)]), u))

    def run_to(self, end):
        while True:
            arrives = bool(self.coming) and self.coming[0][0] <= end
            until = self.coming[0][0] if arrives else end
            force = self.u + self.load + PUSH * self.rng.choice([-1, 1])
            self.x, self.time = flow(until - self.time) @ [*self.x, force], until
            if not arrives:
                return
            self.u = self.coming.pop(0)[1]
            self.on_applied(self.time, self.u)

    def measure(self, wrapped):
        q, w = self.x + NOISE * self.rng.choice([-1, 1], 2)
        return np.array([math.remainder(q, math.tau) if wrapped else q, w])


class Program:
    """The Python API, used as its documentation says."""

    def __init__(self, design, plant):
        self.design, self.plant, self.applied = design, plant, None
        self.restart()

    def restart(self):
        self.controller, self.knows_turn = rampc.AdaptiveController(self.design), False

    def answer(self, instant, lateness):
        delay = (self.plant.time - instant) / 1e9
        step = self.controller.step(self.plant.measure(self.knows_turn), self.applied, delay=delay)
        self.knows_turn, self.applied = True, None
        return step, self.plant.time

    def overridden(self, u):
        self.applied = [u]

    def interrupt(self):
        self.controller.forget_state()
        self.knows_turn = False

    stop = interrupt

    def reset(self, variant):
        self.controller.reset(plant_runs_on=variant)

    def aim(self, q):
        self.controller.set_setpoint({"q": q})

    def close(self):
        pass


class Nodes:
    """All of the two nodes that needs no ROS, on the plant's clock."""

    sim_time = True

    def __init__(self, design, plant):
        self.design, self.plant, self.problem = design, plant, design.problem
        self.feed = EstimatorFeed(self.problem, rampc.Estimator(self.problem), input_delay=0.0)
        self.reports, self.loop, self.epoch, self.clock = queue.SimpleQueue(), None, 0, 0
        # The actuator takes the least latency, so that no command is held back.
        self.timing = Timing.of(self.problem, self.problem.latency_min)
        self.hears_states = True
        plant.on_applied = self.hear_applied
        self.restart()

    def now(self):
        return self.clock

    sent_by = now

    def clock_step(self):
        return 0

    def delivered(self):
        return True

    def send(self, values, stamp, number):
        pass

    def report(self, report):
        self.reports.put(report)

    def warn(self, subject, text):
        self.reports.put(text)

    def restart(self):
        self.close()
        self.loop = DeadlineLoop(self.design, self, self.timing, echoed=True)
        self.loop.start()
        self.inbox, self.knows_turn = BoundsInbox(self.problem), False
        self.samples = SampleClock(0.1, self.problem.latency)
        self.publish(self.plant.time - PERIOD, self.feed.estimator.bounds)

    def publish(self, stamp, bounds):
        header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=stamp))
        message = SimpleNamespace(
            **{name: getattr(bounds, name) for name in ("parameter_min", "parameter_max")},
            parameter_estimate=bounds.parameter_estimate,
            consistent=bounds.consistent,
            contradictions=self.feed.estimator.contradictions,
            header=header,
            model_hash=self.problem.model_hash,
            names=["load"],
            epoch=self.epoch,
            ball=(),
            unproved=not bounds.proved,
        )
        if self.inbox.receive(message):
            self.loop.reset()
        if self.inbox.contradicted:
            self.loop.mark_contradicted()

    def hear_applied(self, stamp, u):
        self.loop.hear_applied(stamp, np.array([u]))
        for update in self.feed.add_input(stamp, np.array([u])):
            self.publish(update.sample.instant, update.bounds)

    def answer(self, instant, lateness):
        stamp, state = self.plant.time, self.plant.measure(self.knows_turn)
        for update in self.feed.add_state(stamp, state) if self.hears_states else ():
            self.publish(update.sample.instant, update.bounds)
        self.clock, self.knows_turn = stamp + lateness, True
        if (sample := self.samples.offer(stamp)) is None:
            return None, 0
        self.loop.tick(sample, 0, state, *self.inbox.take(sample))
        report = self.reports.get(timeout=20)
        if not guesses_turn(report.step):
            self.feed.add_known_turns(sample.instant, report.state)
        return report.step, self.clock + round(self.problem.latency_min * 1e9)

    def overridden(self, u):
        pass

    def interrupt(self):
        pass

    def stop(self):
        self.loop.stop(np.zeros(1))
        self.samples = SampleClock(0.1, self.problem.latency)

    def reset(self, variant):
        self.epoch += 1
        self.feed.reset()
        self.publish(self.plant.time - PERIOD, self.feed.estimator.bounds)

    def aim(self, q):
        with self.loop.lock:
            self.loop.supervisor.set_setpoint({"q": q})

    def close(self):
        if self.loop is not None:
            self.loop.close()


class Machine(RuleBasedStateMachine):
    def __init__(self, front, tube, seen):
        super().__init__()
        self.make_front, self.design, self.seen = front, design_for(tube), seen
        self.least, self.most = (ms * MS for ms in LATENCIES[tube])
        self.front = self.promise = None
        self.contradicted = self.wrong_turn = False
        self.starting, self.foreign_until = True, 0

    @initialize(load=st.sampled_from([-1.0, 0.3, 1.0]), seed=st.integers(0, 99))
    def start(self, load, seed):
        self.plant = Turntable(load, seed)
        self.front = self.make_front(self.design, self.plant)
        self.run(3)

    def sample(self, delay=0, lateness=0, override=None, event="plain"):
        plant, instant, truth = self.plant, self.plant.time, self.plant.x.copy()
        plant.run_to(instant + (0 if self.starting else delay))
        step, earliest = self.front.answer(instant, lateness)
        self.starting = False
        if step is None:
            # After a long silence, the node waits for a second state to confirm the time.
            plant.run_to(instant + PERIOD)
            return
        self.check(step, truth, event)
        late = earliest > instant + self.most
        assert not (late and step.guaranteed)
        acts_at = max(earliest, instant + plant.rng.choice([self.least, self.most]))
        plant.command(step.input[0] if override is None else override, acts_at)
        if override is not None:
            self.front.overridden(override)
        self.promise = step if step.guaranteed and override is None and self.punctual else None
        plant.run_to(instant + PERIOD)

    @property
    def punctual(self):
        """Whether the commands still in flight are the controller's own."""
        return self.plant.time >= self.foreign_until

    def check(self, step, truth, event):
        if self.promise is not None:
            assert (self.promise.tube_min[1] <= truth).all()
            assert (truth <= self.promise.tube_max[1]).all()
            assert step.status != "lost" or event != "plain"
            self.seen["promises kept"] += 1
        self.wrong_turn = abs(step.state_estimate[0] - truth[0]) > math.pi
        if step.reason_code is Reason.TURN_UNKNOWN or step.guaranteed:
            assert guesses_turn(step) != step.guaranteed
        if step.reason_code is Reason.CONTRADICTED:
            assert self.contradicted is not False, step.reason
            self.contradicted = True
        assert not (self.contradicted and step.guaranteed)
        if step.guaranteed:
            assert (np.abs(truth) <= LIMITS).all()
            assert (step.state_min - 1e-9 <= truth).all() and (truth <= step.state_max + 1e-9).all()
            assert step.parameter_min[0] <= self.plant.load <= step.parameter_max[0]
        self.seen["guaranteed" if step.guaranteed else step.reason_code] += 1

    @rule(count=st.integers(1, 12))
    def run(self, count):
        for _ in range(count):
            self.sample()

    @rule(q=st.sampled_from([-12.0, -3.0, 5.0, 12.0]))
    def aim(self, q):
        self.front.aim(q)
        self.run(6)

    @rule(delay=st.sampled_from([MS, 4 * MS, 30 * MS]))
    def late_sample(self, delay):
        self.sample(delay=delay, event="late")
        self.sample(event="late")

    @rule(lateness=st.sampled_from([3 * MS, 60 * MS, 150 * MS]))
    def late_command(self, lateness):
        self.sample(lateness=lateness, event="late")
        self.sample(event="late")

    @rule(u=st.sampled_from([-60.0, -20.0, 5.0, 60.0]), count=st.integers(1, 8))
    def override(self, u, count):
        for _ in range(count):
            # A node cannot know of an override before it has acted.
            self.foreign_until = self.plant.time + self.most + 1
            self.sample(override=u, event="override")

    @rule(samples=st.sampled_from([1, 3, 20]), stop=st.booleans())
    def gap(self, samples, stop):
        (self.front.stop if stop else self.front.interrupt)()
        if stop:
            self.plant.command(0.0, self.plant.time + self.least)
        self.promise, self.starting = None, self.starting or stop
        self.plant.run_to(self.plant.time + samples * PERIOD)
        self.sample(event="gap")

    @rule(count=st.sampled_from([2, 15]))
    def estimator_misses_states(self, count):
        self.front.hears_states = False
        self.run(count)
        self.front.hears_states = True

    @rule()
    def unmodelled_kick(self):
        self.plant.x[1] -= math.copysign(4, self.plant.x[1])
        # The estimator may report this later, or never if it skips the sample.
        self.promise, self.contradicted = None, self.contradicted or None
        self.run(5)

    @rule(variant=st.booleans())
    def reset(self, variant):
        # A reset confirms the turn, so a user who sees a wrong one starts afresh.
        if self.wrong_turn:
            self.restart()
        self.front.reset(variant)
        self.promise, self.contradicted = None, False
        self.sample(event="reset")

    @rule()
    def restart(self):
        self.plant.command(0.0, self.plant.time + self.least)
        self.plant.run_to(self.plant.time + 2 * PERIOD)
        self.front.restart()
        self.promise, self.starting = None, True
        self.contradicted = self.contradicted and None
        self.sample(event="restart")

    def teardown(self):
        if self.front is not None:
            self.front.close()


@pytest.mark.parametrize("tube", list(LATENCIES))
@pytest.mark.parametrize("front", [Program, Nodes])
def test_no_mixture_of_events_makes_a_guarantee_false(front, tube):
    seen = Counter()
    options = settings(
        max_examples=8, stateful_step_count=20, phases=[Phase.generate], report_multiple_bugs=False
    )
    run_state_machine_as_test(lambda: Machine(front, tube, seen), settings=options)
    assert seen["promises kept"] > 100
    assert all(seen[reason] for reason in (Reason.CONTRADICTED, Reason.TURN_UNKNOWN))
