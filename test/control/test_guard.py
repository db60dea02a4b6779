"""The guard: whatever a solver does, only a checked plan's input goes out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.documents import variant

import rampc_ros as rampc
from rampc_ros.control.controller import TubeController
from rampc_ros.ellipsoid.online.layout import plan_layout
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
    routines, calls = controller.tube_controller.planner.routines, []
    solve, states = routines.solve, design.problem.states

    def misled(situation, start):
        """Give the real solver a state outside the limits, from which it can find no plan."""
        calls.append(situation := situation.copy())
        if len(calls) > 1:
            situation[: len(states)] = states.upper + states.half_width
        return solve(situation, start)

    routines.solve = misled
    trace = rampc.simulate(design, controller=controller, steps=500, disturbance="extreme")
    assert trace.status == ("optimal", *["fallback"] * 499)
    assert rampc.audit(trace).ok
    assert trace.guaranteed.all()


@given(st.data())
def test_a_corrupted_plan_that_passes_the_check_still_keeps_the_limits(joint, data):
    controller, layout = TubeController(joint), plan_layout(joint)
    tick = controller.begin([0.3, 1.0])
    proposal = controller.solve(tick).vector.copy()
    block = layout.at[data.draw(st.sampled_from(list(layout.at)))]
    entry = data.draw(st.integers(block.start, block.stop - 1))
    proposal[entry] += data.draw(st.floats(-0.5, 0.5) | st.sampled_from([np.nan, np.inf, -1e200]))
    plan = controller.planner.routines.check(tick.seen.situation, proposal)
    assert not np.isnan(plan[0])
    if plan[0] > 0:
        return
    centres, inputs = plan[layout.at["centres"]].reshape(-1, 2), plan[layout.at["inputs"]]
    for corner in ([4.2, 0.35], [7.8, 0.65]):
        plant = Plant(
            joint.problem, disturbance="extreme", true_parameters=corner, initial_state=[0.3, 1.0]
        )
        for z, v, radius in zip(centres, inputs, plan[layout.at["radii"]], strict=False):
            offset, u = plant.state - z, joint.feedback(plant.state, z, [v])
            assert offset @ joint.P @ offset <= radius**2
            assert abs(u[0]) <= 12 and -0.5 <= plant.state[0] <= 2 and abs(plant.state[1]) <= 2
            plant.advance(u)


def test_a_plan_that_costs_more_than_the_shifted_one_is_not_taken(joint):
    controller, plant = TubeController(joint), Plant(joint.problem)
    plant.advance(controller.step(plant.state).input)
    tick = controller.begin(plant.state)
    dearer = tick.start.vector.copy()
    dearer[1] *= 1.01
    controller.planner.routines.solve = lambda situation, start: dearer
    step = controller.finish(tick, controller.solve(tick))
    assert step.status == "fallback" and step.guaranteed
    assert np.array_equal(step.input, tick.fallback.input)


def test_a_late_plan_is_checked_again_from_the_next_state(joint):
    controller, plant = TubeController(joint), Plant(joint.problem)
    plant.advance(controller.step(plant.state).input)
    controller.set_setpoint({"q": -0.3})
    late = controller.begin(plant.state)
    plant.advance(controller.finish(late, None).input)
    controller.offer(late, controller.solve(late))
    step = controller.begin(plant.state).fallback
    assert step.guaranteed
    assert np.array_equal(step.tube_centres[0], plant.state)


def test_a_plan_from_before_a_reset_is_dropped(joint):
    controller = TubeController(joint)
    tick = controller.begin([0, 0])
    plan = controller.solve(tick)
    controller.reset()
    controller.offer(tick, plan)
    assert controller.begin([0, 0]).fallback.status == "lost"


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
    assert step.status == "lost" and "contradict" in step.reason
    assert step.parameter_min.tolist() == [4.2, 0.35]
