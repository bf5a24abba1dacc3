"""The bands within which real-time units may move, with no limit of theirs broken by any sequence of moves."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.grid.case import Case
from adn_dispatch.recourse.rule import StepRule


@dataclass(frozen=True, eq=False)
class Band:
    """How far [step, actuator] each unit may stand from its set-point. It is 0 for curtailment, which needs none."""

    down: Floats
    up: Floats
    is_widest: bool = False  # widened already, as where a backtest joins the bands of several plans

    @classmethod
    def none(cls, case: Case) -> "Band":
        return cls(np.zeros(case.actuators.low.shape), np.zeros(case.actuators.low.shape))

    @classmethod
    def of_rule(cls, case: Case, rule: list[StepRule]) -> "Band":
        """What the rule calls on, for errors in its range."""
        band = cls.none(case)
        for step, own in enumerate(rule):
            unit = np.flatnonzero((own.group >= 0) & ~case.actuators.curtails)
            for side, reach in ((band.down, -own.curve), (band.up, own.curve)):
                of_group = np.bincount(own.acting, reach.max(axis=1, initial=0), len(own.group))
                side[step, unit] = own.share[unit] * of_group[own.group[unit]]
        return band

    def widened(self, case: Case, set_points: Floats) -> "Band":
        """With the room that the plan leaves unused, shared evenly among the steps that compete for it."""
        if self.is_widest:
            return self
        lowest, highest = set_points - self.down, set_points + self.up
        more = Band.none(case)
        more._fill_bounds(case, lowest, highest)
        more._keep_ramps(case, lowest, highest)
        more._keep_ratings(case, lowest, highest)
        more._keep_energy(case, lowest, highest)
        return Band(self.down + more.down, self.up + more.up, is_widest=True)

    def _fill_bounds(self, case: Case, lowest: Floats, highest: Floats) -> None:
        for bounds in case.unit_bounds:
            own = bounds.actuator
            for side, excess in zip((self.down, self.up), bounds.excess(lowest[:, own], highest[:, own]), strict=True):
                side[:, own] = np.clip(-excess, 0, case.largest_move_mw) * case.actuators.holds_reserve[:, own]

    def _keep_ramps(self, case: Case, lowest: Floats, highest: Floats) -> None:
        """The two steps of a ramp get half of its room each."""
        for ramp in case.units.ramps:
            own = ramp.actuator
            rise, fall = np.maximum(-np.array(ramp.excess(lowest[:, own], highest[:, own])), 0) * ramp.step_hours / 2
            for side, into, out_of in ((self.up, rise, fall), (self.down, fall, rise)):
                side[:, own] = np.minimum(side[:, own], into)
                side[:-1, own] = np.minimum(side[:-1, own], out_of[1:])

    def _keep_ratings(self, case: Case, lowest: Floats, highest: Floats) -> None:
        """P keeps the room for the planned Q. More Q than that gives way to P in operation."""
        ratings = case.units.ratings.dispatched
        own, q_mvar = ratings.p_actuator, np.maximum(-lowest, highest)[:, ratings.q_actuator]
        most = np.sqrt(np.maximum(ratings.sn_mva**2 - q_mvar**2, 0))
        self.up[:, own] = np.clip(most - highest[:, own], 0, self.up[:, own])
        self.down[:, own] = np.clip(most + lowest[:, own], 0, self.down[:, own])

    def _keep_energy(self, case: Case, lowest: Floats, highest: Floats) -> None:
        for store in case.units.stores.values():
            own = store.actuator
            below, above = store.excess(store.energy_mwh(lowest[:, own]), store.energy_mwh(highest[:, own]))
            _share_out(self.down, own, -below / store.most_mwh_per_mw)
            _share_out(self.up, own, -above / store.most_mwh_per_mw)


def _share_out(side: Floats, actuator: Ints, room: Floats) -> None:
    """Cut these actuators' bands, so that their sum up to each step fits its `room` [step, actuator]."""
    used = np.zeros(len(actuator))
    for step in range(len(room)):
        fair = ((room[step:] - used) / np.arange(1, len(room) - step + 1)[:, None]).min(axis=0)
        side[step, actuator] = np.clip(fair, 0, side[step, actuator])
        used += side[step, actuator]
