"""Whole positions for the scheduled taps and shunts, within their budgets of changes."""

from collections.abc import Callable, Iterator

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.integers import IntegerDecision
from adn_dispatch.convex.program import Expression, Program, Solution, value
from adn_dispatch.grid.case import Case

_WHOLE = 1e-3  # a position this close to a whole one is taken for it


class TapPositions(IntegerDecision):
    """A choice fixes all positions or none."""

    words = "the positions of taps and shunts"

    def __init__(self, program: Program, case: Case, set_points: Expression) -> None:
        self._program = program
        self.actuator = np.flatnonzero(case.actuators.is_position)
        self._position = set_points.reshape(case.actuators.low.shape)[:, self.actuator]
        self.shape = self._position.shape
        self._low = case.actuators.low[0, self.actuator]
        self._high = case.actuators.high[0, self.actuator]
        self._before, self._budget = case.tap_budgets

    def require(self, choice: Floats) -> None:
        if self.is_whole(choice):
            self._program.require(self._position == choice)
        else:
            self._require_budgets(self._position)

    def require_integers(self) -> Callable[[], Floats]:
        whole = self._program.integers(*self.shape)
        self._program.require(whole == self._position)
        self._require_budgets(whole)
        return lambda: np.round(value(whole)) + 0.0

    def is_whole(self, choice: Floats) -> bool:
        return not np.isnan(choice).any()

    def roundings(self, solve: Callable[[], Solution]) -> Iterator[Floats]:
        """Dynamic programming on each step's cost, which is built from its slopes near the relaxed positions."""
        near = value(self._position)
        below = np.floor(near - _WHOLE)
        above = np.ceil(near + _WHOLE)
        edges = np.clip([below - 1, below, near, above, above + 1], self._low, self._high)
        slopes = np.array([self._slopes(middle, solve) for middle in (edges[:-1] + edges[1:]) / 2])
        edges[0], edges[-1] = self._low, self._high  # further out, the last slopes go on
        choice = np.zeros(self.shape)
        for tap, (low, high) in enumerate(zip(self._low, self._high, strict=True)):
            positions = np.arange(low, high + 1)
            covered = np.clip(positions, edges[:-1, :, tap, None], edges[1:, :, tap, None]) - edges[:-1, :, tap, None]
            costs = (covered * slopes[:, :, tap, None]).sum(axis=0)
            costs -= costs.min(axis=1, keepdims=True)
            costs[np.abs(positions - near[:, tap, None]) > 2 + _WHOLE] += costs.max()  # beyond the slopes: last choice
            choice[:, tap] = positions[cheapest_path(costs, int(self._before[tap] - low), self._budget[tap])]
        yield choice

    def _slopes(self, position: Floats, solve: Callable[[], Solution]) -> Floats:
        """[step, tap] Of the cost. They are taken just inside the range, as a bound would share the price."""
        inset = _WHOLE * (self._low < self._high)
        with self._program.trial():
            fixing = self._program.require(self._position == np.clip(position, self._low + inset, self._high - inset))
            solve()
            return -self._program.price(fixing)

    def _require_budgets(self, position: Expression) -> None:
        """Σ |n(t) − n(t−1)| ≤ the budget."""
        program, limited = self._program, np.flatnonzero(np.isfinite(self._budget))
        if len(limited):
            earlier = program.concatenate([self._before[limited], position[:-1, limited]])
            change = position[:, limited] - earlier.reshape(-1, len(limited))
            size = program.numbers(*change.shape)
            program.require(size >= change)
            program.require(size >= -change)
            program.require(size.sum(axis=0) <= self._budget[limited])


def cheapest_path(costs: Floats, first: int, budget: float) -> list[int]:
    """A position for each step of costs [step, position], from `first` and within a budget of single changes."""
    steps, count = costs.shape
    free = costs.argmin(axis=1)
    if np.abs(np.diff(free, prepend=first)).sum() <= budget:
        return free.tolist()
    moves = np.abs(np.arange(count)[:, None] - np.arange(count))
    spent = np.arange(int(budget) + 1)
    least, came_from = np.full((count, len(spent)), np.inf), []  # [position, changes spent]
    least[first, 0] = 0
    spent_before = spent - moves[:, :, None]  # [position, position before, changes spent]
    for step in range(steps):
        ways = np.where(spent_before >= 0, least[np.arange(count)[:, None], np.maximum(spent_before, 0)], np.inf)
        came_from.append(ways.argmin(axis=1))
        least = ways.min(axis=1) + costs[step, :, None]
    position, used = map(int, np.unravel_index(least.argmin(), least.shape))
    path = []
    for before in reversed(came_from):
        path.append(position)
        position, used = int(before[position, used]), used - int(moves[position, before[position, used]])
    return path[::-1]
