"""On-off decisions. They are made the day before, and then become bounds, as availability does."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.units.constraints import Ramp

_RUNS = 1e-6  # of its largest power


@dataclass(frozen=True, eq=False)
class Commitment:
    """The committable units. Each is off, with P and Q at 0, or on within its limits."""

    actuator: Ints  # [unit] of P
    least_mw: Floats  # [unit] min_p_mw, to and from which it may jump
    is_available: Mask  # [step, unit]
    start_up_cost: Floats  # [unit]
    min_up_hours: Floats
    min_down_hours: Floats
    hours_on: Floats  # [unit] before the first step; negative for hours off
    step_hours: float
    switched: Ints  # [row] all actuators of the units
    unit: Ints  # [row] whose it is
    low: Floats  # [step, row] while it is on
    high: Floats
    on: Mask | None = None  # [step, unit] once it is decided

    def __len__(self) -> int:
        return len(self.actuator)

    @property
    def lowest_mw(self) -> Floats:
        """[step, unit] While it is on."""
        return self.low[:, np.searchsorted(self.switched, self.actuator)]

    @property
    def min_steps(self) -> tuple[Ints, Ints]:
        """[unit] That a unit stays on after a start, and off after a stop."""
        return np.maximum(self._steps(self.min_up_hours), 1), np.maximum(self._steps(self.min_down_hours), 1)

    @property
    def must_and_may(self) -> tuple[Mask, Mask]:
        """[step, unit] Be on, by its availability and by what it did before the first step."""
        step, was_on = np.arange(len(self.is_available))[:, None], self.hours_on > 0
        stays_on = was_on & (step < self._steps(self.min_up_hours - self.hours_on))
        stays_off = ~was_on & (step < self._steps(self.min_down_hours + self.hours_on))
        return stays_on & np.logical_and.accumulate(self.is_available), self.is_available & ~stays_off

    def nearest(self, relaxed: Floats, threshold: float) -> Mask:
        """[step, unit] States that keep the minimum times, and are on where `relaxed` is above the threshold."""
        must, may = self.must_and_may
        costs = np.stack([np.where(must, np.inf, 0), np.where(may, threshold - relaxed, np.inf)]).T
        by_unit = zip(costs, self.hours_on > 0, *self.min_steps, strict=True)
        return np.transpose([cheapest_states(*each) for each in by_unit]) > 0

    def starts_and_stops(self, on: Floats) -> tuple[Floats, Floats]:
        """[step, unit]"""
        change = np.diff(1.0 * on, axis=0, prepend=1.0 * (self.hours_on > 0)[None])
        return np.maximum(change, 0), np.maximum(-change, 0)

    def jumps_mw_per_h(self, ramp: Ramp) -> tuple[Ints, Floats, Floats]:
        """For each of a ramp's units: its place here or −1, and what a start and a stop add to its limits."""
        place = {actuator: unit for unit, actuator in enumerate(self.actuator.tolist())}
        unit = np.array([place.get(actuator, -1) for actuator in ramp.actuator.tolist()], dtype=int)
        jump = np.append(self.least_mw, 0)[unit] / self.step_hours
        return unit, np.maximum(jump - ramp.up_mw_per_h, 0), np.maximum(jump - ramp.down_mw_per_h, 0)

    def with_jumps(self, ramp: Ramp) -> Ramp:
        """At the starts and stops that are decided."""
        if self.on is None or not len(self):
            return ramp
        (unit, up, down), (starts, stops) = self.jumps_mw_per_h(ramp), self.starts_and_stops(self.on)
        faster = ramp.up_mw_per_h + up * starts[:, unit], ramp.down_mw_per_h + down * stops[:, unit]
        return replace(ramp, up_mw_per_h=faster[0], down_mw_per_h=faster[1])

    def hours_on_after(self, p_mw: Floats) -> Floats:
        """[unit] After the first steps' powers [step, unit]. Where these cannot tell, it was on as decided.

        The hours count only as far as they can matter, so that equal states have equal numbers.
        """
        decided = True if self.on is None else self.on[: len(p_mw)]
        hours = self.hours_on
        for is_on in np.where(self.least_mw > 0, p_mw > _RUNS * self.least_mw, decided):
            hours = np.where(is_on, np.maximum(hours, 0) + self.step_hours, np.minimum(hours, 0) - self.step_hours)
        return self.since(hours).hours_on

    def since(self, hours_on: Floats) -> Self:
        longest = np.maximum([self.min_down_hours, self.min_up_hours], self.step_hours)
        return replace(self, hours_on=np.clip(hours_on, -longest[0], longest[1]))

    def _steps(self, hours: Floats) -> Ints:
        return np.ceil(np.round(hours / self.step_hours, 6)).astype(int)


def cheapest_states(costs: Floats, was_on: bool, up_steps: int, down_steps: int) -> Floats:
    """[step] 0 or 1, for the costs [step, off and on], by dynamic programming. The last run may be cut short."""
    steps, shortest_run = len(costs), (down_steps, up_steps)
    # By step and state before it: the least cost so far with that state free to change, and the way there.
    least, came_from = np.full((steps + 1, 2), np.inf), {}
    least[0, int(was_on)] = 0
    for step, before, state in np.ndindex(steps, 2, 2):
        end = min(step + (1 if state == before else shortest_run[state]), steps)
        if (cost := least[step, before] + costs[step:end, state].sum()) < least[end, state]:
            least[end, state], came_from[end, state] = cost, (step, before)
    states, (end, state) = np.zeros(steps), (steps, int(least[-1].argmin()))
    while end:
        step, before = came_from[end, state]
        states[step:end], end, state = state, step, before
    return states
