"""The constraints that units are made of. Each is stated once, as an `excess` that must not be positive.

`excess` takes the lowest and the highest values [..., step, unit], as numbers or as a program's expressions. The plan
requires `excess(p, p) <= 0`, the reserve requires `excess(p - down, p + up) <= 0`, and the validator reports
`excess(actual, actual)`. The values may cover only the first steps. Without a limit, the excess is −inf.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.optimize import LinearConstraint, milp

from adn_dispatch.arrays import Floats, Ints, Mask, Strings
from adn_dispatch.convex.affine import Values


@dataclass(frozen=True, eq=False)
class UnitLimit:
    """One side of a constraint, as a report names it."""

    name: str | Strings  # one for all steps, or [step]
    sign: int  # 1 for an upper limit, −1 for a lower one
    bound: Floats  # [step, unit]


@dataclass(frozen=True, eq=False)
class Bounds:
    """(11): low ≤ value ≤ high."""

    actuator: Ints
    quantity: str
    low: Floats  # [step, unit]
    high: Floats

    @property
    def limits(self) -> tuple[UnitLimit, UnitLimit]:
        return UnitLimit(f"min_{self.quantity}", -1, self.low), UnitLimit(f"max_{self.quantity}", 1, self.high)

    def excess(self, lowest: Values, highest: Values) -> tuple[Values, Values]:
        steps = lowest.shape[-2]
        return self.low[:steps] - lowest, highest - self.high[:steps]

    def after(self, values: Floats) -> Self:
        """For the steps that follow these values."""
        steps = values.shape[-2]
        return replace(self, low=self.low[steps:], high=self.high[steps:])


@dataclass(frozen=True, eq=False)
class Ramp:
    """(12): −down × Δt ≤ P(t) − P(t−1) ≤ up × Δt."""

    actuator: Ints
    up_mw_per_h: Floats  # [step, unit] from the step before
    down_mw_per_h: Floats
    previous_mw: Floats  # [unit] before the first step
    step_hours: float

    @property
    def limits(self) -> tuple[UnitLimit, UnitLimit]:
        return UnitLimit("ramp_up_mw_per_h", 1, self.up_mw_per_h), UnitLimit(
            "ramp_down_mw_per_h", 1, self.down_mw_per_h
        )

    def excess(self, lowest: Values, highest: Values) -> tuple[Values, Values]:
        """Of the rise and of the fall in MW/h, for any path between `lowest` and `highest`."""
        steps = lowest.shape[-2]
        rise = (highest - self._step_before(lowest)) / self.step_hours
        fall = (self._step_before(highest) - lowest) / self.step_hours
        return rise - self.up_mw_per_h[:steps], fall - self.down_mw_per_h[:steps]

    def after(self, p_mw: Floats) -> Self:
        """For the steps that follow these powers."""
        steps = p_mw.shape[-2]
        return replace(
            self,
            up_mw_per_h=self.up_mw_per_h[steps:],
            down_mw_per_h=self.down_mw_per_h[steps:],
            previous_mw=p_mw[..., -1:, :],
        )

    def allows(self, unit: int, low_mw: Floats, high_mw: Floats, least_mwh: Floats, most_mwh: Floats) -> bool:
        """Whether some powers [step] within these bounds keep one unit's ramp, and its running energy within these."""
        steps = len(low_mw)
        change = (np.eye(steps) - np.eye(steps, k=-1)) / self.step_hours
        before = np.eye(steps)[0] * np.ravel(self.previous_mw)[unit] / self.step_hours
        least = np.append(before - self.down_mw_per_h[:, unit], least_mwh)
        most = np.append(before + self.up_mw_per_h[:, unit], most_mwh)
        rows = LinearConstraint(np.vstack([change, self.step_hours * np.tri(steps)]), least, most)
        return bool(milp(np.zeros(steps), constraints=rows, bounds=(low_mw, high_mw)).success)

    def _step_before(self, p_mw: Values) -> Values:
        step = np.arange(p_mw.shape[-2])
        is_first = (step == 0)[:, None]
        return p_mw[..., step - 1, :] * ~is_first + self.previous_mw * is_first


