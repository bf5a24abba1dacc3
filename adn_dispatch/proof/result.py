"""What an attempt at a proof has shown, and that in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import listed
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.limits import Limits


@dataclass(frozen=True, eq=False)
class Counterexample:
    step: int
    error_mw: Floats  # [uncertain]
    effect: str  # what they do in the AC flow
    in_tolerances: float = 1.0  # how far they break a limit


@dataclass(frozen=True, eq=False)
class StepResult:
    """For the errors of one step from `low` to `high`."""

    step: int
    low: Floats  # [uncertain]
    high: Floats
    highest: Floats  # [side] infinite where nothing is proven
    excess: Floats  # [limit] at most
    found: Floats  # [limit] the largest excess in the AC flows that were tried
    counterexample: Counterexample | None
    doubt: str  # what its controllers may do that stands in the way of a proof
    holds: bool

    def proves(self, low: Floats, high: Floats) -> bool:
        return self.holds and bool((low >= self.low).all() and (high <= self.high).all())


@dataclass(frozen=True, eq=False)
class Result:
    limits: Limits
    outcomes: str  # what was examined, in words
    highest: Floats  # [step, side] infinite where nothing is proven
    excess: Floats  # [step, limit] at most
    found: Floats  # [step, limit] the largest excess in the AC flows that were tried
    counterexample: Counterexample | None  # the worst, in tolerances
    uncovered: list[str]  # why no proof was tried
    doubts: dict[int, str]  # by step without a proof, what its controllers may do

    @classmethod
    def of_steps(cls, case: Case, steps: list[StepResult], uncovered: list[str]) -> "Result":
        highest, excess, found = (
            np.array([getattr(each, name) for each in steps]) for name in ("highest", "excess", "found")
        )
        broken = [each.counterexample for each in steps if each.counterexample]
        worst = max(broken, key=lambda each: each.in_tolerances, default=None)
        return cls(
            case.limits,
            case.OUTCOMES,
            highest,
            excess,
            found,
            worst,
            uncovered,
            {each.step: each.doubt for each in steps if each.doubt},
        )

    @property
    def holds(self) -> bool:
        return self.counterexample is None and bool((self.excess <= self.limits.tolerance).all())

    @property
    def reason(self) -> str:
        if self.holds:
            return f"Every limit of the network holds in the AC equations for all {self.outcomes}."
        if broken := self.counterexample:
            return f"At step {broken.step}, {self.outcomes} {broken.effect}."
        if self.uncovered:
            return " ".join(self.uncovered)
        if self.doubts:
            doubt = next(iter(self.doubts.values()))
            return f"At step {listed(step for step, each in self.doubts.items() if each == doubt)}, {doubt}"
        if len(unbounded := np.flatnonzero(~(self.excess < np.inf).all(axis=1))):
            return (
                f"At step {listed(unbounded)} the power flow could not be bounded for all errors. The net may come "
                "close to voltage collapse, or a controller may be too steep."
            )
        table = self.open_limits()
        worst = table.iloc[0]
        if (self.found > self.limits.tolerance).any():
            return (
                f"At step {worst.step}, {worst.table} {worst.element} passes its {worst.limit} of {worst.bound:.6g} by "
                f"{worst.found:.3g} if the automatic taps rest elsewhere in their bands than the forecast leaves them."
            )
        return (
            f"No errors were found that break a limit, but at step {listed(np.unique(table.step))} the bounds are too "
            f"wide: {worst.table} {worst.element} may pass its {worst.limit} of {worst.bound:.6g} by up to "
            f"{worst.excess:.3g} at step {worst.step}."
        )

    def open_limits(self) -> pd.DataFrame:
        step, limit = np.nonzero(~(self.excess <= self.limits.tolerance))
        excess, found, tolerance = self.excess[step, limit], self.found[step, limit], self.limits.tolerance[limit]
        order = np.lexsort((-excess / tolerance, -np.maximum(found / tolerance, 1)))
        found = np.where(found > -np.inf, found, np.nan)
        table = self.limits.describe(limit).assign(step=step, excess=excess, found=found)
        return table.iloc[order].reset_index(drop=True)
