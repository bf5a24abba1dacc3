"""The terms that a step is given at once, from the gradients alone. Pricing would take many solves to find them."""

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.scheduling.decision_rule.terms import Terms, Wanted

_MATTERS = 0.02  # of a cut's strongest gradient
_FIRST_UNITS = 6  # the units that answer a cut, or the tariff


def first_responders(effect: Floats, excess: Floats, room: Floats, cost: Floats) -> Mask:
    """[cut, actuator] The most cost-effective ones that would cover each excess twice over, by `effect` for a MW."""
    helps = (effect > _MATTERS * np.abs(effect).max(axis=1, keepdims=True, initial=0)) & (room > 0)
    order = np.argsort(-np.where(helps, effect / np.maximum(cost, 1e-9), 0), axis=1, kind="stable")
    reach = np.take_along_axis(effect * room * helps, order, axis=1)
    chosen = np.zeros(effect.shape, bool)
    np.put_along_axis(chosen, order, np.cumsum(reach, axis=1) - reach < 2 * excess[:, None], axis=1)
    return chosen & helps


def for_binding_cuts(terms: Terms, by_group: Floats, slack: Floats) -> Wanted:
    """The generation and the units that best relieve these cuts see all errors that matter to them."""
    clusters = terms.clusters
    by_cluster = -by_group[:, : len(clusters)]
    by_unit = by_group[:, len(clusters) :]
    unanswered = terms.effect_of_errors(by_group).max(axis=2).sum(axis=1)
    needed = unanswered - terms.worst_effect(by_group) + slack
    generates = clusters.case.uncertain.demand_sign[clusters.member] < 0
    curtailed = first_responders(by_cluster, needed / 2, clusters.room.min(axis=1) * generates, clusters.penalty)
    reach = np.abs(by_unit) * terms.unit_span
    moved = _largest(reach) & _matters(reach, 5 * _MATTERS)
    return _answering(terms, by_group, np.hstack([curtailed, moved]), _matters(np.abs(by_cluster), _MATTERS))


def for_the_tariff(terms: Terms) -> Wanted:
    """Where the exchange's price has a kink, the largest real-time units may pay by taking up all errors."""
    clusters, actuator, case = terms.clusters, terms.units, terms.clusters.case
    span = terms.unit_span * (case.actuators.quantity[actuator] == "p_mw")
    acts = np.append(np.zeros(len(clusters), bool), _largest(span[None]) & (span > 0))
    generates = np.isin(case.actuators.table[actuator], ("sgen", "gen"))
    imported = np.append(-case.uncertain.demand_sign[clusters.member], np.where(generates, -1, 1))
    return _answering(terms, np.array([imported, -imported]), np.array([acts, acts]), np.ones((2, len(clusters)), bool))


def _answering(terms: Terms, by_group: Floats, acts: Mask, sees: Mask) -> Wanted:
    """For each cut, the groups [cut, group] that act against it at the end where it suffers from an error it `sees`."""
    clusters, count = terms.clusters, len(terms.clusters)
    against = -np.sign(by_group) * acts
    harm = -by_group[:, :count]
    low, high = (np.sign(against.T @ (sees & at_end)).astype(int) for at_end in (harm < 0, harm > 0))
    for one, other in ((low, high), (high, low)):  # a unit that goes on through the forecast also saves losses
        one[count:] = np.where(one[count:], one[count:], -other[count:])
    acting, seen = np.nonzero(low | high)
    sign = np.where(clusters.shapes.at_high_end, high[acting, seen, None], low[acting, seen, None])

    of_units = clusters.shapes.from_the_forecast(clusters.shape_at_zero)
    # Curtailment starts before the forecast only where a limit calls for it at the forecast already.
    is_pressed = terms.curtailed_at_forecast().any()
    of_curtailment = of_units | (clusters.shapes.is_hinge & ((clusters.shape_at_zero == 0) | is_pressed))
    return Wanted(acting, seen, sign * np.where((acting < count)[:, None], of_curtailment[seen], of_units[seen]))


def _largest(size: Floats) -> Mask:
    return np.argsort(np.argsort(-size, axis=1, kind="stable"), axis=1) < _FIRST_UNITS


def _matters(size: Floats, share: float) -> Mask:
    return size > share * size.max(axis=1, keepdims=True, initial=0)
