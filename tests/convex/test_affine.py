"""Expressions against numpy, which does the same to their values."""

import numpy as np
import pytest
from scipy import sparse

from adn_dispatch.convex.affine import Variables
from adn_dispatch.convex.quadratic import Quadratic

RNG = np.random.default_rng(0)
DENSE, SPARSE = RNG.normal(size=(3, 4)), sparse.random_array((5, 3), density=0.5, rng=RNG).tocsr()
OPERATIONS = {
    "broadcast": lambda a, b, v: (2 - a) * DENSE + b / 3 - v,
    "array first": lambda a, b, v: DENSE - DENSE[0] * b,
    "sparse product": lambda a, b, v: SPARSE @ (a + 1) @ DENSE.T,
    "vector products": lambda a, b, v: (a + DENSE) @ DENSE[0] + DENSE @ v + v @ DENSE.T,
    "dot": lambda a, b, v: DENSE[0] @ (v + 1) + (DENSE[:, 0] @ a).sum(),
    "index": lambda a, b, v: (a - DENSE)[[2, 0, 0]][:, 1:] - b[:, 0][:, None] + v[-1],
    "sum": lambda a, b, v: (a * DENSE).sum(axis=0) + (b + 1).sum(axis=1).sum(),
    "shape": lambda a, b, v: (a + DENSE).T.reshape(2, 6).ravel(),
    "empty": lambda a, b, v: SPARSE[:, :0] @ a[:0] + a[:0].sum(axis=0) + v[:0].sum(),
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_expression_has_numpys_value(name):
    variables = Variables()
    parts = variables.add(3, 4), variables.add(3, 1), variables.add(4)
    variables.solution = x = np.random.default_rng(1).normal(size=variables.count)
    expected = OPERATIONS[name](x[:12].reshape(3, 4), x[12:15, None], x[15:])
    np.testing.assert_allclose(OPERATIONS[name](*parts).value, expected, strict=True)


def test_rows_are_summed_by_their_place_and_unreached_entries_are_constant():
    variables = Variables()
    summed = (variables.add(3, 4) * [1, 0, 2, 3] + DENSE).summed_into(np.array([2, 0, 2]), 4)
    variables.solution = x = np.arange(12.0)
    rows = x.reshape(3, 4) * [1, 0, 2, 3] + DENSE
    np.testing.assert_allclose(summed.value, [rows[1], np.zeros(4), rows[0] + rows[2], np.zeros(4)])
    assert (~summed.is_constant).tolist() == np.outer([1, 0, 1, 0], [1, 0, 1, 1]).astype(bool).tolist()


def test_a_quadratic_cost_expands_to_its_value():
    variables = Variables()
    v = variables.add(4)
    cost = v.sum() + 2 * Quadratic(((DENSE @ v + 1, SPARSE.T @ SPARSE),)) - 3
    variables.solution = x = np.arange(4.0)
    expected = x.sum() + 2 * ((SPARSE @ (DENSE @ x + 1)) ** 2).sum() - 3
    hessian, gradient, constant = cost.expanded(variables)
    assert cost.value == pytest.approx(expected)
    assert x @ hessian @ x / 2 + gradient @ x + constant == pytest.approx(expected)
