"""What ``synthesize`` does for every kind of tube."""

from dataclasses import replace

import pytest
from support.control_plants import edited, leaky_store

from rampc_ros import DesignError, ProblemError, load_problem, synthesize
from rampc_ros.problem.types import Variables


def test_a_file_for_estimation_is_told_what_a_controller_lacks():
    with pytest.raises(ProblemError, match=r"horizon, states\.position\.weight"):
        synthesize("pendulum_log")


def test_a_changed_copy_of_a_problem_gets_a_design_of_its_own():
    calm = load_problem(leaky_store())
    gusts = Variables((replace(calm.disturbances[0], min=-0.1, max=0.1),))
    bounds = [
        synthesize(p).tube.geometry.disturbance for p in (calm, replace(calm, disturbances=gusts))
    ]
    assert bounds[1] > 5 * bounds[0]


def test_a_design_is_not_taken_for_a_parameter_set_that_it_does_not_cover():
    document = edited(leaky_store(), design={"tube": "sum"})
    synthesize(document)
    with pytest.raises(DesignError, match="not 'ball'"):
        synthesize(edited(document, estimator={"set": "ball"}))
