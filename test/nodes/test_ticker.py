"""The controller against a clock that the test sets. Needs no ROS."""

import math
import queue

import numpy as np
import pytest
from support.control_plants import TURNTABLE, quick_design
from support.robot import MS, PERIOD, warm

from rampc_ros import load_problem
from rampc_ros.control.controller import TubeController
from rampc_ros.runtime.deadline_loop import Ticker
from rampc_ros.signals.clock import Sample, SampleClock
from rampc_ros.simulation.plant import Plant

START = 1000 * MS


class Surroundings:
    sim_time = True

    def __init__(self):
        self.time, self.reports = START, queue.SimpleQueue()
        self.samples = SampleClock(0.05, 0.001)
        self.ticker = Ticker(warm(latency=0.001), self, deadline=0.0006, margin=0.0002)
        self.ticker.start()

    def now(self):
        return self.time

    def send(self, values, stamp, number):
        assert abs(values[0]) <= 12

    def report(self, report):
        self.reports.put(report)

    def warn(self, subject, text):
        self.reports.put(text)

    def tick(self, number, heard_after=0):
        """Take up a state this long after its instant, and look at the clock before the solver."""
        self.time = START + number * PERIOD + heard_after
        with self.ticker.lock:
            sample = self.samples.offer(START + number * PERIOD)
            self.ticker.tick(sample, number, np.zeros(2), None, 0)
            self.ticker.poll()
        return self.reports.get(timeout=60)


@pytest.fixture
def loop():
    made = Surroundings()
    yield made
    made.ticker.close()


def test_the_first_command_waits_for_a_plan_and_claims_nothing_if_that_is_late(loop):
    assert loop.tick(0, heard_after=500_000).step.status == "optimal"
    loop.ticker.stop()
    late = loop.tick(1, heard_after=2 * MS)
    assert late.step.status != "lost" and not late.on_time


def test_a_command_that_acts_after_the_next_instant_voids_that_tick_too(loop):
    loop.tick(0, heard_after=PERIOD - 200_000)
    report = loop.tick(1)
    assert not report.on_time and not report.step.guaranteed
    assert "after this sample's instant" in report.remark


def test_a_late_plan_is_mended_to_follow_the_input_that_went_out_instead():
    controller, plant = TubeController(warm(latency=0.001)), Plant(load_problem("joint"))
    tick = controller.begin(plant.measure())
    sent = controller.finish(tick, None).input
    late = controller.solve(tick)
    controller.offer(tick, controller.solve_after(tick, late, sent))
    plant.advance(sent)
    following = controller.begin(plant.measure())
    assert following.safe and following.fallback.guaranteed


@pytest.mark.parametrize(
    ("angle", "elapsed", "certain"),
    [(4.0, 3, True), (4.0, 30, False), (4.0, 0, False), (0.5, 0, True)],
)
def test_an_angle_keeps_its_turn_over_a_gap_and_a_guess_is_not_guaranteed(
    loop, angle, elapsed, certain
):
    ticker = Ticker(quick_design(TURNTABLE), loop, deadline=None)

    def tick(value, elapsed=1):
        ticker.tick(Sample(START, START, 0.0, elapsed), 0, np.array([value]), None, 0)
        return loop.reports.get_nowait()

    tick(angle, 0)
    if not elapsed:
        ticker.stop()
    measured = math.remainder(angle, math.tau)
    resumed = tick(measured, elapsed)
    assert resumed.state[0] == pytest.approx(angle)
    following = tick(math.remainder(resumed.step.tube_centres[1, 0], math.tau))
    assert following.step.guaranteed == certain
    assert ("turn is a guess" in following.step.reason) != certain
    ticker.reset()
    confirmed = tick(measured)
    assert confirmed.step.guaranteed and confirmed.state[0] == pytest.approx(angle)
