"""Steps of integration are chosen from how the plant moves, and not from a singular point."""

import pytest

import rampc_ros as rampc
from rampc_ros.planners.zonotope.nominal import NominalModel


def spring(rest_length):
    """A mass on a spring of 10 rad/s. The middle of its limits is where the spring is fixed."""
    place, speed = {"min": -5, "max": 5, "weight": 1}, {"min": -9, "max": 9, "weight": 1}
    pull = f"100 * (1 - {rest_length} / sqrt(x^2 + y^2))" if rest_length else "100"
    return rampc.load_problem(
        {
            "sample_time": 0.2,
            "horizon": 5,
            "states": {"x": place, "y": place, "vx": speed, "vy": speed},
            "inputs": {"force": {"min": -1, "max": 1, "weight": 1}},
            "parameters": {"gain": {"min": 1, "max": 2}},
            "definitions": {"k": pull},
            "derivatives": {
                "x": "vx",
                "y": "vy",
                "vx": "gain * force - k * x",
                "vy": "-k * y",
            },
        }
    )


@pytest.mark.parametrize("rest_length", [0, 0.01])
def test_a_spring_that_has_no_length_in_the_middle_gets_the_steps_of_any_other(rest_length):
    nominal = NominalModel(spring(rest_length))
    assert (nominal.reach.least_substeps, len(nominal.steps)) == (4, 2)
