"""Put the supervisor through random events, and check that the plant moves only when it may.

    python -m benchmarks.supervision --steps 1000000

A `Trial` runs what the two nodes run, on a clock of its own and without ROS. It keeps its own
account of whether a task is current, and of whether the guarantee's assumptions hold.
"""

from __future__ import annotations

import argparse
import math
import queue
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

import rampc_ros as rampc
from benchmarks.small_plants import PLANTS, Numbers
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.runtime.records import Report
from rampc_ros.control.runtime.timing import Timing
from rampc_ros.core.arrays import Array
from rampc_ros.signals.clock import SECOND, SampleClock
from rampc_ros.signals.estimator_feed import EstimatorFeed

_PERIOD = SECOND // 10
# Control stops after so many samples without a state, and a command counts for so many seconds.
_STATE_TIMEOUT, _COMMAND_TIMEOUT = 4, 0.35
# So many undisturbed samples bring a plant to rest, and so many take it to any target.
_TO_REST, _TO_ARRIVE = 30, 130
_EVENTS_IN_A_TRIAL, _SEEDS_PER_PLANT = 40, 10_000
_ROUND_OFF = 1e-7


@cache
def _design(name: str) -> rampc.Design:
    return rampc.synthesize(PLANTS[name].problem)


class Trial:
    """One plant under control. Its events raise an AssertionError if they show a fault.

    Attributes:
        counts: How many steps there were, and how often each property was put to the test.
    """

    sim_time = True

    def __init__(self, name: str, seed: int, counts: Counter[str]) -> None:
        self.counts, self._plant, self._random = counts, PLANTS[name], np.random.default_rng(seed)
        design = _design(name)
        self._problem = problem = design.problem
        self._placed = [problem.states.names.index(name) for name in self._plant.places]
        self._ranges = np.ptp(list(self._plant.places.values()), axis=1)
        self._noise = np.array([state.noise for state in problem.states])
        self._steps = np.array([entry.max_rate for entry in problem.inputs]) * problem.sample_time
        self._latency = round(problem.latency * SECOND)
        self._truth = self._corner(problem.parameters.lower, problem.parameters.upper)
        self._x: list[float] = [0.0] * len(problem.states)
        self._u = self._sent = np.zeros(len(problem.inputs))
        self._time = self._instant = 100 * _PERIOD
        self._reports: queue.SimpleQueue[Report | str] = queue.SimpleQueue()
        self._loop = DeadlineLoop(design, self, Timing.of(problem), safe_input=self._u)
        self._loop.start()
        self._feed = EstimatorFeed(problem, design.estimator(), input_delay=problem.latency)
        self._samples = SampleClock(problem.sample_time, problem.latency)
        # What the plant is asked for, and what a reset would bring back.
        self._goal: list[float] | None = [problem.setpoint[name] for name in self._plant.places]
        self._suspended: list[float] | None = None
        self._command: tuple[Array, int] | None = None
        self._halted = False
        # Whether the plant was tampered with since the last reset, and whether the last step's
        # guarantee binds the next one.
        self._tampered = self._promised = False
        self._undisturbed = 0
        self._rested_at: Array | None = None

    def close(self) -> None:
        self._loop.close()

    def run(self, samples: int) -> None:
        for _ in range(samples):
            self._sample()

    def set_goal(self) -> None:
        goal = [self._random.uniform(*ends) for ends in self._plant.places.values()]
        self._loop.supervisor.set_setpoint(dict(zip(self._plant.places, goal, strict=True)))
        self._change_task(goal)
        self._halted = False

    def withdraw(self) -> None:
        self._loop.supervisor.stop()
        self._change_task(None)

    def send_bad_goal(self) -> None:
        with suppress(rampc.InputError):
            self._loop.supervisor.set_setpoint(dict.fromkeys(self._plant.places, math.nan))
        self._change_task(None)

    def drive(self, samples: int) -> None:
        """Offer one command at each sample, and then fall silent."""
        inputs = self._problem.inputs
        command = self._random.uniform(inputs.lower, inputs.upper)
        for _ in range(samples):
            self._loop.supervisor.offer_command(command, self._instant / SECOND, _COMMAND_TIMEOUT)
            if self._goal is None:
                self._command = command, self._instant
            self._sample()

    def reactivate(self, samples: int) -> None:
        self._loop.supervisor.deactivate()
        self._change_task(None)
        self._stop_control()
        self._miss(samples)

    def gap(self, samples: int) -> None:
        self._miss(min(samples, _STATE_TIMEOUT))
        if samples > _STATE_TIMEOUT:
            self._stop_control()
            self._miss(samples - _STATE_TIMEOUT)
        self._sample()

    def late_stamp(self, share: float) -> None:
        """Measure one state late by a share of the latency, which may be more than all of it."""
        self._sample(min(round(share * self._latency), _PERIOD // 2))

    def stray_stamp(self, seconds: int) -> None:
        self._sample()
        self._sample()
        assert self._samples.offer(self._instant + seconds * SECOND) is None
        self._sample()

    def jump(self, samples: int) -> None:
        """Let the pose come back, after a gap, half of its range from where it was."""
        self._sample()
        states, first, sure = self._problem.states, self._placed[0], self._promised
        self._tampered, self._promised = True, False
        self._x[first] += math.copysign(
            states.half_width[first], states.centre[first] - self._x[first]
        )
        before = self.counts["contradictions"]
        self.gap(samples * self._plant.stands_still)
        if sure and (samples <= 2 or self._plant is PLANTS["rover"]):
            self.counts["jumps noticed"] += 1
            assert self.counts["contradictions"] > before, "a jump went unnoticed"

    def kick(self) -> None:
        """Push the plant harder than its model allows, towards the middle."""
        first = self._placed[0]
        self._tampered, self._promised, self._undisturbed = True, False, 0
        side = self._problem.states.centre[first] - self._x[first]
        self._x[first] += math.copysign(0.05 * self._ranges[0], side)
        self.run(2)

    def reset(self) -> None:
        self._feed.reset()
        self._loop.reset()
        if self._halted:
            self._change_task(self._suspended, self._command)
        self._halted = self._tampered = self._promised = False
        self._undisturbed = 0

    def now(self) -> int:
        return self._time

    sent_by = now

    def clock_step(self) -> int:
        return 0

    def delivered(self) -> bool:
        return True

    def send(self, values: Array, stamp: int, number: int) -> None:
        inputs = self._problem.inputs
        kept = (inputs.lower <= values) & (values <= inputs.upper)
        if not (kept & (np.abs(values - self._sent) <= self._steps * (1 + _ROUND_OFF))).all():
            self._reports.put(f"the command {values} after {self._sent} breaks a limit")
        self._sent = values

    def report(self, report: Report) -> None:
        self._reports.put(report)

    def warn(self, subject: str, text: str) -> None:
        self._reports.put(text)

    def _corner(self, lower: Array, upper: Array) -> Array:
        return np.where(self._random.random(len(lower)) < 0.5, lower, upper)

    def _change_task(
        self, goal: list[float] | None, command: tuple[Array, int] | None = None
    ) -> None:
        self._goal, self._suspended, self._command, self._undisturbed = goal, None, command, 0

    def _stop_control(self) -> None:
        self._u = self._sent = np.zeros_like(self._u)
        self._loop.stop(self._u)
        self._feed.add_input(self._time, self._u)
        self._samples = SampleClock(self._problem.sample_time, self._problem.latency)
        self._promised = False

    def _miss(self, samples: int) -> None:
        for _ in range(samples):
            self._promised, self._undisturbed = False, 0
            self._instant += _PERIOD
            self._move_until(self._instant)

    def _move_until(self, end: int) -> None:
        """Integrate by the classical Runge-Kutta rule, with the disturbances on their bounds."""
        disturbances, parts = self._problem.disturbances, -((self._time - end) // (_PERIOD // 4))
        corner = self._corner(disturbances.lower, disturbances.upper)
        given = self._u.tolist(), self._truth.tolist(), corner.tolist()
        x, h = self._x, (end - self._time) / SECOND / max(parts, 1)

        def rates(slopes: Numbers, seconds: float) -> Numbers:
            return self._plant.rates(
                [v + seconds * k for v, k in zip(x, slopes, strict=True)], *given
            )

        for _ in range(parts):
            k1 = rates(x, 0.0)
            k2 = rates(k1, h / 2)
            k3 = rates(k2, h / 2)
            slopes = zip(x, k1, k2, k3, rates(k3, h), strict=True)
            x = [v + h / 6 * (a + 2 * b + 2 * c + d) for v, a, b, c, d in slopes]
        self._x, self._time = x, max(end, self._time)

    def _sample(self, delay: int = 0) -> None:
        """Measure ``delay`` nanoseconds after the instant, answer, and move to the next instant."""
        truth, sent_before = np.array(self._x), self._sent
        self._move_until(self._instant + delay)
        stamp, measured = self._time, self._x + self._corner(-self._noise, self._noise)
        updates = self._feed.add_state(stamp, measured)
        if (sample := self._samples.offer(stamp)) is None:
            self._miss(1)
            return
        # The grid may have started at this state, or moved to it.
        if sample.instant != self._instant:
            truth, self._promised = np.array(self._x) + math.nan * bool(sample.delay), False
        if delay > self._latency:
            self._promised, self._undisturbed = False, 0
        fresh = updates and updates[-1].sample.stamp == stamp
        self._loop.tick(sample, 0, measured, updates[-1].bounds if fresh else None, 0)
        report = self._reports.get(timeout=120)
        assert isinstance(report, Report), report
        self._feed.pairing.align(sample.instant)
        self._feed.add_input(stamp, self._sent)
        self._feed.pairing.confirm(sample.instant, self._sent.tolist(), report.on_time)
        self._check_guarantee(report.step, truth)
        self._check_rule(report.step, sample.instant, sent_before)
        self._instant = sample.instant
        self._move_until(
            int(self._random.choice([stamp, max(stamp, self._instant + self._latency)]))
        )
        self._u, self._instant = self._sent, self._instant + _PERIOD
        self._move_until(self._instant)

    def _check_guarantee(self, step: rampc.Step, truth: Array) -> None:
        self.counts["steps"] += 1
        states = self._problem.states
        if self._promised:
            self.counts["promises kept"] += 1
            assert step.guaranteed, step.reason
            assert not ((truth < states.lower) | (truth > states.upper)).any(), (
                f"{truth} breaks a limit"
            )
        self._promised = step.guaranteed and not self._tampered
        if self._promised:
            outside = np.maximum(step.state_min - truth, truth - step.state_max)
            assert not (outside > _ROUND_OFF).any(), f"the state {truth} is outside its bounds"
            outside = np.maximum(step.parameter_min - self._truth, self._truth - step.parameter_max)
            assert (outside <= _ROUND_OFF).all(), "a parameter is outside its bounds"
        if step.reason_code is rampc.Reason.CONTRADICTED and step.reasons[0].code != "earlier":
            assert self._tampered, step.reason
            self.counts["contradictions"] += 1
            goal = None if step.reasons[0].code == "jump" else self._goal or self._suspended
            self._change_task(None)
            self._halted, self._suspended = True, goal

    def _check_rule(self, step: rampc.Step, instant: int, sent_before: Array) -> None:
        place, near = np.array(self._x)[self._placed], self._plant.near * self._ranges
        self._undisturbed = 0 if step.status == "lost" else self._undisturbed + 1
        if self._command and instant - self._command[1] > _COMMAND_TIMEOUT * SECOND:
            self._command, self._undisturbed = None, 0
        command = None if self._halted or self._command is None else self._command[0]
        has_task = self._goal or self._suspended or command is not None
        assert (step.task == "idle") == (not has_task), step.task
        if self._goal is not None:
            if self._undisturbed >= _TO_ARRIVE:
                self.counts["steps at the goal"] += 1
                assert step.task == "arrived", f"{step.task} at {place}, not {self._goal}"
            if step.task == "arrived" and self._undisturbed > 1:
                assert (np.abs(place - self._goal) < 2 * near).all(), f"{place} is not {self._goal}"
            return
        if self._plant.stands_still and (command is not None or self._plant is not PLANTS["slide"]):
            # Only the rate limit, or what a disturbance needs, excuses more than was asked for.
            asked = np.zeros_like(sent_before) if command is None else command
            allowed = np.maximum(np.abs(asked), np.abs(sent_before) - self._steps * (1 - 1e-3))
            self.counts["commands within what was asked"] += 1
            excess = (np.abs(step.input) - allowed) / self._problem.inputs.half_width
            # A cart that has jumped to a limit at speed must brake harder than a zero input does.
            brakes = self._tampered and self._plant is PLANTS["cart"]
            brakes = brakes and step.input[0] * self._x[1] < 0
            assert brakes or excess.max() < 0.05, f"{step.input} was sent for {asked}"
        if command is not None:
            self._undisturbed = 0
        elif self._undisturbed == _TO_REST:
            self._rested_at = place
        elif self._undisturbed > _TO_REST:
            self.counts["steps at rest"] += 1
            assert (np.abs(place - self._rested_at) < near / 2).all(), "it moves with no task"


def random_event(trial: Trial, random: np.random.Generator) -> None:
    """Do one thing to a trial, and let it run for a few samples or for many."""
    count = int(random.choice([1, 2, 3, 6, 25]))
    events: list[Callable[[], None]] = [
        *[trial.set_goal] * 3,
        *[trial.reset] * 2,
        trial.withdraw,
        trial.send_bad_goal,
        trial.kick,
        lambda: trial.drive(count),
        lambda: trial.reactivate(count),
        lambda: trial.gap(count),
        lambda: trial.jump(count - 1),
        lambda: trial.late_stamp(random.choice([0.3, 1.0, 3.0])),
        lambda: trial.stray_stamp(int(random.choice([-5, 3600]))),
    ]
    events[random.integers(len(events))]()
    trial.run(int(random.choice([0, 1, 3, 10, 45, 140], p=[0.2, 0.2, 0.2, 0.2, 0.13, 0.07])))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=1_000_000, help="in all, shared by the plants")
    parser.add_argument("--plant", action="append", choices=PLANTS, help="the default is all")
    parser.add_argument("--seed", type=int, default=0, help="counts the trials from here")
    options = parser.parse_args()
    names, faults = options.plant or list(PLANTS), 0
    for name in names:
        counts: Counter[str] = Counter()
        seed = options.seed + _SEEDS_PER_PLANT * list(PLANTS).index(name)
        while counts["steps"] < options.steps / len(names):
            trial, random = Trial(name, seed, counts), np.random.default_rng(seed)
            try:
                for _ in range(_EVENTS_IN_A_TRIAL):
                    random_event(trial, random)
            except AssertionError as error:
                faults += 1
                print(f"FAULT in {name} with seed {seed}: {error}", flush=True)
            trial.close()
            seed += 1
        figures = ", ".join(f"{count:,} {what}" for what, count in counts.most_common())
        print(f"{name} ({_design(name).tube_name}): {figures}", flush=True)
    print(f"{faults} faults")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
