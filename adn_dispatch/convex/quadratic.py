"""Costs that are convex and quadratic in a program's variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Sparse
from adn_dispatch.convex.affine import Affine, Variables, concatenate


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`linear` + Σ v' M v over the `forms` (v, M). Costs can be added, and multiplied by a number that is ≥ 0."""

    forms: tuple[tuple[Affine, Sparse], ...] = ()
    linear: Affine | float = 0.0

    __array_ufunc__ = None

    @property
    def value(self) -> float:
        linear = self.linear.value if isinstance(self.linear, Affine) else self.linear
        return float(linear + sum(vector.value @ (matrix @ vector.value) for vector, matrix in self.forms))

    def __add__(self, other: Any) -> "Quadratic":
        if isinstance(other, Quadratic):
            return Quadratic(self.forms + other.forms, self.linear + other.linear)
        return Quadratic(self.forms, self.linear + other)

    def __mul__(self, factor: float) -> "Quadratic":
        if factor < 0:
            raise ValueError("A quadratic cost with a negative factor is not convex.")
        return Quadratic(tuple((vector, factor * matrix) for vector, matrix in self.forms), factor * self.linear)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Affine | float) -> "Quadratic":
        return Quadratic(self.forms, self.linear - other)

    def __truediv__(self, divisor: float) -> "Quadratic":
        return self * (1 / divisor)

    def expanded(self, variables: Variables) -> tuple[Sparse, Floats, float]:
        """P, q and r of ½ x' P x + q' x + r."""
        linear = concatenate(variables, [self.linear])
        if linear.size != 1:
            raise ValueError(f"A cost is one number, not {linear.size}.")
        hessian = sparse.csr_array((variables.count, variables.count))
        gradient = np.bincount(linear.variable, linear.factor, variables.count).astype(float)
        constant = float(linear.offset[0])
        for vector, matrix in self.forms:
            coefficients = vector.coefficients()
            at_zero = matrix @ vector.offset
            hessian += coefficients.T.tocsr() @ (2 * matrix @ coefficients)
            gradient += 2 * at_zero @ coefficients
            constant += float(np.dot(vector.offset, at_zero))
        return hessian, gradient, constant