@dataclass(frozen=True, eq=False)
class Store:
    """least(t) ≤ E(t) ≤ most(t) for the energy E(t) = retained × E(t−1) + Δt P(t), with P in its table's own sign.

    A buffer that a demand drains is stated in the same way: the demand is the baseline, and its running sum shifts
    `least_e_mwh` and `most_e_mwh`.
    """

    actuator: Ints
    least_e_mwh: Floats  # [step, unit] at the step's end
    most_e_mwh: Floats
    baseline_mw: Floats  # [step, unit] the power at which nothing is shifted
    deviation_cost_per_mwh: Floats  # [unit] of the energy above and below the baseline
    serves_demand: Mask  # [unit] whether a re-plan takes its baseline from the newer forecast, and shifts the limits
    step_hours: float
    start_e_mwh: Floats = field(default_factory=lambda: np.zeros(1))
    retained: Floats | float = 1.0  # [unit] the share of the energy that outlasts a step

    @property
    def limits(self) -> tuple[UnitLimit, UnitLimit]:
        return UnitLimit("least_energy_mwh", -1, self.least_e_mwh), UnitLimit("most_energy_mwh", 1, self.most_e_mwh)

    @property
    def most_mwh_per_mw(self) -> Floats:
        """[unit] The most by which one MW more or less in one step changes the energy."""
        return np.full(len(self.actuator), self.step_hours)

    def stored_mw(self, p_mw: Floats) -> Floats:
        """[..., unit] The rate at which the energy grows."""
        return p_mw

    def energy_mwh(self, p_mw: Floats) -> Floats:
        """[..., step, unit] At each step's end."""
        added_mwh = self.step_hours * self.stored_mw(p_mw)
        energy, before = np.zeros_like(added_mwh + self.start_e_mwh), self.start_e_mwh
        for step in range(added_mwh.shape[-2]):
            before = energy[..., step : step + 1, :] = self.retained * before + added_mwh[..., step : step + 1, :]
        return energy

    def excess(self, emptiest_mwh: Values, fullest_mwh: Values) -> tuple[Values, Values]:
        steps = emptiest_mwh.shape[-2]
        return self.least_e_mwh[:steps] - emptiest_mwh, fullest_mwh - self.most_e_mwh[:steps]

    def after(self, p_mw: Floats) -> Self:
        """For the steps that follow these powers."""
        steps = p_mw.shape[-2]
        last = np.s_[..., -1:, :] if p_mw.ndim > 2 else -1
        return replace(
            self,
            least_e_mwh=self.least_e_mwh[steps:],
            most_e_mwh=self.most_e_mwh[steps:],
            baseline_mw=self.baseline_mw[steps:],
            start_e_mwh=self.energy_mwh(p_mw)[last] if steps else self.start_e_mwh + np.zeros(len(self.actuator)),
        )

    def shifted(self, by_mwh: Floats) -> Self:
        """With both limits moved [step, unit]."""
        return replace(self, least_e_mwh=self.least_e_mwh + by_mwh, most_e_mwh=self.most_e_mwh + by_mwh)

    def missed_mwh(self, low_mw: Floats, high_mw: Floats) -> Floats:
        """[step, unit] By how much power limits force the energy below its least (negative) or above its most."""
        missed = np.zeros(self.least_e_mwh.shape)
        lowest = highest = self.start_e_mwh
        for step, (least, most) in enumerate(zip(self.least_e_mwh, self.most_e_mwh, strict=True)):
            lowest = self.retained * lowest + self.step_hours * self.stored_mw(low_mw[step])
            highest = self.retained * highest + self.step_hours * self.stored_mw(high_mw[step])
            missed[step] = np.maximum(lowest - most, 0) - np.maximum(least - highest, 0)
            lowest, highest = np.clip([lowest, highest], least, most)
        return missed
