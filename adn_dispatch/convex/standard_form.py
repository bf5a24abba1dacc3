"""A program as the solvers take it, and what they return."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class StandardForm:
    """Minimise ½ x' P x + q' x + r, where the room b − A x is zero, then nonnegative, then in second-order cones."""

    hessian: Sparse  # P
    gradient: Floats  # q
    constant: float  # r
    matrix: Sparse  # A
    bound: Floats  # b
    equalities: int
    inequalities: int
    cone_sizes: Ints  # [cone] each has its radius first
    through_cvxpy: bool = False  # even for a solver that can be called directly

    @property
    def linear_rows(self) -> int:
        return self.equalities + self.inequalities

    @property
    def radius_rows(self) -> Ints:
        """[cone]"""
        return self.linear_rows + np.cumsum(self.cone_sizes) - self.cone_sizes

    def cost(self, x: Floats) -> float:
        return float(x @ (self.hessian @ x) / 2 + self.gradient @ x + self.constant)

    def room(self, x: Floats) -> Floats:
        return self.bound - self.matrix @ x

    def violation(self, x: Floats) -> float:
        """The most by which x breaks a constraint."""
        room = self.room(x)
        radius, room[self.radius_rows] = room[self.radius_rows], 0
        length = np.sqrt(np.add.reduceat(room**2, self.radius_rows))
        excess = np.abs(room[: self.equalities]), -room[self.equalities : self.linear_rows], length - radius
        return float(np.concatenate(excess).max(initial=0))

    def gap(self, x: Floats, prices: Floats) -> float:
        """How far the cost of x may lie above the least: the duality gap, with the prices' own error counted in."""
        imbalance = self.hessian @ x + self.gradient + prices @ self.matrix
        return float(abs(prices @ self.room(x)) + np.abs(imbalance) @ np.abs(x))

    def with_tangent_cost(self, x: Floats) -> "StandardForm":
        bent = self.hessian @ x
        flat = sparse.csr_array(self.hessian.shape)
        return replace(self, hessian=flat, gradient=self.gradient + bent, constant=self.constant - x @ bent / 2)

    def with_unit_rows(self) -> tuple["StandardForm", Sparse]:
        """Each linear row over its largest coefficient, and the matrix [new row, row] that does so.

        Rows come in MW, MWh and money, which differ a thousandfold. Those that cannot be broken are dropped.
        """
        row = np.arange(len(self.bound))
        largest = np.zeros(len(self.bound))
        np.maximum.at(largest, np.repeat(row, np.diff(self.matrix.indptr)), np.abs(self.matrix.data))
        largest[self.linear_rows :] = 1
        holds: Mask = np.where(row < self.equalities, np.abs(self.bound), -self.bound) <= _ROUNDING
        kept = np.flatnonzero(((largest > 0) & (self.bound < np.inf)) | ~holds)
        parts = 1 / np.where(largest > 0, largest, 1)[kept], kept, np.arange(len(kept) + 1)
        scaling = sparse.csr_array(parts, shape=(len(kept), len(row)))
        equalities, linear_rows = np.searchsorted(kept, [self.equalities, self.linear_rows]).tolist()
        counts = {"equalities": equalities, "inequalities": linear_rows - equalities}
        return replace(self, matrix=scaling @ self.matrix, bound=scaling @ self.bound, **counts), scaling


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    prices: Floats  # [row] what one more unit of each b would save
    gap: float = 0.0  # by which the cost may lie above the least, where the solver stopped short of its accuracy
    handover: str = ""  # says which solver stood in for the chosen one, and why
