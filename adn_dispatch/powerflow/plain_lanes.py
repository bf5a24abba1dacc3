"""The operations of `lanes` on numpy arrays, for NUMBA_DISABLE_JIT=1."""

from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats

LANES = 16


class _Lanes(np.ndarray):
    """Compiled lanes are values: `a += b` leaves every other name of `a` as it was."""

    def _not_in_place(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _not_in_place


def load(array: Floats, row: int, column: int) -> Floats:
    return array[row, column : column + LANES].copy().view(_Lanes)


def store(array: Floats, row: int, column: int, lanes: Floats) -> None:
    array[row, column : column + LANES] = lanes


def full(value: float) -> Floats:
    return np.full(LANES, value, dtype=float).view(_Lanes)


def sqrt(lanes: Floats) -> Floats:
    return np.sqrt(lanes)


def maximum(left: Floats, right: Floats) -> Floats:
    return np.where(left > right, left, right).view(_Lanes)


def minimum(left: Floats, right: Floats) -> Floats:
    return np.where(left < right, left, right).view(_Lanes)


def at_most(lanes: Floats, bound: float) -> Floats:
    return (lanes <= bound).astype(float)


def lane(lanes: Floats, place: int) -> float:
    return lanes[place]


def prefetch(array: Floats, row: int, column: int) -> None:
    """Only compiled code gains from it."""
