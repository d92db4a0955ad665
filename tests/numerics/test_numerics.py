"""Davidson's method, DIIS and L-BFGS on small matrices, against dense linear algebra."""

from itertools import islice

import numpy as np
import pytest

from relpauli.numerics import products
from relpauli.numerics.davidson import Davidson, LowestRoot
from relpauli.numerics.diis import DiisHistory, Iterate
from relpauli.numerics.lbfgs import InverseHessian
from relpauli.numerics.subspace import Subspace
from relpauli.runtime.threads import product_threads

SIZE = 120
DIAGONAL = np.arange(1.0, SIZE + 1)


def symmetric_noise(seed, size=SIZE):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    return (matrix + matrix.T) / 2


@pytest.mark.parametrize("error", [0, 0.01], ids=["one product", "approximate and exact"])
def test_davidson_finds_the_lowest_root_of_the_exact_matrix(error):
    matrix = np.diag(DIAGONAL) + 0.2 * symmetric_noise(0)
    rough = matrix + error * symmetric_noise(1)
    exact = (lambda x, _: [x[0] @ matrix]) if error else None
    davidson = Davidson([Subspace(SIZE)], lambda x: [x[0] @ rough], exact)
    root = LowestRoot(np.eye(SIZE)[:2], lambda x: x / DIAGONAL)
    *_, last = islice(davidson.steps(root, 1e-7), 100)
    values, vectors = np.linalg.eigh(matrix)
    assert last.converged and last.solutions.values[0] == pytest.approx(values[0], abs=1e-10)
    assert abs(davidson.vectors(last.solutions)[0, 0] @ vectors[:, 0]) == pytest.approx(1)
    assert davidson.subspaces[0].exact < 10


def test_new_directions_are_those_of_gram_and_schmidt():
    trials = np.array([[-2.0, 0, 0], [1, -3, 0], [5, 1, 0], [0, 0, 0]])
    np.testing.assert_allclose(Subspace(3).new_directions(trials), -np.eye(3)[:2], atol=1e-12)


def test_diis_solves_linear_equations_whose_iteration_diverges():
    matrix, side = symmetric_noise(2, 4) + 5 * np.eye(4), np.array([1, 2j, 3, 4])
    history, x = DiisHistory(), np.zeros(4)
    for _ in range(5):
        history.remember(Iterate(np.split(x, [1]), np.split(matrix @ x - side, [1])), 5)
        mixed, error = map(np.concatenate, history.combined(history.weights([2, 1])))
        x = mixed - error
    np.testing.assert_allclose(mixed, np.linalg.solve(matrix, side), atol=1e-6)
    history.remember(history[-1], 5)
    assert len(history) == 5


def test_the_two_loops_are_the_bfgs_update():
    hessian, unit = symmetric_noise(3, 5) + 6 * np.eye(5), np.eye(5)
    found, expected = InverseHessian(3), unit / 6
    for step in symmetric_noise(4, 5)[:3]:
        change = hessian @ step
        found.update(step, change, np.linalg.solve(expected, step))
        left = unit - np.outer(step, change) / (step @ change)
        expected = left @ expected @ left.T + np.outer(step, step) / (step @ change)
    np.testing.assert_allclose([found.times(x, lambda y: y / 6) for x in unit], expected)


def test_a_negative_curvature_is_damped_to_a_fifth_of_the_predicted():
    found, step = InverseHessian(1), np.array([1.0, 0])
    found.update(step, -step, step)
    np.testing.assert_allclose(found.times(step, lambda x: x), 5 * step)


@pytest.mark.parametrize("kinds", [(float, float), (float, complex), (complex, complex)])
def test_a_product_on_several_threads_is_the_plain_one(kinds, monkeypatch):
    monkeypatch.setattr(products, "_LEAST_SHARE", 1)
    random = np.random.default_rng(0)
    first, second = (random.normal(size=(*x, 2)) @ [1, 1j] for x in ((5, 7), (4, 5)))
    first, second = (
        x.T if kind is complex else x.T.real for x, kind in zip((first, second), kinds, strict=True)
    )
    with product_threads(10, 3):
        np.testing.assert_allclose(products.product(first, second), first @ second, atol=1e-14)


def test_many_like_solutions_do_not_raise_the_weight_of_a_vector():
    subspace = Subspace(3)
    subspace.add(np.eye(3), np.eye(3))
    solutions = np.tile([[1, 0.01, 0], [1, -0.01, 0]], (200, 1))
    assert subspace.needed(solutions, 1e-3).weights == pytest.approx([np.hypot(1, 0.01), 0.01])
