"""Whole positions for the scheduled taps, within their budgets of changes.

The iterations first take a position for any number, which gives a bound on the cost. Then one program rounds, and the
iterations go on with the positions fixed.
"""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.convex.program import Expression, Program, value
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network_actuators import tap_budgets

_WHOLE = 1e-3  # a position this close to a whole one is taken for it
_REACH = 2 + _WHOLE  # steps within which slopes are taken; a position beyond is the last choice
_SEARCH_GAP = 1e-3  # of the cost
_SEARCH_UP_TO = 4_000  # variables: beyond, the first node alone takes longer than all iterations
_SEARCH_EFFORT = 300_000  # nodes × variables


class TapPositions:
    def __init__(self, case: Case) -> None:
        self.actuator = np.flatnonzero(case.actuators.quantity == "tap_pos")
        self.low, self.high = case.actuators.low[0, self.actuator], case.actuators.high[0, self.actuator]
        self.before, self.budget = tap_budgets(case.net, case.actuators, case.start)
        self.fixed: Floats | None = None  # [step, tap]
        self.is_proven = False  # whether a search has shown them to be the best for its program
        self._rounds_next = False

    def __len__(self) -> int:
        return len(self.actuator)

    def relax(self) -> None:
        self.fixed, self._rounds_next = None, False

    def round_next(self) -> None:
        """Let the next program choose whole positions, near those of the plan that it starts from."""
        self._rounds_next = True

    def require(self, program: Program, cost: Expression, set_points: Expression, start: Floats, solver: str) -> None:
        """Add the taps' constraints to a program that is otherwise complete, and stated around the plan `start`."""
        if not len(self):
            return
        position = set_points.reshape(start.shape)[:, self.actuator]
        if self._rounds_next:
            self.fixed, self._rounds_next = (
                self._choose(program, cost, position, start[:, self.actuator], solver),
                False,
            )
        if self.fixed is None:
            self._require_budgets(program, position)
        else:
            program.require(position == self.fixed)

    def exact(self, set_points: Floats) -> Floats:
        """[step, actuator] Without the solver's last digits on the fixed positions."""
        if self.fixed is not None:
            set_points[:, self.actuator] = self.fixed
        return set_points

    def _require_budgets(self, program: Program, position: Expression) -> None:
        """Σ |n(t) − n(t−1)| ≤ max_tap_changes."""
        limited = np.flatnonzero(np.isfinite(self.budget))
        if len(limited):
            earlier = program.concatenate([self.before[limited], position[:-1, limited]])
            change = position[:, limited] - earlier.reshape(-1, len(limited))
            size = program.numbers(*change.shape)
            program.require(size >= change)
            program.require(size >= -change)
            program.require(size.sum(axis=0) <= self.budget[limited])

    def _choose(self, program: Program, cost: Expression, position: Expression, near: Floats, solver: str) -> Floats:
        self.is_proven = False
        if program.size <= _SEARCH_UP_TO:
            with program.trial():
                whole = program.integers(*near.shape)
                program.require(whole == position)
                self._require_budgets(program, whole)
                gap = program.search(cost, _SEARCH_GAP, _SEARCH_EFFORT // program.size)
            self.is_proven = gap <= 5 * _SEARCH_GAP
            if gap < np.inf:
                return np.round(value(whole)) + 0.0
        return self._round_by_slopes(program, cost, position, near, solver)

    def _round_by_slopes(
        self, program: Program, cost: Expression, position: Expression, near: Floats, solver: str
    ) -> Floats:
        """Build each step's cost from its slopes in the middle of the intervals between `near` and whole positions."""
        below, above = np.floor(near - _WHOLE), np.ceil(near + _WHOLE)
        edges = np.clip([below - 1, below, near, above, above + 1], self.low, self.high)
        slopes = []
        for middle in (edges[:-1] + edges[1:]) / 2:
            with program.trial():
                # At an end, the bound itself would share the price.
                fixing = program.require(position == np.clip(middle, self.low + _WHOLE, self.high - _WHOLE))
                program.minimise(cost, solver)
                slopes.append(-program.price(fixing))
        edges[0], edges[-1] = self.low, self.high  # further out, the last slopes go on
        chosen = np.zeros(near.shape)
        for tap in range(len(self)):
            positions = np.arange(self.low[tap], self.high[tap] + 1)
            covered = np.clip(positions, edges[:-1, :, tap, None], edges[1:, :, tap, None]) - edges[:-1, :, tap, None]
            costs = (covered * np.array(slopes)[:, :, tap, None]).sum(axis=0)
            costs -= costs.min(axis=1, keepdims=True)
            costs[np.abs(positions - near[:, tap, None]) > _REACH] += costs.max()
            chosen[:, tap] = positions[cheapest_path(costs, int(self.before[tap] - self.low[tap]), self.budget[tap])]
        return chosen


def cheapest_path(costs: Floats, first: int, budget: float) -> list[int]:
    """A position for each step of costs [step, position], from `first` and within a budget of single changes."""
    steps, count = costs.shape
    free = costs.argmin(axis=1)
    if np.abs(np.diff(free, prepend=first)).sum() <= budget:
        return free.tolist()
    moves, spent = np.abs(np.arange(count)[:, None] - np.arange(count)), np.arange(int(budget) + 1)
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
