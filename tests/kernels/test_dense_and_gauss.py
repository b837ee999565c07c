"""The small dense kernels and the Gauss rules, against NumPy and closed formulas."""

import itertools
import math

import numpy as np
import pytest

from pcdg.kernels.algebra import product, product_by_rows
from pcdg.kernels.symmetric import largest_eigenvalue, whiten
from pcdg.space.gauss import gauss_rules
from pcdg.space.monomials import exponents

RANDOM = np.random.default_rng(0)


def framed(rows, columns):
    """A matrix in the middle of a larger array, and that array."""
    whole = RANDOM.normal(size=(rows + 2, columns + 9))
    return whole[1:-1, 1 : 1 + columns], whole


@pytest.mark.parametrize("keep", [0.0, 1.0])
def test_products_of_every_shape_write_nothing_else(keep):
    for m, k, n in itertools.product(range(2, 14), (2, 5), range(2, 19)):
        (out, whole), (a, _), (b, _) = framed(m, n), framed(k, m), framed(k, n)
        expected = whole.copy()
        expected[1:-1, 1 : 1 + n] = keep * out + a.T @ b
        product(out, a.T, b, keep)
        np.testing.assert_allclose(whole, expected, atol=1e-13)


@pytest.mark.parametrize("keep", [0.0, 1.0])
def test_products_by_rows_write_nothing_else(keep):
    for m, k, n in itertools.product((2, 3), (2, 8, 19), (2, 8, 9, 17)):
        (out, whole), (a, _), (b, _) = framed(m, n), framed(m, k), framed(n, k)
        expected = whole.copy()
        expected[1:-1, 1 : 1 + n] = keep * out + a @ b.T
        product_by_rows(out, a, b, keep)
        np.testing.assert_allclose(whole, expected, atol=1e-13)


@pytest.mark.parametrize("n", [2, 6, 8, 9, 15, 17, 40])
def test_whitening_and_the_eigenvalue_bound(n):
    (out, _), (a, _) = framed(n, n), framed(n, n)
    a[:] = a @ a.T + np.eye(n)
    assert np.isfinite(whiten(out, a, 0.0))
    np.testing.assert_allclose(out.T @ a @ out, np.eye(n), atol=1e-12)
    assert not np.tril(out, -1).any()
    lowest, *_, highest = np.linalg.eigvalsh(a)
    indefinite = framed(n, n)[0]
    indefinite[:] = a - 1.01 * lowest * np.eye(n)
    assert whiten(out, indefinite, 0.0) == math.inf
    assert 1 - 1e-12 < largest_eigenvalue(a, out) / highest < 1.02


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("dim", [2, 3])
def test_gauss_rules_are_exact_to_their_degree(dim, order):
    offsets, table = gauss_rules(dim, order)
    rule = table[:, offsets[order] : offsets[order + 1]]
    for powers in exponents(2 * order - 1, dim):
        exact = math.prod(map(math.factorial, powers)) / math.factorial(powers.sum() + dim)
        assert rule[dim + 1] @ np.prod(rule[:dim].T ** powers, axis=1) == pytest.approx(exact)
