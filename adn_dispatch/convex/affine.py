"""Arrays that are affine in a program's variables, and the constraints made by comparing them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask, Sparse

Values = TypeVar("Values", Floats, "Affine")  # for code that serves numbers and expressions alike


@dataclass(eq=False)
class Variables:
    """The one vector x of a program, which all its expressions share."""

    count: int = 0
    solution: Floats | None = None

    def add(self, *shape: int) -> "Affine":
        offset, first = np.zeros(shape), self.count
        self.count += offset.size
        return Affine(self, np.arange(offset.size), np.arange(first, self.count), np.ones(offset.size), offset)

    def times(self, matrix: Sparse) -> "Affine":
        """matrix @ x"""
        return Affine(self, *_triplets(matrix), np.zeros(matrix.shape[0]))


@dataclass(frozen=True, eq=False)
class Affine:
    """`offset`, plus `factor` × x[`variable`] in each `entry`. It is indexed and broadcast like a numpy array.

    These are plain triplets, as making one of scipy's matrices takes longer than most operations on it.
    """

    variables: Variables
    entry: Ints  # [triplet] in the flattened array
    variable: Ints
    factor: Floats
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
        decided = np.bincount(self.entry, self.factor * self.variables.solution[self.variable], self.size)
        return decided.reshape(self.shape) + self.offset

    @property
    def is_constant(self) -> Mask:
        return (self._counts == 0).reshape(self.shape)

    @property
    def T(self) -> "Affine":
        return self._take(self._entries().T)

    def coefficients(self) -> Sparse:
        """[entry, variable] For all the variables there are by now."""
        matrix = sparse.csr_array((self.factor, (self.entry, self.variable)), shape=(self.size, self.variables.count))
        matrix.eliminate_zeros()
        return matrix

    def reshape(self, *shape: Any) -> "Affine":
        return self._with(self.offset.reshape(*shape))

    def ravel(self) -> "Affine":
        return self.reshape(self.size)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Affine":
        return self if shape == self.shape else self._take(np.broadcast_to(self._entries(), shape))

    def sum(self, axis: int | None = None) -> "Affine":
        offset = self.offset.sum(axis=axis, keepdims=True)
        entry = np.broadcast_to(np.arange(offset.size).reshape(offset.shape), self.shape).ravel()[self.entry]
        return Affine(self.variables, entry, self.variable, self.factor, np.asarray(offset.squeeze(axis)))

    def summed_into(self, place: Ints, places: int) -> "Affine":
        """[places, ...] The sums of the rows that have the same `place` [row]."""
        width = int(np.prod(self.shape[1:]))
        entry = (place[:, None] * width + np.arange(width)).ravel()
        offset = np.bincount(entry, self.offset.ravel(), places * width).astype(float).reshape(places, *self.shape[1:])
        return Affine(self.variables, entry[self.entry], self.variable, self.factor, offset)

    def __getitem__(self, index: Any) -> "Affine":
        return self._take(np.asarray(self._entries()[index]))

    def __add__(self, other: Any) -> "Affine":
        if isinstance(other, Affine):
            offset = np.asarray(self.offset + other.offset)
            return _joined(self.variables, [(each.broadcast_to(offset.shape), 0) for each in (self, other)], offset)
        if np.asarray(other).dtype == object:
            return NotImplemented
        offset = np.asarray(self.offset + other)
        return self.broadcast_to(offset.shape)._with(offset)

    def __mul__(self, factors: Any) -> "Affine":
        """Entry by entry."""
        factors = np.asarray(factors, dtype=float)
        offset = np.asarray(self.offset * factors)
        whole = self.broadcast_to(offset.shape)
        factor = whole.factor * (
            np.broadcast_to(factors, offset.shape).ravel()[whole.entry] if factors.ndim else factors
        )
        kept = slice(None) if factor.all() else np.flatnonzero(factor)
        return Affine(self.variables, whole.entry[kept], whole.variable[kept], factor[kept], offset)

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
        if left.shape[-1] != self.shape[0]:
            raise ValueError(f"Shapes {left.shape} and {self.shape} cannot be multiplied.")
        if left.ndim == 1:
            return (self * left.reshape(-1, *[1] * (self.ndim - 1))).sum(axis=0)
        row, column, factor = _triplets(left)
        return (self[column] * factor.reshape(-1, *[1] * (self.ndim - 1))).summed_into(row, left.shape[0])

    def __matmul__(self, right: Any) -> "Affine":
        return (self * right).sum(axis=-1) if right.ndim == 1 else (right.T @ self.T).T

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(self - other, is_equality=False)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(other - self, is_equality=False)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, is_equality=True)

    def _with(self, offset: Floats) -> "Affine":
        return Affine(self.variables, self.entry, self.variable, self.factor, offset)

    def _entries(self) -> Ints:
        return np.arange(self.size).reshape(self.shape)

    @cached_property
    def _counts(self) -> Ints:
        """[entry] Of its triplets."""
        return np.bincount(self.entry, minlength=self.size)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.entry, kind="stable")

    def _take(self, entries: Ints) -> "Affine":
        flat = entries.ravel()
        offset = self.offset.ravel()[entries.ravel()].reshape(entries.shape)
        counts = self._counts[flat]
        shift = np.cumsum(self._counts)[flat] - np.cumsum(counts)  # from a triplet's new place to its old one, in order
        entry = np.repeat(np.arange(len(flat)), counts)
        taken = self._order[np.arange(len(entry)) + shift[entry]]
        return Affine(self.variables, entry, self.variable[taken], self.factor[taken], offset)


@dataclass(frozen=True, eq=False)
class Constraint:
    """`excess` ≤ 0, or = 0, entry by entry."""

    excess: Affine
    is_equality: bool

    def __bool__(self) -> bool:
        raise TypeError("A constraint is neither true nor false. Pass it to Program.require.")


def concatenate(variables: Variables, parts: Sequence[Any]) -> Affine:
    """The entries of expressions and arrays, as one vector."""
    offsets = [np.zeros(0), *(np.ravel(part.offset if isinstance(part, Affine) else part) for part in parts)]
    placed = zip(parts, np.cumsum(list(map(len, offsets))), strict=False)
    return _joined(variables, [each for each in placed if isinstance(each[0], Affine)], np.concatenate(offsets))


def _joined(variables: Variables, parts: list[tuple[Affine, int]], offset: Floats) -> Affine:
    """The triplets of all parts, each of which starts at its own entry."""
    none = np.zeros(0, int)
    entry = np.concatenate([none, *(part.entry + first for part, first in parts)])
    variable = np.concatenate([none, *(part.variable for part, _ in parts)])
    return Affine(
        variables, entry, variable, np.concatenate([np.zeros(0), *(part.factor for part, _ in parts)]), offset
    )


def _triplets(matrix: Sparse | Floats) -> tuple[Ints, Ints, Floats]:
    """The row, column and value of each entry that is not zero."""
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        return row, column, matrix[row, column]
    rows = matrix.tocsr()
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.indices.astype(int), rows.data
