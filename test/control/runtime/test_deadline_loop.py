"""The controller against a clock that the test sets, with a solver that the test can block."""

import math
import queue
import threading

import numpy as np
import pytest
from support.control_plants import TURNTABLE, quick_design
from support.robot import MS, PERIOD, warm

from rampc_ros import Reason
from rampc_ros.control.runtime.deadline_loop import DeadlineLoop
from rampc_ros.control.runtime.timing import Timing
from rampc_ros.core.reasons import Cause
from rampc_ros.signals.clock import Sample, SampleClock
from rampc_ros.simulation.plant import Plant

START = 1000 * MS


class Bench:
    """A deadline loop and its surroundings. The solver runs only while ``free`` is set."""

    sim_time = acknowledged = True

    def __init__(self, design, timing):
        problem = design.problem
        self.time, self.step, self.number = START, 0, -1
        self.reports, self.sent = queue.SimpleQueue(), []
        self.plant, self.samples = Plant(problem), SampleClock(0.05, problem.latency)
        self.loop = DeadlineLoop(design, self, timing)
        self.free, self.entered = threading.Event(), threading.Semaphore(0)
        self.free.set()
        planner, solve = self.loop.controller.planner, self.loop.controller.planner.solve

        def blocking(*arguments):
            self.entered.release()
            self.free.wait()
            return solve(*arguments)

        planner.solve = blocking
        self.loop.start()

    def now(self):
        return self.time

    sent_by = now

    def clock_step(self):
        return self.step

    def send(self, values, stamp, number):
        self.sent.append((number, stamp - START - number * PERIOD))

    def delivered(self):
        return self.acknowledged

    def report(self, report):
        self.reports.put(report)

    def warn(self, subject, text):
        self.reports.put(text)

    def hear(self, after=0, state=None):
        """Take up the next sample's state this long after its instant."""
        self.number += 1
        self.time = START + self.number * PERIOD + after
        sample = self.samples.offer(START + self.number * PERIOD)
        self.loop.tick(
            sample, self.number, self.plant.measure() if state is None else state, None, 0
        )

    def wait_until(self, after):
        self.time = START + self.number * PERIOD + after
        self.loop.poll()

    def answer(self):
        report = self.reports.get(timeout=60)
        self.plant.advance(report.step.input)
        return report

    def tick(self, after=0):
        self.hear(after)
        return self.answer()

    def decided(self):
        """Wait until the solver has ended the open tick."""
        with self.loop.lock:
            assert self.loop._decided.wait_for(lambda: self.loop._open is None, 60)


@pytest.fixture
def bench():
    made = []

    def make(example=None, **delays):
        design = warm(example, design={"tube": "zonotope"}) if example else warm(latency=0.001)
        made.append(Bench(design, Timing.of(design.problem, margin=0.0002, **delays)))
        return made[-1]

    yield make
    for one in made:
        one.free.set()
        one.loop.close()


def test_while_the_solver_is_blocked_each_fallback_is_in_time_and_no_backlog_builds_up(bench):
    run = bench()
    run.tick()
    run.free.clear()
    for _ in range(6):
        run.hear()
        run.wait_until(799_000)
        assert run.reports.empty()
        run.wait_until(800_000)
        report = run.answer()
        assert report.step.guaranteed and report.step.reason_code is Reason.PREVIOUS_PLAN
    assert run.loop.missed_deadlines == 6
    run.free.set()
    assert run.tick().step.guaranteed and run.loop.missed_deadlines == 6
    assert sum(run.entered.acquire(blocking=False) for _ in range(9)) <= 4


def test_a_slow_first_plan_puts_the_first_command_off_and_makes_none_late(bench):
    run = bench()
    run.free.clear()
    run.hear()
    run.wait_until(2 * MS)
    assert not run.sent and run.reports.empty()
    run.free.set()
    first = run.tick()
    assert first.number == 1 and first.step.guaranteed and run.sent == [(1, 0)]


def test_a_first_plan_that_never_comes_is_not_awaited_for_ever(bench):
    run = bench()
    run.free.clear()
    for _ in range(11):
        run.hear()
        run.wait_until(900_000)
    assert [number for number, _ in run.sent] == [10]
    assert run.answer().step.reason_code is Reason.NO_PLAN


def test_a_command_that_acts_after_the_next_instant_voids_that_tick_too(bench):
    run = bench(actuation_delay=0.0004)
    run.tick()
    reports = [run.tick(after=PERIOD - 200_000), run.tick(), run.tick()]
    assert [report.step.reason_code for report in reports[:2]] == [Reason.TIMING] * 2
    assert [report.on_time for report in reports] == [False, False, True]
    assert reports[2].step.guaranteed


def test_a_clock_that_may_hide_lateness_withholds_the_guarantee(bench):
    run = bench()
    run.step = MS
    assert run.tick().step.guaranteed
    report = run.tick(after=100_000)
    assert report.step.reason_code is Reason.COARSE_CLOCK and not report.on_time


def test_a_command_that_is_not_acknowledged_is_not_guaranteed_and_its_loss_contradicts_nothing(
    bench,
):
    run = bench()
    run.acknowledged = False
    for _ in range(3):
        run.hear(state=np.zeros(2))
        assert run.reports.get(timeout=60).step.reason_code is Reason.TIMING
    run.acknowledged = True
    assert run.tick().step.guaranteed


