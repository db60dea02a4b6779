"""A long proof is spread over ticks, or made beside them, and is used only if it still holds."""

from dataclasses import replace

import numpy as np
import pytest
from support.zonotopes import CART, cart, clean

import rampc_ros as rampc
from rampc_ros.planners.zonotope.online import pacing, planner, resolution
from rampc_ros.reachability.verifier import Verifier

PIECES = 12
ENCODER = {
    **CART["states"],
    "v": {"min": -1, "max": 1, "weight": 0.1, "measured": False, "initial": 0},
}


@pytest.fixture
def slow(monkeypatch):
    """Make designs of the cart whose proofs keep many pieces, and outlast a tick and a deadline."""
    monkeypatch.setattr(pacing, "BUDGET", 0.001)
    monkeypatch.setattr(pacing, "_MOST_SHARED", 0.35)
    monkeypatch.setattr(resolution.Ladder, "_coarser", lambda *_: ())
    monkeypatch.setattr(planner, "_QUICK_SECONDS", 0.0)

    def design(**entries):
        made = rampc.synthesize(cart(estimator={"set": "none"}, **entries))
        finer = made.settings.resolution._replace(pieces=(PIECES,))
        return replace(made, settings=replace(made.settings, resolution=finer))

    return design


@pytest.fixture
def pieces(monkeypatch):
    """A list that grows by one for each piece that any verifier begins."""
    begun, proving = [], Verifier.proving

    def counting(*arguments):
        steps = proving(*arguments)
        while True:
            begun.append(None)
            try:
                yield next(steps)
            except StopIteration as end:
                return end.value

    monkeypatch.setattr(Verifier, "proving", counting)
    return begun


@pytest.mark.parametrize(
    "entries",
    [{}, {"states": ENCODER}, {"latency": 0.03}, {"plan_ahead": True}],
    ids=["plain", "observer", "latency", "ahead"],
)
def test_a_spread_proof_keeps_the_guarantee_and_the_cart_arrives(slow, pieces, entries):
    counts = []
    trace = rampc.simulate(
        slow(**entries),
        steps=70,
        disturbance="extreme",
        outages=[20, 31, 32, 33, 34, 35],
        progress=lambda *_: counts.append(len(pieces)),
    )
    assert clean(trace).fallback_share < 0.25
    assert abs(trace.states[-1, 0] - 1) < 0.06
    assert np.diff(counts).max() < PIECES


@pytest.mark.parametrize("states", [CART["states"], ENCODER], ids=["plain", "observer"])
def test_late_measurements_do_not_spoil_a_spread_proof(slow, states):
    design = slow(states=states, latency={"min": 0.02, "max": 0.02})
    controller, plant = rampc.AdaptiveController(design), rampc.Plant(design.problem)
    command = np.zeros(1)
    for index in range(70):
        truth = plant.state
        plant.flow(command, delay := 0.01 * (index > 0))
        step = controller.step(plant.measure(), delay=delay)
        plant.flow(command, 0.02 - delay)
        plant.flow(command := step.input, 0.08)
        assert step.guaranteed and ((step.tube_min[0] <= truth) & (truth <= step.tube_max[0])).all()
    assert abs(plant.state[0] - 1) < 0.06


def test_a_run_with_spread_proofs_can_be_repeated_exactly(slow):
    first, second = (rampc.simulate(slow(), steps=20).inputs for _ in range(2))
    assert first.tolist() == second.tolist()


class Timed:
    """A controller with deadlines, whose solves the test hands in as late as it likes."""

    def __init__(self, design):
        self.controller = rampc.AdaptiveController(design).tube_controller
        self.controller.warm_up()
        self.plant = rampc.Plant(design.problem, disturbance="extreme")

    def tick(self, solve=False):
        tick = self.controller.begin(self.plant.measure())
        step = self.controller.finish(tick, self.controller.solve(tick) if solve else None)
        self.plant.advance(step.input)
        assert not step.guaranteed or len(step.tube_min)
        return tick, step


def test_a_slow_first_plan_is_taken_with_no_new_proof_only_if_the_plant_stood_still(slow, pieces):
    for travel, taken in ((0.0, True), (0.2, False)):
        run = Timed(slow())
        first = run.controller.begin(run.plant.measure())
        run.controller.withdraw()
        run.controller.offer(first, run.controller.solve(first))
        pieces.clear()
        later = run.controller.begin(run.plant.measure() + np.array([travel, 0.0]))
        assert later.safe == taken and not pieces


@pytest.mark.parametrize("late_again", [False, True])
def test_after_a_late_command_a_policy_is_proved_again_beside_the_ticks(slow, pieces, late_again):
    run = Timed(slow(latency=0.001))
    for _ in range(4):
        tick, step = run.tick(solve=True)
    assert step.guaranteed and tick.pinned
    run.controller.mark_late(tick, 0.001)
    pieces.clear()
    doubted, step = run.tick()
    tick = run.tick()[0]
    if late_again:
        run.controller.mark_late(tick, 0.001)
    assert not (step.guaranteed or run.tick()[1].guaranteed or pieces)
    run.controller.offer(doubted, run.controller.solve(doubted))
    pieces.clear()
    assert run.tick()[1].guaranteed != late_again and not pieces


def test_a_machine_on_which_each_solve_takes_three_samples_still_renews_its_plans(
    slow, monkeypatch
):
    monkeypatch.setattr(pacing, "BUDGET", 1.0)
    run = Timed(slow())
    run.tick(solve=True)
    for _ in range(30):
        tick = run.tick()[0]
        plan = run.controller.solve(tick)
        assert run.tick()[1].guaranteed and run.tick()[1].guaranteed
        run.controller.offer(tick, plan)
    assert abs(run.plant.state[0] - 1) < 0.06


def test_a_late_plan_is_taken_only_if_it_would_have_sent_what_was_sent(slow, monkeypatch):
    monkeypatch.setattr(pacing, "BUDGET", 1.0)
    run = Timed(slow())
    run.tick(solve=True)
    controller = run.controller
    for mended in (True, False):
        tick, step = run.tick()
        plan = controller.planner.solve(tick.seen, tick.targets, tick.start)
        assert plan.first_input.tolist() != step.input.tolist()
        controller.offer(tick, controller.solve_after(tick, plan, step.input) if mended else plan)
        step = run.tick()[1]
        assert step.guaranteed and step.status == ("optimal" if mended else "fallback")
