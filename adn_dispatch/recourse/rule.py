"""The decision rule (26): an actuator's value is its set-point plus piecewise-linear curves, each of one error."""

from typing import NamedTuple

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.jit import jit


class StepRule(NamedTuple):
    """The rule of one step.

    Actuators that are alike form a *group*, which acts as one large actuator; each has its `share` of the group's
    action. The first actuators curtail the uncertain elements, and their groups are also the *clusters* of those
    elements' errors. A *term* is a curve from the errors of one cluster to one group. In a cluster's term for its own
    curtailment, every element sees only its own error.
    """

    points: Floats  # [uncertain, breakpoint] MW
    set_point: Floats  # [actuator]
    group: Ints  # [actuator] −1 where it follows no error
    share: Floats  # [actuator] sums to 1 in a group
    acting: Ints  # [term] the group
    seen: Ints  # [term] the cluster
    curve: Floats  # [term, breakpoint] the group's action when all the seen errors are there; 0 at the forecast

    @classmethod
    def idle(cls, points: Floats, set_point: Floats) -> "StepRule":
        """One that answers no error."""
        group, none = np.arange(len(set_point)), np.zeros(0, int)
        group[len(points) :] = -1
        return cls(points, set_point, group, np.ones(len(set_point)), none, none, np.zeros((0, points.shape[1])))


def at_zero_error(points: Floats) -> Floats:
    """[..., breakpoint] The weights that interpolate a curve at the forecast."""
    width = np.diff(points)
    advance = np.clip(np.divide(-points[..., :-1], width, out=np.zeros_like(width), where=width > 0), 0, 1)
    return -np.diff(advance, prepend=1, append=0)


class Roles(NamedTuple):
    own_term: Ints  # [group] its term for its own errors, or −1
    is_seen: Mask  # whether other groups see these
    sees: Mask  # whether it sees others

    @classmethod
    def of(cls, rule: StepRule) -> "Roles":
        groups, own = rule.group.max(initial=-1) + 1, rule.acting == rule.seen
        roles = cls(np.full(groups, -1), np.zeros(groups, bool), np.zeros(groups, bool))
        roles.own_term[rule.seen[own]] = np.flatnonzero(own)
        roles.is_seen[rule.seen[~own]] = roles.sees[rule.acting[~own]] = True
        return roles


def rule_values(rule: StepRule, error_mw: Floats, roles: Roles | None = None) -> Floats:
    """[actuator, flow] For errors [uncertain, flow].

    Beyond the range a unit's curve goes on with its last slope. Curtailment does so where that rises, or stays level.
    """
    roles, flows = roles or Roles.of(rule), error_mw.shape[1]
    values, groups = np.repeat(rule.set_point[:, None], flows, axis=1), len(roles.own_term)
    if len(rule.acting):
        room = np.zeros((groups, flows)), np.empty(flows), np.zeros((groups, rule.points.shape[1] + 1, flows))
        add_actions(rule, roles, error_mw, values, *room)
    return values


def worst_errors(
    rule: StepRule, by_error: Floats, by_actuator: Floats, roles: Roles | None = None
) -> tuple[Floats, Floats]:
    """The errors [uncertain, row] that maximise by_error · error + by_actuator · (value − set-point), and the maxima.

    Both products are sums of curves of one error, so each error takes its own worst breakpoint.
    """
    own_term, gradients = (roles or Roles.of(rule)).own_term, map(np.ascontiguousarray, (by_error, by_actuator))
    worst, highest = np.empty(by_error.shape), np.zeros(len(by_error))
    room = np.empty(len(own_term)), np.empty((len(own_term), rule.points.shape[1]))
    choose_breakpoints(rule, own_term, *gradients, worst, highest, *room)
    return worst.T, highest


# The callers allocate, as numba takes longer to compile numpy's functions than these loops.


