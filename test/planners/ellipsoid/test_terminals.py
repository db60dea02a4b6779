"""Each terminal set is invariant, from points on its boundary, on random small plants."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from support.paper import (
    HORIZON,
    designed,
    formulas,
    generators,
    nested_sets,
    often_extreme,
    on_ellipse,
    plants,
    point_in_set,
)

NONE, ROUND_OFF = np.empty(0), 1e-12
few = settings(max_examples=20)


def on_boundary(design, box, own, centre, rng):
    """Return the last (z, s) in the set along a random ray from ``centre``."""
    share, end = often_extreme(rng), formulas(design)["end"]
    offset, low, high = on_ellipse(design.P, share, rng), 0.0, 10.0
    for _ in range(25):
        middle = (low + high) / 2
        inside = end(centre + middle * offset, middle * (1 - share), own, *box).max() <= 0
        low, high = (middle, high) if inside else (low, middle)
    return centre + low * offset, low * (1 - share)


def check_ball(plant, design, own, centre, outer, inner, rng):
    """Whatever part of the next radius the new centre uses up, the pair stays in the set."""
    f = formulas(design)
    z, s = on_boundary(design, outer, own, centre, rng)
    v = f["law"](z, own)
    assert f["limits"](z, v, s).max() <= ROUND_OFF
    radius = f["spread"](z, v, s, *outer).item()
    used = radius * often_extreme(rng)
    after = plant.step(z, v, outer[0]) + on_ellipse(design.P, used, rng)
    assert f["end"](after, radius - used, own, *inner).max() <= ROUND_OFF


@pytest.mark.parametrize("tube", ["vertex", "norm", "sum", "lipschitz"])
@few
@given(plant=plants, rng=generators)
def test_the_fixed_set_is_invariant(tube, plant, rng):
    design = designed(plant, tube, "fixed")
    check_ball(plant, design, NONE, np.zeros(2), *nested_sets(plant, design, rng), rng)


@pytest.mark.parametrize("tube", ["sum", "free"])
@few
@given(plant=plants, rng=generators)
def test_the_smallest_tracking_set_about_any_pair_is_invariant(tube, plant, rng):
    design = designed(plant, tube, "tracking")
    f, (outer, inner) = formulas(design), nested_sets(plant, design, rng)
    u, x = rng.uniform(-0.15, 0.15, 1), np.zeros(2)
    for _ in range(30):
        x = plant.step(x, u, outer[0])
    x += rng.normal(0, 0.002, 2)
    pair = u if tube == "free" else np.append(x, u)
    radii = np.geomspace(0.01, 1, 200)
    r = next(r for r in radii if f["end"](x, 0, [*pair, r], *outer).max() <= 0)
    if tube == "sum":
        check_ball(plant, design, [*pair, r], x, outer, inner, rng)
    else:
        radius = f["reach"](x, f["law"](x, [*pair, r]), r, *inner, x)
        assert f["end"](x, radius, [*pair, r], *inner).max() <= ROUND_OFF


@pytest.mark.parametrize("tube", ["vertex", "lipschitz"])
@given(plant=plants, rng=generators)
def test_every_solution_of_the_local_program_is_an_invariant_set(tube, plant, rng):
    design = designed(plant, tube, "local")
    f, (outer, inner) = formulas(design), nested_sets(plant, design, rng)
    rows, half = np.vstack(list(design.terminal.program.rows.values())), np.ptp(plant.prior, 0) / 2
    corner = linprog(rng.normal(size=5), rows[:, :5], -rows[:, 5] - 1e-6, bounds=(0, 10)).x
    gamma_0, gamma_1, s_0, s_1, w = corner
    P_f, (old, new) = np.array(design.terminal.data["P_f"]), (outer[1][0], inner[1][0]) / half[0]
    d, low, high = design.tube.geometry.disturbance, design.rho, design.tube.rate
    powers, s = high ** np.arange(HORIZON + 1), s_0 + old * s_1
    for _ in range(8):
        z = on_ellipse(P_f, gamma_0 - old * gamma_1, rng)
        v = f["law"](z, NONE)
        assert f["limits"](z, v, s)[:6].max() <= 0
        assert f["spread"](z, v, s, outer[0], half) <= low * s + w + d

        # The candidate's last centre lies between these distances from the old plan's next one.
        radius, learned = f["spread"](z, v, s, *outer).item(), (old - new) / old if old else 0.0
        least = low**HORIZON * d + learned * (low / high) ** HORIZON * (radius - powers.sum() * d)
        most = powers[-1] * (d + old * w) + (old - new) * w * powers[:-1].sum()
        assert radius - least <= s_0 + new * s_1
        for _ in range(8):
            after = plant.step(z, v, outer[0]) + on_ellipse(design.P, most, rng)
            assert after @ P_f @ after <= (gamma_0 - new * gamma_1) ** 2


@few
@given(plant=plants, rng=generators)
def test_a_plan_is_held_to_the_local_set_and_the_cap_that_the_program_chose(plant, rng):
    design = designed(plant, "vertex", "local")
    f, data, (box, _) = formulas(design), design.terminal.data, nested_sets(plant, design, rng)
    half = np.ptp(plant.prior, 0) / 2
    a = box[1][0] / half[0]
    z = on_ellipse(np.array(data["P_f"]), data["gamma_0"] - a * data["gamma_1"], rng)
    s, v = data["s_0"] + a * data["s_1"], rng.uniform(-1, 1, 1)
    assert f["end"](z, s, NONE, *box) == pytest.approx(0, abs=1e-9)
    error = (
        f["spread"](z, v, s, box[0], half).item()
        - design.rho * s
        - design.tube.geometry.disturbance
    )
    assert f["limits"](z, v, s)[6:].max() == pytest.approx(error / data["w"] - 1)


@few
@given(plant=plants, excess=st.floats(1e-2, 0.5), spread=st.floats(1e-2, 0.5))
def test_the_local_program_has_no_solution_for_a_tube_that_grows(plant, excess, spread):
    program = designed(plant, "vertex", "local").terminal.program
    rows = replace(program, rho_high=1 + excess, rho_low=1 + excess - spread).rows
    rows = np.vstack([rows["radius"], rows["learning"]])
    assert linprog(np.zeros(5), rows[:, :5], -rows[:, 5]).status == 2


@given(plant=plants, rng=generators)
def test_the_invariant_set_holds_the_whole_tube_and_then_the_true_state(plant, rng):
    design = designed(plant, "lipschitz", "invariant")
    P_f, radius = np.array(design.terminal.data["P_f"]), design.terminal.local_law.fit
    lower, upper = plant.prior
    prior = (lower + upper) / 2, (upper - lower) / 2
    z, s = on_boundary(design, prior, NONE, np.zeros(2), rng)
    x = z + on_ellipse(design.P, s, rng)
    assert x @ P_f @ x <= radius**2
    x = on_ellipse(P_f, radius, rng)
    u = formulas(design)["law"](x, NONE)
    theta = np.clip(point_in_set(design, *prior, rng), lower, upper)
    after = plant.step(x, u, theta) + plant.disturbance(rng)
    assert np.abs([*x, *u]).max() <= 1 and after @ P_f @ after <= radius**2
