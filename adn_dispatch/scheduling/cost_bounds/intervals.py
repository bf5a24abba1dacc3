"""Interval arithmetic on linear rows."""

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Sparse

_ROUNDING = 1e-12  # of a row's terms: each new bound is moved outwards by it


def span(matrix: Sparse, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most of `matrix @ x`, for x between `low` and `high`."""
    rising = matrix.maximum(0)
    falling = matrix.minimum(0)
    return rising @ low + falling @ high, rising @ high + falling @ low


class Rows:
    """`matrix @ x ≤ bound`, as a means to narrow a box around x."""

    def __init__(self, matrix: Sparse, bound: Floats) -> None:
        kept = np.flatnonzero(bound < np.inf)
        entries = sparse.csc_array(matrix[kept])
        entries.eliminate_zeros()
        self._bound = bound[kept]
        self._row = entries.indices
        self._factor = entries.data
        self._column = np.repeat(np.arange(entries.shape[1]), np.diff(entries.indptr))
        self._used = np.flatnonzero(np.diff(entries.indptr))
        self._first = entries.indptr[self._used]

    def narrow(self, low: Floats, high: Floats) -> None:
        """In place. No term can be more than its row's bound leaves when all others are least."""
        row, rising = self._row, self._factor > 0
        least = self._factor * np.where(rising, low[self._column], high[self._column])
        endless = np.isinf(least)
        least[endless] = 0
        total, size, endless_terms = (np.bincount(row, part, len(self._bound)) for part in (least, abs(least), endless))
        room = (self._bound - total + _ROUNDING * (size + abs(self._bound)))[row] + least
        end = np.where(endless_terms[row] > endless, np.inf, room) / self._factor
        high[self._used] = np.minimum(high[self._used], np.minimum.reduceat(np.where(rising, end, np.inf), self._first))
        low[self._used] = np.maximum(low[self._used], np.maximum.reduceat(np.where(rising, -np.inf, end), self._first))
