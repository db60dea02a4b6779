"""Suprema of spectral norms, against known answers and against samples."""

import itertools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rampc_ros.model.intervals.norms import sup_norm
from rampc_ros.model.intervals.points import at_points, scattered, spectral_norms, vector_function

X = ca.SX.sym("x", 8)
CUBE = (-np.ones(8), np.ones(8))
SHAPES = st.sampled_from([(1, 1), (3, 1), (1, 4), (2, 2), (2, 3), (3, 3), (5, 4)])


def sampled_norms(matrix, points):
    values = at_points(vector_function(matrix, X), points)
    return np.linalg.norm(values.reshape(-1, *matrix.shape), 2, axis=(1, 2))


@given(SHAPES, st.integers(0, 1000))
def test_the_norm_formulas_agree_with_the_singular_values(shape, seed):
    matrices = np.random.default_rng(seed).normal(size=(5, max(shape), min(shape)))
    assert spectral_norms(matrices) == pytest.approx(
        np.linalg.norm(matrices, 2, axis=(1, 2)), 1e-13
    )


@given(SHAPES, st.integers(0, 8), st.integers(0, 1000))
def test_an_affine_matrix_peaks_at_a_corner(shape, count, seed):
    terms = np.random.default_rng(seed).normal(size=(count + 1, *shape))
    matrix = sum((X[i] * ca.DM(terms[i + 1]) / 4 for i in range(count)), ca.SX(ca.DM(terms[0])))
    exact = sampled_norms(matrix, np.array(list(itertools.product((-1.0, 1.0), repeat=8)))).max()
    result = sup_norm(matrix, X, *CUBE)
    assert result.converged
    assert result.attained <= exact * (1 + 1e-12)
    assert exact <= result.upper <= exact * 1.00101


@given(
    SHAPES, st.integers(1, 7), st.booleans(), st.sampled_from([0, 5e6, 2e7]), st.integers(0, 999)
)
def test_no_feasible_point_beats_the_bound_whatever_the_budget(shape, count, cut, budget, seed):
    random = np.random.default_rng(seed)
    matrix = ca.SX(ca.DM(random.normal(size=shape)))
    for i in range(count):
        other = X[int(random.integers(count))]
        matrix += ca.DM(random.normal(size=shape)) * ca.sin(X[i] + other * X[i]) / 3
    points = scattered(*CUBE, 1000, random)
    where = ca.vertcat(X[0] ** 2 + X[1] ** 2 - 0.7, X[7] * X[0] - 0.1) if cut else ca.SX(0, 1)
    feasible = (at_points(vector_function(where, X), points) <= 0).all(axis=1)
    result = sup_norm(matrix, X, *CUBE, where=where, budget=budget)
    assert sampled_norms(matrix, points[feasible]).max() <= result.upper
    assert sampled_norms(matrix, result.point[None]) == pytest.approx(result.attained)
    assert result.attained <= result.upper


@pytest.mark.parametrize("size", [2, 6, 12])
def test_a_dense_change_of_basis_costs_no_tightness(size):
    basis = np.random.default_rng(size).normal(size=(size, size))
    gains = ca.vertcat(0.98 - (X[0] - 0.3) ** 2 * ca.cos(X[1]) / 10, [0.97] * (size - 1))
    hidden = np.linalg.inv(basis) @ ca.diag(gains) @ basis
    result = sup_norm(basis @ hidden @ np.linalg.inv(basis), X, *CUBE, absolute=1e-4, relative=0)
    assert result.converged
    assert 0.98 - 1e-11 <= result.upper <= 0.9801


def test_a_norm_that_is_flat_everywhere_converges():
    cos, sin = ca.cos(X[0]), ca.sin(X[0])
    result = sup_norm(ca.blockcat([[cos, -sin], [sin, cos]]), X, *CUBE, relative=1e-6, budget=2e8)
    assert result.converged
    assert 1 <= result.upper <= 1 + 1.1e-6


def test_a_peak_on_the_boundary_of_the_feasible_set_converges():
    ball = ca.sumsqr(X[:3]) - 0.25
    result = sup_norm(
        2 + X[0] + 2 * X[1] + 2 * X[2], X, *CUBE, relative=1e-5, where=ball, budget=3e8
    )
    assert result.converged
    assert 3.5 <= result.upper <= 3.50004


def test_a_spike_that_samples_miss_is_found():
    spike = ca.exp(-1e10 * ((X[0] - 0.3137) ** 2 + (X[1] + 0.777) ** 2))
    result = sup_norm(1 + spike, X, *CUBE)
    assert 1.99 < result.attained <= 2 <= result.upper


def test_a_target_ends_the_search_early():
    result = sup_norm(ca.sin(3 * X[0]) * ca.cos(3 * X[0]), X, *CUBE, target=2.0)
    assert result.converged
    assert 0.6 < result.upper <= 2


def test_a_pole_gives_no_finite_bound():
    result = sup_norm(ca.diag(ca.vertcat(1 / (X[0] - 0.3137), X[1], 1)), X, *CUBE)
    assert result.upper == np.inf
    assert not result.converged


def test_a_zero_matrix_and_an_empty_feasible_set_give_zero():
    assert sup_norm(ca.SX(3, 2), X, *CUBE).upper < 1e-100
    assert sup_norm(X[0] + 5, X, *CUBE, where=X[1] ** 2 - X[1] + 0.3).upper == 0


def test_a_search_repeats_exactly():
    matrix = ca.reshape(ca.sin(X * X[0]), 4, 2)
    first, second = (sup_norm(matrix, X, *CUBE, budget=3e7) for _ in range(2))
    assert (first.upper, first.attained) == (second.upper, second.attained)
