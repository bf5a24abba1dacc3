"""Pricing: which of the absent variables would lower the cost, by a solution's duals."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.scheduling.decision_rule.terms import Terms, Wanted

_TIGHT = 0.01  # of the cost of its action: from this price on, a group is short of room


@dataclass(frozen=True, eq=False)
class StepPrices:
    """The duals of one step's part of the program."""

    step: int
    cut: Ints  # the step's cuts
    by_group: Floats  # [cut, group] their gradients
    cut_price: Floats  # [cut]
    peak_price: Floats  # [cut, cluster, breakpoint] each cut's price, split over the breakpoints that are worst for it
    up_price: Floats  # [group] of the room for its action
    down_price: Floats
    cost: Floats  # [group] of a MW of its action
    probability: Floats  # [cluster, breakpoint] the worst distribution


def worthwhile(terms: Terms, prices: StepPrices, least_gain: float) -> Wanted:
    """The best absent shapes that promise more than `least_gain`: of the present terms, and of the best absent ones."""
    shapes = terms.clusters.shapes
    is_short = prices.up_price + prices.down_price > _TIGHT * np.abs(prices.cost)  # [group] of room to act
    useful = _useful_mw(terms, prices) * terms.possible
    most_rate = prices.cut_price @ np.abs(prices.by_group) + np.abs(prices.cost)  # [group]
    acting, seen = np.nonzero(useful * most_rate[:, None] > least_gain)
    rate, sign = _reduced_costs(terms, prices, acting, seen)
    rate *= (terms.sign[acting, seen] == 0) & terms.usable_shapes
    rate *= shapes.is_hinge | is_short[acting, None] | (terms.form == "free")

    gain = np.zeros(useful.shape)
    gain[acting, seen] = rate.max(axis=1) * useful[acting, seen]
    joins = ((gain > least_gain) & (terms.present | _best(gain * ~terms.present, terms.own)))[acting, seen]
    acting, seen, rate, sign = (part[joins] for part in (acting, seen, rate, sign))
    chosen = np.zeros(rate.shape, bool)
    for kind in (shapes.is_hinge, ~shapes.is_hinge):
        chosen |= (rate > 0) & (rate == (rate * kind).max(axis=1, keepdims=True))
    # Curtailment's stairs pay only together, as the sum of all that answer an error should stay convex.
    needs_stairs = is_short[acting] & (acting < len(terms.clusters))
    for end in (shapes.at_high_end, ~shapes.at_high_end):
        chosen |= np.outer(needs_stairs & chosen[:, end].any(axis=1), end & shapes.is_stair)
    return Wanted(acting, seen, sign * chosen)


def _reduced_costs(terms: Terms, prices: StepPrices, acting: Ints, seen: Ints) -> tuple[Floats, Ints]:
    """[term, shape] What a MW of each shape would save, and with which sign."""
    clusters, is_unit = terms.clusters, (acting >= len(terms.clusters))[:, None]
    by_point = np.concatenate([prices.peak_price, prices.probability[None]])  # [cut or cost, seen, breakpoint]
    by_group = np.vstack([prices.by_group, prices.cost])
    at_points = -np.tensordot(by_group.T, by_point, axes=1)[acting, seen]
    # A unit's shapes are lowered to pass through zero, so they take up some of its reserve either way.
    at_zero = clusters.shape_at_zero[seen] * is_unit
    saving = np.einsum("tsp,tp->ts", clusters.shape_values[seen], at_points) - at_zero * at_points.sum(axis=1)[:, None]
    up = prices.up_price[acting, None]
    down = prices.down_price[acting, None]
    raised = saving - up * (1 - at_zero) - down * at_zero
    lowered = np.where(is_unit, -saving - up * at_zero - down * (1 - at_zero), -np.inf)
    return np.maximum(raised, lowered), np.where(lowered > raised, -1, 1)


def _useful_mw(terms: Terms, prices: StepPrices) -> Floats:
    """[acting, seen] No more action is of use than cancels the error, and no more is possible than the room."""
    clusters = terms.clusters
    cut_price = prices.cut_price
    size = np.abs(prices.by_group)
    strongest = np.maximum(size.max(axis=0, initial=0), 1e-12)
    shared = (cut_price[:, None] * size / strongest).T @ size[:, : len(clusters)]  # by the cuts that both move
    swing = shared * (clusters.points[:, -1] - clusters.points[:, 0]) / 2
    room = np.concatenate([clusters.room.min(axis=1), terms.unit_span / 2])
    useful = np.minimum(swing / np.maximum(cut_price @ size, 1e-12)[:, None], room[:, None])
    np.fill_diagonal(useful, clusters.room.max(axis=1))
    return useful


def _best(gain: Floats, own: Mask) -> Mask:
    """[acting, seen] The terms for own errors, and the best other one for each group and for each cluster."""
    cross = np.where(own, 0, gain)
    best = (cross == cross.max(axis=0, initial=0)) | (cross == cross.max(axis=1, keepdims=True, initial=0))
    return own | (best & (cross > 0))
