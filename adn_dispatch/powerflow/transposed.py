"""The adjoint's solve with the transposed admittance matrix, compiled for many rows at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import tril, triu

from adn_dispatch.arrays import Complexes, Floats, Ints
from adn_dispatch.jit import jit
from adn_dispatch.powerflow.kernel import Matrix


class TransposedFactors(NamedTuple):
    """Yᵀ as Uᵀ Lᵀ, without their diagonals."""

    source: Ints  # [free] the place of each row of Uᵀ
    target: Ints  # [free] the place of each column of Lᵀ
    inverse_diagonal: Complexes
    lower: Matrix
    upper: Matrix

    @classmethod
    def of(cls, factors: Any) -> "TransposedFactors":
        """From what `splu` returns."""
        places = np.argsort(factors.perm_c), np.argsort(factors.perm_r)
        lower, upper = tril(factors.U.T, -1), triu(factors.L.T, 1)
        return cls(*places, 1 / factors.U.diagonal(), Matrix.of(lower), Matrix.of(upper))

    def advance(self, weights: Complexes, scale: Complexes, m: Complexes) -> tuple[Floats, Floats]:
        """Set m ← conj(Y⁻ᵀ weights) × scale, all [free, row]. Returns [row] its largest change and its largest size."""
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
