"""The tracking terminal set with targets that move."""

import numpy as np
import pytest

import rampc_ros as rampc

TIMES = 0.05 * np.arange(200)


def errors(example, targets, steps, **options):
    """Return the distance from the targets at each step of a run that keeps its guarantee."""
    trace = rampc.simulate(example, reference=(TIMES, targets), steps=steps, **options)
    assert rampc.audit(trace).ok and trace.guaranteed.all()
    names = rampc.load_problem(example).states.names
    misses = [
        trace.states[:steps, names.index(n)] - series[:steps] for n, series in targets.items()
    ]
    return np.linalg.norm(misses, axis=0)


def test_the_drone_flies_a_circle_with_no_target_for_its_speed_or_thrust():
    angle = np.pi / 2 * TIMES
    circle = {"px": 0.5 * np.cos(angle), "py": 0.5 * np.sin(angle), "pz": np.ones_like(angle)}
    start = {"px": 0.5, "py": 0, "pz": 1, "vy": np.pi / 4}
    found = errors("drone", circle, 160, initial_state=start, disturbance="extreme")
    assert np.sqrt(np.mean(found**2)) < 0.015


def test_gravity_does_not_drag_the_joint_off_a_swing():
    assert errors("joint", {"q": 0.7 - 0.7 * np.cos(1.5 * TIMES)}, 100).max() < 0.01


def test_the_joint_sets_off_before_a_step_in_its_target():
    found = errors("joint", {"q": np.where(TIMES < 2, 0.0, 1.0)}, 70)
    assert found[:20].max() < 0.02
    assert found.max() < 0.7
    assert found[-1] < 0.01


def test_targets_that_are_too_fast_and_too_far_break_no_limit_even_with_no_solves():
    found = errors("joint", {"q": 5 * np.sin(6 * TIMES)}, 150, outages=range(30, 120))
    assert found.max() > 1


def test_a_terminal_set_that_cannot_follow_is_named():
    with pytest.raises(rampc.InputError, match="terminal: tracking"):
        rampc.AdaptiveController("paper").set_reference([0, 1], {"x1": [0, 0.05]})