def test_a_lost_first_command_does_not_leave_a_drive_that_ramps_in_doubt(bench):
    carriage = {
        "sample_time": 0.05,
        "horizon": 12,
        "latency": 0.001,
        "states": {"x": {"min": -2, "max": 2, "weight": 1, "noise": 1e-4}},
        "inputs": {"u": {"min": -1, "max": 1, "weight": 0.01, "max_rate": 2, "safe": 0}},
        "parameters": {"gain": {"min": 0.8, "max": 1.2}},
        "derivatives": {"x": "gain * u"},
    }
    run = bench(carriage)
    run.loop.supervisor.stop()
    run.acknowledged = False
    assert run.tick().step.reasons[0].code == "unacknowledged"
    run.acknowledged = True
    run.loop.supervisor.set_setpoint({"x": 1.0})
    assert all(run.tick().step.guaranteed for _ in range(3))


def test_an_objection_counts_for_a_tick_that_began_or_ended_under_it(bench):
    run = bench()
    run.tick()
    blind = Cause(Reason.OBSTACLES_UNKNOWN, "no_scan", "No scan.")()
    for before, during in ((blind, None), (None, blind)):
        run.free.clear()
        run.loop.withhold(Reason.OBSTACLES_UNKNOWN, before)
        run.hear()
        run.loop.withhold(Reason.OBSTACLES_UNKNOWN, during)
        run.free.set()
        assert run.answer().step.reason_code is Reason.OBSTACLES_UNKNOWN
    run.loop.withhold(Reason.OBSTACLES_UNKNOWN, None)
    assert run.tick().step.guaranteed


def test_a_late_plan_is_mended_to_follow_the_input_that_went_out_instead(bench):
    run = bench()
    controller = run.loop.controller
    tick = controller.begin(run.plant.measure())
    sent = controller.finish(tick, None).input
    controller.offer(tick, controller.solve_after(tick, controller.solve(tick), sent))
    run.plant.advance(sent)
    assert controller.finish(controller.begin(run.plant.measure()), None).guaranteed


@pytest.mark.parametrize(
    ("angle", "elapsed", "certain"),
    [(4.0, 3, True), (4.0, 30, False), (4.0, 0, False), (0.5, 0, False)],
)
def test_an_angle_keeps_its_turn_over_a_gap_and_a_guess_is_not_guaranteed(
    bench, angle, elapsed, certain
):
    run = bench()
    loop = DeadlineLoop(quick_design(TURNTABLE), run, None)

    def tick(value, elapsed=1):
        loop.tick(Sample(START, START, 0.0, elapsed), 0, np.array([value]), None, 0)
        return run.reports.get_nowait()

    tick(angle, 0)
    if not elapsed:
        loop.stop()
    measured = math.remainder(angle, math.tau)
    resumed = tick(measured, elapsed)
    assert resumed.state[0] == pytest.approx(angle)
    following = tick(math.remainder(resumed.step.tube_centres[1, 0], math.tau)).step
    assert following.guaranteed == certain
    assert (following.reason_code is Reason.TURN_UNKNOWN) != certain
    loop.reset()
    confirmed = tick(math.remainder(following.tube_centres[1, 0], math.tau))
    assert confirmed.step.guaranteed
    assert confirmed.state[0] == pytest.approx(following.tube_centres[1, 0])


def test_with_a_latency_beyond_a_sample_commands_are_held_back_and_keep_their_order(bench):
    run = bench("joint_latency", actuation_delay=0.003, actuation_jitter=0.001)
    for number in range(6):
        run.hear(state=np.zeros(2))
        run.decided()
        run.wait_until(3 * MS - 1)
        assert len(run.sent) == max(number - 1, 0)
        run.wait_until(13 * MS if number == 3 else 3 * MS)
    assert run.sent == [(k, 63 * MS if k == 2 else 53 * MS) for k in range(5)]
    assert [run.reports.get_nowait().on_time for _ in range(5)] == [True, True, False, False, True]
    run.loop.stop()
    run.wait_until(PERIOD + 5 * MS)
    assert len(run.sent) == 5


def test_a_plan_is_proved_again_after_a_coarse_clock_hid_when_an_earlier_command_acted(bench):
    run = bench("joint_latency", actuation_delay=0.003, actuation_jitter=0.001)
    run.hear(state=np.zeros(2))
    run.decided()
    run.free.clear()
    run.hear(state=np.zeros(2))
    run.step = 20 * MS
    run.wait_until(3 * MS)
    assert run.reports.get_nowait().step.reason_code is Reason.COARSE_CLOCK
    run.free.set()
    run.decided()
    assert not run.loop.controller.history.followed


def test_a_tick_that_began_before_a_reset_is_not_reported_under_the_new_epoch(bench):
    run = bench()
    run.tick()
    run.loop.mark_contradicted()
    run.free.clear()
    run.hear()
    run.loop.reset(7)
    report = run.answer()
    assert (report.epoch, report.step.reason_code) == (0, Reason.CONTRADICTED)
    run.free.set()
    report = run.tick()
    assert report.epoch == 7 and report.step.guaranteed
