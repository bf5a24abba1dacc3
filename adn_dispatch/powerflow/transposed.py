"""The adjoint's solve with the transposed admittance matrix, compiled for many rows at once."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import tril, triu

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.jit import jit
from adn_dispatch.powerflow.elimination import Factors
from adn_dispatch.powerflow.kernel import Matrix


class TransposedFactors(NamedTuple):
    """The core's Yᵀ as Uᵀ Lᵀ, without their diagonals."""

    source: Ints  # [core] the place of each row of Uᵀ
    target: Ints  # [core] the place of each column of Lᵀ
    inverse_diagonal: Complexes
    lower: Matrix
    upper: Matrix
    node: Ints  # [free] of each row of the whole Uᵀ
    passive: Matrix  # its columns before the core, divided by their diagonal and without it

    @classmethod
    def of(cls, factors: Factors) -> "TransposedFactors":
        first, inverse_diagonal = factors.first_core, 1 / factors.upper.diagonal()
        places = (np.searchsorted(factors.core, node[first:]) for node in (factors.column_node, factors.row_node))
        lower, upper = tril(factors.upper.T, -1, format="csr"), triu(factors.lower.T, 1, format="csr")
        passive = lower[:, :first].multiply(inverse_diagonal[:first])
        core = inverse_diagonal[first:], Matrix.of(lower[first:, first:]), Matrix.of(upper[first:, first:])
        return cls(next(places), next(places), *core, factors.column_node, Matrix.of(passive))

    def on_core(self, weights: Complexes) -> Complexes:
        """[core, row] With the effect of `weights` [node, row], as the other voltages follow the core's."""
        x, moved = weights[self.node], np.empty((len(self.source), weights.shape[1]), complex)
        if len(x) > len(moved):
            eliminate(self.passive, x := np.ascontiguousarray(x))
        moved[self.source] = x[len(x) - len(moved) :]
        return moved

    def advance(self, weights: Complexes, scale: Complexes, m: Complexes) -> tuple[Floats, Floats]:
        """Set m ← conj(Y⁻ᵀ weights) × scale, all [core, row]. Returns [row] its largest change and its largest size."""
        change, size = np.zeros((2, m.shape[1]))
        substitute(self, np.ascontiguousarray(weights[self.source]), np.ascontiguousarray(scale), m, change, size)
        return np.where(np.isfinite(m.sum(axis=0)), np.sqrt(change), np.nan), np.sqrt(size)


@jit(error_model="numpy")
def substitute(
    factors: TransposedFactors, x: Complexes, scale: Complexes, m: Complexes, change: Floats, size: Floats
) -> None:
    """Forwards and backwards, in `x`. `change` and `size` are squares."""
    count, rows = x.shape
    lower, upper = factors.lower, factors.upper
    for node in range(count):
        for entry in range(lower.start[node], lower.start[node + 1]):
            value, other = lower.value[entry], lower.column[entry]
            for row in range(rows):
                x[node, row] -= value * x[other, row]
        for row in range(rows):
            x[node, row] *= factors.inverse_diagonal[node]
    for node in range(count - 1, -1, -1):
        for entry in range(upper.start[node], upper.start[node + 1]):
            value, other = upper.value[entry], upper.column[entry]
            for row in range(rows):
                x[node, row] -= value * x[other, row]
        place = factors.target[node]
        for row in range(rows):
            new = x[node, row].conjugate() * scale[place, row]
            moved, m[place, row] = new - m[place, row], new
            change[row] = max(change[row], moved.real * moved.real + moved.imag * moved.imag)
            size[row] = max(size[row], new.real * new.real + new.imag * new.imag)


@jit()
def eliminate(lower: Matrix, x: Complexes) -> None:
    for node in range(len(x)):
        for entry in range(lower.start[node], lower.start[node + 1]):
            value, other = lower.value[entry], lower.column[entry]
            for row in range(x.shape[1]):
                x[node, row] -= value * x[other, row]
