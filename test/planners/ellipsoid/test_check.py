"""Whatever a solver does, only a checked plan's input goes out."""

import numpy as np
import pytest
from support.documents import variant

import rampc_ros as rampc
from rampc_ros.control.controller import TubeController
from rampc_ros.planners.ellipsoid.online.vectors import plan_layout
from rampc_ros.simulation.plant import Plant


@pytest.fixture(scope="module")
def joint():
    return rampc.synthesize(variant("joint", solver={"mode": "fast"}))


@pytest.mark.parametrize(
    ("example", "mode"),
    [("paper", "converged"), ("paper_constant_gain", "fast"), ("joint", "fast")],
)
def test_limits_hold_for_500_steps_when_every_solve_after_the_first_fails(example, mode):
    design = rampc.synthesize(variant(example, solver={"mode": mode}))
    controller = rampc.AdaptiveController(design)
    compiled, calls = controller.tube_controller.planner.compiled, []
    solve, states = compiled.solve, design.problem.states

    def misled(tick_data, *start):
        """Give the real solver a state outside the limits, from which it can find no plan."""
        calls.append(tick_data := tick_data.copy())
        if len(calls) > 1:
            tick_data[: len(states)] = states.upper + states.half_width
        return solve(tick_data, *start)

    compiled.solve = misled
    trace = rampc.simulate(design, controller=controller, steps=500, disturbance="extreme")
    assert trace.status == ("optimal", *["fallback"] * 499)
    assert rampc.audit(trace).ok
    assert trace.guaranteed.all()


def places(design):
    """Return where some parts of a plan stand in its vector, stage by stage."""
    layout = plan_layout(design.terminal)
    table, at = layout.table(np.arange(layout.size)), layout.row.at
    return {
        "inputs": table[:-1, at["input"]].ravel(),
        "centres": table[:, at["centre"]].ravel(),
        "radii": table[:, at["radius"]].ravel(),
        "references": table[:, at["reference"]].ravel(),
        "terminal_variables": layout.head.at["terminal_variables"],
    }


def assert_the_tube_holds(design, plan, start):
    at = places(design)
    stages = list(
        zip(plan[at["centres"]].reshape(-1, 2), plan[at["inputs"]], plan[at["radii"]], strict=False)
    )
    for corner in ([4.2, 0.35], [7.8, 0.65]):
        plant = Plant(
            design.problem, disturbance="extreme", true_parameters=corner, initial_state=start
        )
        for z, v, radius in stages:
            offset, u = plant.state - z, design.feedback(plant.state, z, [v])
            assert offset @ design.P @ offset <= radius**2
            assert abs(u[0]) <= 12 and -0.5 <= plant.state[0] <= 2 and abs(plant.state[1]) <= 2
            plant.advance(u)


def test_a_corrupted_plan_that_passes_the_check_still_keeps_the_limits(joint):
    """The plan is optimal, so it touches the limits: small changes fall on both sides of them."""
    controller, at, start = TubeController(joint), places(joint), [0.3, 1.0]
    tick = controller.begin(start)
    optimal, random = controller.solve(tick).vector, np.random.default_rng(0)
    decisions = np.r_[at["inputs"], at["centres"], at["terminal_variables"]]
    passed = 0
    for _ in range(60):
        proposal = optimal.copy()
        proposal[random.choice(decisions)] += random.choice([-1, 1]) * 10 ** random.uniform(-4, 0)
        proposal[at["radii"]] = 0
        plan = controller.planner.compiled.check(tick.seen.vector, proposal)
        if plan[0] <= 0:
            passed += 1
            assert_the_tube_holds(joint, plan, start)
    assert 20 <= passed <= 50


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e200])
def test_a_wild_number_fails_the_check_unless_only_the_cost_reads_it(joint, value):
    controller, at = TubeController(joint), places(joint)
    tick = controller.begin([0.3, 1.0])
    optimal = controller.solve(tick).vector
    for block, passes in [
        ("inputs", False),
        ("centres", False),
        ("terminal_variables", False),
        ("references", True),
    ]:
        for entry in np.r_[at[block]]:
            proposal = optimal.copy()
            proposal[entry] = value
            violation, cost = controller.planner.compiled.check(tick.seen.vector, proposal)[:2]
            assert violation <= 0 if passes else violation > 0
            assert np.isfinite(cost)


def test_a_plan_that_costs_more_than_the_shifted_one_is_not_taken(joint):
    controller, plant = TubeController(joint), Plant(joint.problem)
    plant.advance(controller.step(plant.state).input)
    tick = controller.begin(plant.state)
    dearer = tick.start.vector.copy()
    dearer[1] *= 1.01
    controller.planner.compiled.solve = lambda *_: (dearer, None)
    step = controller.finish(tick, controller.solve(tick))
    assert step.status == "fallback" and step.guaranteed
    assert np.array_equal(step.input, tick.start.first_input)


def test_a_late_plan_is_checked_again_from_the_next_state(joint):
    controller, plant = TubeController(joint), Plant(joint.problem)
    plant.advance(controller.step(plant.state).input)
    controller.supervisor.set_setpoint({"q": -0.3})
    late = controller.begin(plant.state)
    plant.advance(controller.finish(late, None).input)
    controller.offer(late, controller.solve(late))
    step = controller.finish(controller.begin(plant.state), None)
    assert step.guaranteed
    assert np.array_equal(step.tube_centres[0], plant.state)


def test_a_plan_from_before_a_reset_is_dropped(joint):
    controller = TubeController(joint)
    tick = controller.begin([0, 0])
    plan = controller.solve(tick)
    controller.reset()
    controller.offer(tick, plan)
    assert controller.finish(controller.begin([0, 0]), None).status == "lost"


def test_bounds_only_ever_narrow_the_controller_s_own_box(joint):
    def bounds(lower, upper):
        return rampc.Bounds(np.array(lower), np.array(upper), np.array([np.nan, 9.0]))

    controller, plant = TubeController(joint), Plant(joint.problem)
    for given_bounds in (bounds([7, 0.35], [7.8, 0.5]), bounds([0, 0], [9, 9]), None):
        step = controller.step(plant.state, given_bounds)
        plant.advance(step.input)
        assert step.guaranteed
        assert (step.parameter_min.tolist(), step.parameter_max.tolist()) == ([7, 0.35], [7.8, 0.5])
        assert step.parameter_estimate.tolist() == [7, 0.5]
    step = controller.step(plant.state, bounds([4.2, 0.35], [5, 0.5]))
    assert step.status == "lost" and step.reason_code == "contradicted"
    assert step.parameter_min.tolist() == [4.2, 0.35]
