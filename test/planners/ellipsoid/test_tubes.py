"""What the paper asks of a tube, for each tube, on random small plants."""

import numpy as np
import pytest
from hypothesis import given
from support.paper import (
    designed,
    distance,
    formulas,
    generators,
    nested_sets,
    often_extreme,
    on_ellipse,
    plants,
    point_in_set,
)

TUBES = ["vertex", "norm", "sum", "free", "lipschitz"]
ROUND_OFF = 1e-12


def stages(design, rng, count=10):
    """Yield centres, inputs and radii whose tube keeps the limits."""
    for _ in range(count):
        z, v = rng.uniform(-0.95, 0.95, 2), rng.uniform(-0.95, 0.95, 1)
        room = -formulas(design)["limits"](z, v, 0) / np.maximum(
            design.tube.limits.tightening, 1e-9
        )
        yield z, v, often_extreme(rng) * room.min()


@pytest.mark.parametrize("tube", TUBES)
@given(plant=plants, rng=generators)
def test_the_tube_keeps_the_limits_and_holds_the_next_state(tube, plant, rng):
    design = designed(plant, tube, "fixed")
    for z, v, s in stages(design, rng):
        box, _ = nested_sets(plant, design, rng)
        x = z + on_ellipse(design.P, s, rng)
        u = design.feedback(x, z, v)
        assert np.abs([*x, *u]).max() <= 1 + ROUND_OFF
        after = plant.step(x, u, point_in_set(design, *box, rng)) + plant.disturbance(rng)
        nominal = plant.step(z, v, box[0])
        assert distance(design, after - nominal) <= formulas(design)["spread"](z, v, s, *box)
        centre = nominal + rng.normal(0, 0.02, 2)
        assert distance(design, after - centre) <= formulas(design)["reach"](z, v, s, *box, centre)


@pytest.mark.parametrize("tube", ["vertex", "norm", "sum", "lipschitz"])
@given(plant=plants, rng=generators)
def test_a_smaller_set_saves_at_least_what_its_centre_moves(tube, plant, rng):
    """The monotonicity of Assumption 6, in the uncertainty and in the rate."""
    design = designed(plant, tube, "fixed")
    spread = formulas(design)["spread"]
    for z, v, _ in stages(design, rng):
        outer, inner = nested_sets(plant, design, rng)
        moved = distance(design, plant.regressor(z, v) @ (outer[0] - inner[0]))
        assert spread(z, v, 0, *inner) + moved <= spread(z, v, 0, *outer) + ROUND_OFF
        small, large = (spread(z, v, 1, *box) - spread(z, v, 0, *box) for box in (inner, outer))
        assert small <= large + ROUND_OFF and large <= design.tube.rate + ROUND_OFF


@pytest.mark.parametrize("tube", ["vertex", "norm", "sum", "lipschitz"])
@given(plant=plants, rng=generators)
def test_a_tube_inside_another_stays_inside_it(tube, plant, rng):
    design = designed(plant, tube, "fixed")
    spread = formulas(design)["spread"]
    for z, v, s in stages(design, rng):
        outer, inner = nested_sets(plant, design, rng)
        gap = s * often_extreme(rng)
        x = z + on_ellipse(design.P, gap, rng)
        u = design.feedback(x, z, v)
        apart = distance(design, plant.step(x, u, inner[0]) - plant.step(z, v, outer[0]))
        assert apart + spread(x, u, s - gap, *inner) <= spread(z, v, s, *outer) + ROUND_OFF


@given(plant=plants, rng=generators)
def test_a_free_tube_inside_another_stays_inside_it_about_the_same_centre(plant, rng):
    design = designed(plant, "free", "fixed")
    reach = formulas(design)["reach"]
    for z, v, s in stages(design, rng):
        outer, inner = nested_sets(plant, design, rng)
        centre = plant.step(z, v, outer[0]) + rng.normal(0, 0.02, 2)
        old = reach(z, v, s, *outer, centre)
        assert reach(z, v, s * often_extreme(rng), *inner, centre) <= old + ROUND_OFF
        x = z + on_ellipse(design.P, s, rng)
        assert reach(x, design.feedback(x, z, v), 0, *inner, centre) <= old + ROUND_OFF


@given(plant=plants, rng=generators)
def test_a_tube_keeps_out_of_a_round_obstacle(plant, rng):
    design = designed(plant, "sum", "fixed", "sqrt((x0 - 0.6)^2 + (x1 - 0.5)^2) >= 0.25")
    for z, _, s in stages(design, rng):
        if s >= 0 and np.hypot(*(z - [0.6, 0.5])) >= 0.25:
            points = [z + on_ellipse(design.P, s, rng) for _ in range(20)]
            assert np.linalg.norm(np.subtract(points, [0.6, 0.5]), axis=1).min() >= 0.25
