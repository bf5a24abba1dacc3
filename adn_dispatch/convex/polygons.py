"""Restating cones and squares as linear rows, for the solvers that take neither.

A circle becomes an inscribed polygon, so each solution is one of the original program. Folding the plane again and
again gives 2ⁿ sides with n variables (Ben-Tal and Nemirovski, Math. Oper. Res. 26(2), 2001).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from adn_dispatch.arrays import Sparse
from adn_dispatch.convex.affine import Affine, Variables, concatenate
from adn_dispatch.convex.standard_form import StandardForm

FOLDS = 6  # 256 sides, which give up 0.008 % of a radius


def without_cones(form: StandardForm, folds: int = FOLDS) -> StandardForm:
    """The variables and the linear rows keep their places."""
    if not len(form.cone_sizes):
        return form
    variables = Variables(len(form.gradient))
    room = form.bound - variables.times(form.matrix)
    excess: list[Affine] = []
    for size in np.unique(form.cone_sizes):
        radius, length, *sides = (room[form.radius_rows[form.cone_sizes == size] + entry] for entry in range(size))
        for side in sides:
            length = _hypotenuse(length, side, folds, excess)
        excess += [length - radius] if sides else [length - radius, -length - radius]
    return _extended(form, variables, excess)


def linear(form: StandardForm, folds: int = FOLDS) -> StandardForm:
    """Without cones, and with each square y² of the cost as a variable t in the cone y² + (t − 1)²/4 ≤ (t + 1)²/4."""
    form = without_cones(form, folds)
    factor = square_root(form.hessian / 2)
    resolution = (np.pi / 2**folds) ** 2 / 1e3  # a smaller square is lost in the polygon
    factor = factor[np.flatnonzero(factor.power(2).sum(axis=1) > resolution)]
    variables = Variables(len(form.gradient))
    roots = variables.times(factor)
    squares = variables.add(factor.shape[0])
    excess: list[Affine] = []
    excess.append(_hypotenuse(roots, (squares - 1) / 2, folds, excess) - (squares + 1) / 2)
    form = _extended(form, variables, excess)
    gradient = form.gradient + squares.sum().coefficients().toarray()[0]
    return replace(form, hessian=sparse.csr_array(form.hessian.shape), gradient=gradient)


def square_root(matrix: Sparse) -> Sparse:
    """F with F' F = matrix, which is positive semidefinite. Blocks that share no variable are factored apart."""
    used = np.flatnonzero(matrix.diagonal() > 0)
    scale = sparse.diags_array(np.sqrt(matrix.diagonal()), format="csr")
    inverse = sparse.diags_array(1 / scale.diagonal()[used])
    unit = sparse.csr_array(inverse @ matrix[used][:, used] @ inverse)
    block = connected_components(unit, directed=False)[1]
    sizes = np.bincount(block)
    factors = [scale[used[sizes[block] == 1]]]
    for members in (np.flatnonzero(block == number) for number in np.flatnonzero(sizes > 1)):
        triangle, order, rank, _ = dpstrf(unit[members][:, members].toarray(), tol=1e-9)
        factors.append(sparse.csr_array(np.triu(triangle[:rank])) @ scale[used[members[order - 1]]])
    return sparse.vstack(factors, format="csr")


def _hypotenuse(x: Affine, y: Affine, folds: int, excess: list[Affine]) -> Affine:
    """At least √(x² + y²), once the rows that this appends to `excess` are ≤ 0."""

    def absolute(signed: Affine) -> Affine:
        size = signed.variables.add(signed.size)
        excess.extend([signed - size, -signed - size])
        return size

    along = absolute(x)
    across = absolute(y)
    angle = np.pi / 2
    for _ in range(folds):
        angle /= 2
        cos = np.cos(angle)
        sin = np.sin(angle)
        along, across = cos * along + sin * across, absolute(cos * across - sin * along)
    return along + np.tan(angle / 2) * across


def _extended(form: StandardForm, variables: Variables, excess: list[Affine]) -> StandardForm:
    """The linear rows of `form`, and then `excess` ≤ 0."""
    kept = (variables.times(form.matrix) - form.bound)[: form.linear_rows]
    rows = concatenate(variables, [kept, *excess])
    hessian = form.hessian.copy()
    hessian.resize(variables.count, variables.count)
    return replace(
        form,
        hessian=hessian,
        gradient=np.pad(form.gradient, (0, variables.count - len(form.gradient))),
        matrix=rows.coefficients(),
        bound=-rows.offset,
        inequalities=rows.size - form.equalities,
        cone_sizes=np.zeros(0, int),
    )
