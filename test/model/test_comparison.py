"""The comparison system, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

from rampc_ros.model.continuous import Comparison


@given(st.integers(1, 5), st.sampled_from([0.01, 0.3, 2.0]), st.integers(0, 1000))
def test_every_matrix_in_the_interval_is_dominated_in_both_directions(size, time, seed):
    random = np.random.default_rng(seed)
    lower = random.normal(size=(size, size))
    upper = lower + random.random((size, size))
    system = Comparison(lower, upper, 10.0 ** random.uniform(-2, 2, size))
    inside = np.where(random.random((size, size)) < 0.5, lower, upper)
    assert (np.abs(expm(inside * time)) <= system.free(time)).all()
    assert (np.abs(expm(-inside * time)) <= system.backwards().free(time)).all()
    assert (np.abs(expm(inside * time / 3)) <= system.without_decay().free(time)).all()


@pytest.mark.parametrize("power", [0, 4])
def test_the_forced_response_of_a_stiff_system_is_its_integral(power):
    matrix = np.array([[-1.0, 3.0], [0.0, -400.0]])
    exact, _ = quad_vec(lambda t: expm(matrix * (0.1 - t)) * t**power, 0, 0.1, epsrel=1e-12)
    bound = Comparison(matrix, matrix, np.ones(2)).forced(0.1, power)
    assert (exact <= bound).all()
    assert bound == pytest.approx(exact, rel=1e-7, abs=0)
