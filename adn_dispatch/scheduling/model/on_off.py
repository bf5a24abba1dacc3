"""Whether each committable unit is on in a step, by the formulation of Rajan and Takriti (2005)."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.convex.integers import IntegerDecision
from adn_dispatch.convex.program import Expression, Program, Solution, value
from adn_dispatch.grid.accounts import UNIT_ITEMS
from adn_dispatch.grid.case import Case
from adn_dispatch.units.constraints import Ramp

_THRESHOLDS = 0.5, 0.01, 0.2, 0.9  # of a relaxed state, above which a rounding would rather have the unit on


class OnOff(IntegerDecision):
    """It has no variables where the case's commitment is decided. A choice fixes all states or none."""

    words = "the units' on-off decisions"
    may_not_fit = True

    def __init__(self, program: Program, case: Case) -> None:
        self._program, self._case, self._commitment = program, case, case.units.commitment
        self.shape = case.steps, len(self._commitment) * (self._commitment.on is None)
        self.cost: Expression | float = 0.0  # per hour, summed over the steps
        if self.shape[1]:
            self._on, self._start = program.numbers(*self.shape), program.numbers(*self.shape)
            before = program.concatenate([1.0 * (self._commitment.hours_on > 0), self._on[:-1]]).reshape(self.shape)
            self._stop = self._start - self._on + before
            self._cost = case.cost_curves.of_switching(self._commitment, self._on, self._start)
            self.cost = self._cost.sum()

    def keep_bounds(self, lowest: Expression, highest: Expression, where: Mask | bool = True) -> None:
        """low × on ≤ value ≤ high × on, for the ends [step, actuator] of the values."""
        if self.shape[1]:
            commitment, row, case = self._commitment, self._commitment.switched, self._case
            on, far = self._on[:, commitment.unit], 2 * case.largest_move_mw
            chosen = np.broadcast_to(where & case.actuators.is_power, lowest.shape)[:, row]
            self._program.require((on * np.maximum(commitment.low, -far) - lowest[:, row])[chosen] <= 0)
            self._program.require((highest[:, row] - on * np.minimum(commitment.high, far))[chosen] <= 0)

    def ramp_excess(self, ramp: Ramp, lowest: Expression, highest: Expression) -> tuple[Expression, Expression]:
        """That of `Ramp.excess`, where a start and a stop may jump."""
        rise, fall = ramp.excess(lowest, highest)
        if not self.shape[1]:
            return rise, fall
        unit, up, down = self._commitment.jumps_mw_per_h(ramp)
        return rise - self._start[:, unit] * up, fall - self._stop[:, unit] * down

    def costs_by_item(self) -> dict[str, float]:
        """Of the solution."""
        if not self.shape[1]:
            return {}
        cost = self._case.step_hours * value(self._cost).sum(axis=0)
        item_of_unit = self._case.cost_curves.item[self._commitment.actuator]
        return {item: float(cost[item_of_unit == item].sum()) for item in UNIT_ITEMS}

    def require(self, choice: Floats) -> None:
        if self.is_whole(choice):
            self._program.require(self._on == choice)
            self._program.require(self._start == self._commitment.starts_and_stops(choice)[0])
            return
        program, (must, may) = self._program, self._commitment.must_and_may
        program.require(self._start >= 0)
        program.require(self._stop >= 0)
        program.require(self._on[must] >= 1)
        program.require(self._on[~may] <= 0)
        up_steps, down_steps = self._commitment.min_steps
        program.require(_recent(self._start, up_steps) <= self._on.ravel())
        program.require(_recent(self._stop, down_steps) <= 1 - self._on.ravel())

    def require_integers(self) -> Callable[[], Floats]:
        whole = self._program.integers(*self.shape)
        self._program.require(whole == self._on)
        self.require(np.full(self.shape, np.nan))
        return lambda: np.round(value(whole)) + 0.0

    def is_whole(self, choice: Floats) -> bool:
        return not np.isnan(choice).any()

    def roundings(self, solve: Callable[[], Solution]) -> Iterator[Floats]:
        choices = [1.0 * self._commitment.nearest(value(self._on), threshold) for threshold in _THRESHOLDS]
        return iter({choice.tobytes(): choice for choice in choices}.values())


def _recent(events: Expression, steps: Ints) -> Expression:
    """[step × unit] Their sum over each unit's last `steps`."""
    count, units = events.shape
    step, back, unit = np.nonzero(np.arange(count)[:, None] < np.minimum(np.arange(count)[:, None, None] + 1, steps))
    places = step * units + unit, (step - back) * units + unit
    return sparse.csr_array((np.ones(len(step)), places), shape=(events.size, events.size)) @ events.ravel()
