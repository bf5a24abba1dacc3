"""Arrays that are affine in a program's variables, and the constraints made by comparing them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse


@dataclass(eq=False)
class Variables:
    """The one vector x of a program, which all its expressions share."""

    count: int = 0
    solution: Floats | None = None

    def add(self, *shape: int) -> "Affine":
        size, first = int(np.prod(shape)), self.count
        self.count += size
        parts = np.ones(size), np.arange(first, self.count), np.arange(size + 1)
        return Affine(self, sparse.csr_array(parts, shape=(size, self.count)), np.zeros(shape))


@dataclass(frozen=True, eq=False)
class Affine:
    """`matrix @ x + offset`, with a row for each entry of `offset`. It is indexed and broadcast like a numpy array."""

    variables: Variables
    matrix: Sparse  # [entry, variable] without the variables that were added later
    offset: Floats

    __array_ufunc__ = None  # makes numpy leave `array + affine` to this class

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    @property
    def size(self) -> int:
        return self.offset.size

    @property
    def ndim(self) -> int:
        return self.offset.ndim

    @property
    def value(self) -> Floats:
        if self.variables.solution is None:
            raise RuntimeError("The program has not been solved.")
        return (self.matrix @ self.variables.solution[: self.matrix.shape[1]]).reshape(self.shape) + self.offset

    @property
    def T(self) -> "Affine":
        return self._take(self._entries().T)

    def coefficients(self) -> Sparse:
        """[entry, variable] For all the variables there are by now."""
        matrix, count = self.matrix, self.variables.count
        if matrix.shape[1] == count:
            return matrix
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(self.size, count))

    def reshape(self, *shape: Any) -> "Affine":
        return Affine(self.variables, self.matrix, self.offset.reshape(*shape))

    def ravel(self) -> "Affine":
        return self.reshape(self.size)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Affine":
        return self if shape == self.shape else self._take(np.broadcast_to(self._entries(), shape))

    def sum(self, axis: int | None = None) -> "Affine":
        if axis is None:
            return np.ones(self.size) @ self.ravel()
        entries = np.moveaxis(self._entries(), axis, -1)
        return self._combine(entries, np.ones(entries.shape))

    def __getitem__(self, index: Any) -> "Affine":
        return self._take(np.asarray(self._entries()[index]))

    def __add__(self, other: Any) -> "Affine":
        if isinstance(other, Affine):
            offset = np.asarray(self.offset + other.offset)
            left, right = (each.broadcast_to(offset.shape).coefficients() for each in (self, other))
            return Affine(self.variables, left + right, offset)
        if np.asarray(other).dtype == object:
            return NotImplemented
        offset = np.asarray(self.offset + other)
        return Affine(self.variables, self.broadcast_to(offset.shape).matrix, offset)

    def __mul__(self, factors: Any) -> "Affine":
        """Entry by entry."""
        offset = np.asarray(self.offset * np.asarray(factors, dtype=float))
        matrix = self.broadcast_to(offset.shape).matrix
        if np.ndim(factors):
            factors = np.repeat(np.broadcast_to(factors, offset.shape).ravel(), np.diff(matrix.indptr))
        parts = matrix.data * factors, matrix.indices.copy(), matrix.indptr.copy()  # scipy sorts them in place
        return Affine(self.variables, sparse.csr_array(parts, shape=matrix.shape), offset)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __truediv__(self, divisors: Any) -> "Affine":
        return self * (1 / np.asarray(divisors))

    def __rmatmul__(self, left: Any) -> "Affine":
        offset = np.asarray(left @ self.offset)
        left = sparse.csr_array(left[None, :] if left.ndim == 1 else left)
        if self.ndim == 2:
            left = _for_each_column(left, self.shape[1])
        return Affine(self.variables, left @ self.matrix, offset)

    def __matmul__(self, right: Any) -> "Affine":
        if self.ndim == 2 and right.ndim == 1:
            return self._combine(self._entries(), np.broadcast_to(right, self.shape))
        return right.T @ self if self.ndim == 1 else (right.T @ self.T).T

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(self - other, is_equality=False)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(other - self, is_equality=False)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, is_equality=True)

    def _entries(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    def _take(self, entries: Ints) -> "Affine":
        flat = entries.ravel()
        in_place = len(flat) == self.size and np.array_equal(flat, np.arange(self.size))
        matrix = self.matrix if in_place else self.matrix[flat]
        return Affine(self.variables, matrix, self.offset.ravel()[flat].reshape(entries.shape))

    def _combine(self, entries: Ints, weights: Floats) -> "Affine":
        """Σ weights × self[entries], over the last axis of both."""
        shape, terms = entries.shape[:-1], entries.shape[-1]
        sums = int(np.prod(shape))
        parts = weights.astype(float).ravel(), entries.ravel(), terms * np.arange(sums + 1)
        return (sparse.csr_array(parts, shape=(sums, self.size)) @ self.ravel()).reshape(shape)


@dataclass(frozen=True, eq=False)
class Constraint:
    """`excess` ≤ 0, or = 0, entry by entry."""

    excess: Affine
    is_equality: bool

    def __bool__(self) -> bool:
        raise TypeError("A constraint is neither true nor false. Pass it to Program.require.")


def concatenate(variables: Variables, parts: list[Any]) -> Affine:
    """The entries of expressions and arrays, as one vector."""
    matrices, offsets = [sparse.csr_array((0, variables.count))], [np.zeros(0)]
    for part in parts:
        decided = isinstance(part, Affine)
        matrices.append(part.coefficients() if decided else sparse.csr_array((np.size(part), variables.count)))
        offsets.append(np.ravel(part.offset if decided else part))
    return Affine(variables, sparse.vstack(matrices, format="csr"), np.concatenate(offsets))


def _for_each_column(left: Sparse, columns: int) -> Sparse:
    """The Kronecker product of `left` and an identity, in a fraction of the time that scipy's takes."""
    entries, column = left.tocoo(), np.arange(columns)
    place = tuple((index[:, None] * columns + column).ravel() for index in entries.coords)
    shape = left.shape[0] * columns, left.shape[1] * columns
    return sparse.csr_array((np.repeat(entries.data, columns), place), shape=shape)
