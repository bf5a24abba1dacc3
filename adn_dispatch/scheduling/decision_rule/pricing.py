"""Pricing: which of the absent variables would lower the cost, from the gradients and from a solution's duals."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.scheduling.decision_rule.terms import Terms

MATTERS = 0.02  # of a cut's strongest gradient


@dataclass(frozen=True, eq=False)
class StepPrices:
    """The duals of one step's part of the program."""

    cut: Ints  # the step's cuts
    by_group: Floats  # [cut, group] their gradients
    cut_price: Floats  # [cut]
    peak_price: Floats  # [cut, cluster, breakpoint] each cut's price, split over the breakpoints that are worst for it
    up_price: Floats  # [group] of the room for its action
    down_price: Floats
    cost: Floats  # [group] of a MW of its action


def first_responders(effect: Floats, excess: Floats, room: Floats, cost: Floats) -> Mask:
    """[cut, actuator] The most cost-effective ones that would cover each excess twice over, by `effect` for a MW."""
    helps = (effect > MATTERS * np.abs(effect).max(axis=1, keepdims=True, initial=0)) & (room > 0)
    order = np.argsort(-np.where(helps, effect / np.maximum(cost, 1e-9), 0), axis=1, kind="stable")
    reach = np.take_along_axis(effect * room * helps, order, axis=1)
    chosen = np.zeros(effect.shape, bool)
    np.put_along_axis(chosen, order, np.cumsum(reach, axis=1) - reach < 2 * excess[:, None], axis=1)
    return chosen & helps


def term_gains(terms: Terms, prices: StepPrices) -> Floats:
    """[acting, seen] What each absent term might save: its reduced cost, times the size that would be of use."""
    clusters, cut_price, count = terms.clusters, prices.cut_price, len(terms.clusters)
    rate, downward = np.zeros(terms.present.shape), np.zeros((len(terms.units), count))
    for point, probability in enumerate(clusters.weights.T):
        saving = -prices.by_group.T @ np.ascontiguousarray(prices.peak_price[..., point])
        saving -= np.outer(prices.cost, probability)
        saving[count:] *= 1 - clusters.at_zero[:, point]  # a unit's curves pass through zero
        downward -= np.minimum(saving[count:], 0)
        rate += np.maximum(saving, 0, out=saving)
    rate -= prices.up_price[:, None]
    rate[count:] = np.maximum(rate[count:], downward - prices.down_price[count:, None])
    # No more action is of use than cancels the error, and no more is possible than the room.
    size = np.abs(prices.by_group)
    strongest = np.maximum(size.max(axis=0, initial=0), 1e-12)
    shared = (cut_price[:, None] * size / strongest).T @ size[:, :count]  # by the cuts that both move
    swing = shared * (clusters.points[:, -1] - clusters.points[:, 0]) / 2
    room = np.concatenate([clusters.room.min(axis=1), terms.units.span / 2])
    useful = np.minimum(swing / np.maximum(cut_price @ size, 1e-12)[:, None], room[:, None])
    np.fill_diagonal(useful, clusters.room.max(axis=1))
    return np.where(terms.present | ~terms.possible, 0, rate * useful)
