"""Shortening the moves that swing. On a curved limit, a linear program jumps between two vertices that both miss it."""

import numpy as np

from adn_dispatch.arrays import Floats, Ints


class TrustRegion:
    """A move [move, flow] that has come most of the way back may go half as far from then on."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._reach, self._last = np.full(shape, np.inf), np.zeros(shape)

    def box(self, moved: Floats, room: Floats, flow: Ints) -> tuple[Floats, Floats]:
        """The least and the most for these flows' next moves."""
        return np.maximum(moved - self._reach[:, flow], 0), np.minimum(moved + self._reach[:, flow], room)

    def record(self, change: Floats, flow: Ints) -> None:
        last = self._last[:, flow]
        swung = (change * last < 0) & (np.abs(change) > 0.8 * np.abs(last)) & (np.abs(last) > 0.8 * np.abs(change))
        self._reach[:, flow], self._last[:, flow] = np.where(swung, np.abs(change) / 2, self._reach[:, flow]), change
