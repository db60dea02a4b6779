"""The optimiser's bounds leave room for the tubes that the verifier has found."""

import numpy as np
import pytest
from support.zonotopes import cart

import rampc_ros as rampc
from rampc_ros.planners.zonotope.online.back_offs import BackOffs

FREE = np.array([np.nan])


@pytest.fixture
def learned():
    """Return the back-offs after a first plan of the cart, and that plan's trajectory and proof."""
    design = rampc.synthesize(cart())
    controller = rampc.AdaptiveController(design).tube_controller
    checked = controller.solve(controller.begin([0.0, 0.0])).checked
    back_offs = BackOffs(design.nominal, design.settings.scales)
    back_offs.learn(checked.trajectory, checked.proof)
    return back_offs, checked.trajectory.features, checked.proof


def test_a_plan_on_its_bounds_has_room_for_a_tube_like_the_last(learned):
    back_offs, features, proof = learned
    lower, upper, _ = back_offs.bounds(features[0], None, FREE)
    assert (upper[1:, :2] + proof.tube_high[1:] - features[1:, :2] < [2, 1]).all()
    assert (lower[1:, :2] + proof.tube_low[1:] - features[1:, :2] > [-1, -1]).all()
    assert (upper[1:, 2] + proof.high[1:, 2] - features[1:, 2] < 4).all()
    assert (lower[0, :3].tolist(), upper[0, :3].tolist()) == (
        [-np.inf, -np.inf, -4],
        [np.inf, np.inf, 4],
    )


def test_back_offs_fade_to_a_small_margin(learned):
    back_offs, features, _ = learned
    before = back_offs.bounds(features[0], None, FREE).upper[1:, :3]
    back_offs.age(100)
    after = back_offs.bounds(features[0], None, FREE).upper[1:, :3]
    assert (
        (before < after).all() and (after < [2, 1, 4]).all() and (after > [1.97, 0.98, 3.9]).all()
    )
