"""The curves of one step's rule, and the choice of the next ones."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.scheduling.decision_rule.clusters import Zones

_MATTERS = 0.02  # of a row's strongest gradient


def first_responders(gradient: Floats, excess: Floats, room: Floats, cost: Floats) -> Mask:
    """[row, actor] The most cost-effective relief that would cover each row's excess twice over."""
    helps = (gradient > _MATTERS * np.abs(gradient).max(axis=1, keepdims=True, initial=0)) & (room > 0)
    order = np.argsort(-np.where(helps, gradient / np.maximum(cost, 1e-9), 0), axis=1, kind="stable")
    effect = np.take_along_axis(gradient * room * helps, order, axis=1)
    chosen = np.zeros(gradient.shape, bool)
    np.put_along_axis(chosen, order, np.cumsum(effect, axis=1) - effect < 2 * excess[:, None], axis=1)
    return chosen & helps


@dataclass(eq=False)
class Links:
    """The curves of one step. A zone that acts always has its link to itself."""

    zones: Zones
    present: Mask  # [acting zone, seen zone]
    curve: Floats  # [acting zone, seen zone, breakpoint] MW

    @classmethod
    def none(cls, zones: Zones) -> "Links":
        count = len(zones)
        return cls(zones, np.zeros((count, count), bool), np.zeros((count, *zones.points.shape)))

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        acting, seen = np.nonzero(self.present)
        return acting, seen

    def rule(self) -> StepRule:
        zones = self.zones
        acting, seen = (np.ascontiguousarray(part) for part in np.nonzero(self.curve.any(axis=2)))
        points = np.ascontiguousarray(zones.ambiguity.points[zones.step])
        return StepRule(points, zones.of_source, zones.share, acting, seen, self.curve[acting, seen])

    def refined(self, zones: Zones) -> "Links":
        """The same rule on zones that have been split."""
        parent = self.zones.of_source[zones.member]
        part = self.zones.share[zones.member] / zones.share[zones.member]
        own, related = np.eye(len(zones), dtype=bool), parent[:, None] == parent
        factor = np.where(own, part, np.where(related, 0, np.outer(part, part)))
        between = np.ix_(parent, parent)
        return Links(zones, self.present[between] & (factor > 0), self.curve[between] * factor[..., None])

    def add(self, wanted: Mask) -> bool:
        """Add those of the links [acting, seen] that can do anything. Returns whether any is new."""
        zones, own = self.zones, np.eye(len(self.zones), dtype=bool)
        uncertain = zones.points[:, -1] > zones.points[:, 0]
        # Relief that follows other errors must be possible whatever the zone's own outcome.
        wanted = wanted & np.where(own, zones.room.any(axis=1), np.outer(zones.room.min(axis=1) > 0, uncertain))
        wanted |= own & wanted.any(axis=1)
        new = bool((wanted & ~self.present).any())
        self.present |= wanted
        return new

    def keep(self, curves: Floats, noise_mw: float) -> None:
        """Take a solution [link, breakpoint], with all that is constant moved into the zones' own links."""
        self.curve = np.zeros_like(self.curve)
        self.curve[self.pairs] = curves
        constant, own = self.curve.min(axis=2), np.arange(len(self.zones))
        self.curve -= constant[..., None]
        self.curve[self.curve < noise_mw] = 0
        total = constant.sum(axis=1)
        self.curve[own, own] += np.where(total < noise_mw, 0, total)[:, None]

    def prune(self) -> None:
        """Drop the links that the solution leaves at zero: most are, and they slow the solver."""
        used = self.curve.max(axis=2) > 0
        self.present = used | np.diag(used.any(axis=1))

    def zone_peak(self, by_zone: Floats) -> Floats:
        """[row] The largest effect of errors and relief, when a zone's errors move together."""
        relieved = np.tensordot(by_zone, self.curve, axes=1)
        return (by_zone[..., None] * self.zones.points - relieved).max(axis=2).sum(axis=1)

    def add_own(self, by_zone: Floats, excess: Floats) -> None:
        """Let the zones act that best relieve new rows with gradients [row, zone]."""
        zones = self.zones
        room = (zones.room * zones.weights).sum(axis=1)
        self.add(np.diag(first_responders(by_zone, 2 * excess, room, zones.relief_cost).any(axis=0)))

    def couple(self, by_zone: Floats, slack: Floats) -> bool:
        """Let the curtailment that best relieves these rows see all errors that matter to them."""
        zones = self.zones
        relieved = (by_zone[..., None] * zones.points).max(axis=2).sum(axis=1) - self.zone_peak(by_zone) + slack
        curtails = zones.case.sources.demand_sign[zones.member] < 0
        acts = first_responders(by_zone, relieved / 2, zones.room.min(axis=1) * curtails, zones.relief_cost)
        matters = np.abs(by_zone) > _MATTERS * np.abs(by_zone).max(axis=1, keepdims=True, initial=0)
        return self.add(acts.T @ matters)

    def add_best(self, pays: Mask, gain: Floats, coupled: bool) -> bool:
        """Of the links [acting, seen] that pay: the own ones, and the best for each zone that acts or is seen."""
        own = np.eye(len(gain), dtype=bool)
        cross = np.where(own | (not coupled), 0, gain)
        best = (cross == cross.max(axis=0, initial=0)) | (cross == cross.max(axis=1, keepdims=True, initial=0))
        return self.add(pays & (own | (best & (cross > 0))))

    def gains(self, by_zone: Floats, row_price: Floats, peak_price: Floats, room_price: Floats, cost: Floats) -> Floats:
        """[acting, seen] What each absent link might save, from the solution's prices.

        `peak_price` [row, zone, breakpoint] splits each row's price over the breakpoints that are worst for it.
        """
        zones = self.zones
        saving = np.tensordot(by_zone.T, peak_price, axes=1) - cost[:, None, None] * zones.weights
        rate = np.maximum(saving, 0).sum(axis=2) - room_price[:, None]
        # No more relief is of use than cancels the error, and no more is possible than the room.
        size = np.abs(by_zone)
        strongest = np.maximum(size.max(axis=0, initial=0), 1e-12)
        shared = (row_price[:, None] * size / strongest).T @ size  # by the rows that both zones move
        swing = shared * (zones.points[:, -1] - zones.points[:, 0]) / 2
        useful = np.minimum(swing / np.maximum(row_price @ size, 1e-12)[:, None], zones.room.min(axis=1)[:, None])
        np.fill_diagonal(useful, zones.room.max(axis=1))
        return np.where(self.present, 0, rate * useful)