@jit(error_model="numpy")
def add_actions(
    rule: StepRule,
    roles: Roles,
    error_mw: Floats,
    values: Floats,
    pooled: Floats,
    advance: Floats,
    cluster_advance: Floats,
) -> None:
    """Add the curves to the `values`.

    An advance is how far the errors have come along each segment, and in two more slots beyond the low and high end.
    """
    errors, flows = error_mw.shape
    segments = rule.points.shape[1] - 1
    own_term, seen_by_others, acts_for_others = roles
    clusters = 0
    for element in range(errors):
        clusters = max(clusters, rule.group[element] + 1)
        cluster, share, points = rule.group[element], rule.share[element], rule.points[element]
        own, error = own_term[cluster], error_mw[element]
        if points[-1] <= points[0] or not (own >= 0 or seen_by_others[cluster]):
            continue
        if own >= 0:
            for flow in range(flows):
                values[element, flow] += share * rule.curve[own, 0]
        for slot in range(segments + 2):
            start, end, most = _slot(points, slot)
            per_mw = 1 / (end - start)
            for flow in range(flows):
                advance[flow] = share * min(max((error[flow] - start) * per_mw, 0.0), most)
            if own >= 0:
                _add(values[element], _rise(rule.curve[own], slot, 0.0), advance)
            if seen_by_others[cluster]:
                _add(cluster_advance[cluster, slot], 1.0, advance)

    for term in range(len(rule.acting)):
        acting, seen = rule.acting[term], rule.seen[term]
        if acting != seen:
            least = 0.0 if acting < clusters else -np.inf
            for flow in range(flows):
                pooled[acting, flow] += rule.curve[term, 0]
            for slot in range(segments + 2):
                _add(pooled[acting], _rise(rule.curve[term], slot, least), cluster_advance[seen, slot])
    for actuator in range(len(values)):
        if rule.group[actuator] >= 0 and acts_for_others[rule.group[actuator]]:
            _add(values[actuator], rule.share[actuator], pooled[rule.group[actuator]])


@jit()
def choose_breakpoints(
    rule: StepRule,
    own_term: Ints,
    by_error: Floats,
    by_actuator: Floats,
    worst: Floats,
    highest: Floats,
    by_group: Floats,
    from_others: Floats,
) -> None:
    """Fill `worst` [row, uncertain] and `highest` [row]."""
    rows, errors = by_error.shape
    breakpoints = rule.points.shape[1]
    for row in range(rows):
        for group in range(len(by_group)):
            by_group[group] = 0.0
            for point in range(breakpoints):
                from_others[group, point] = 0.0
        for actuator in range(len(rule.group)):
            if rule.group[actuator] >= 0:
                by_group[rule.group[actuator]] += rule.share[actuator] * by_actuator[row, actuator]
        for term in range(len(rule.acting)):
            if rule.acting[term] != rule.seen[term]:
                for point in range(breakpoints):
                    from_others[rule.seen[term], point] += by_group[rule.acting[term]] * rule.curve[term, point]
        for element in range(errors):
            cluster, best = rule.group[element], -np.inf
            for point in range(breakpoints):
                action = from_others[cluster, point]
                if own_term[cluster] >= 0:
                    action += by_actuator[row, element] * rule.curve[own_term[cluster], point]
                effect = by_error[row, element] * rule.points[element, point] + rule.share[element] * action
                if effect > best:
                    best, worst[row, element] = effect, rule.points[element, point]
            highest[row] += best


@jit(no_cpython_wrapper=True)
def _slot(points: Floats, slot: int) -> tuple[float, float, float]:
    """A slot's start and end, and the most that an error can advance along it."""
    segments = len(points) - 1
    if slot < segments:
        return points[slot], points[slot + 1], 1.0
    if slot == segments:
        return points[0], 2 * points[0] - points[1], np.inf
    return points[-1], 2 * points[-1] - points[-2], np.inf


@jit(no_cpython_wrapper=True)
def _rise(curve: Floats, slot: int, least_beyond: float) -> float:
    segments = len(curve) - 1
    if slot < segments:
        return curve[slot + 1] - curve[slot]
    return max(curve[0] - curve[1] if slot == segments else curve[-1] - curve[-2], least_beyond)


@jit(no_cpython_wrapper=True)
def _add(total: Floats, factor: float, values: Floats) -> None:
    if factor != 0:
        for flow in range(len(total)):
            total[flow] += factor * values[flow]
