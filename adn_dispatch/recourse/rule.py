"""The recourse rule (26): relief as a sum of piecewise-linear curves, each of one error."""

from typing import NamedTuple

import numba
import numpy as np

from adn_dispatch.arrays import Floats, Ints


class StepRule(NamedTuple):
    """The rule of one step.

    Sources that are alike form a *zone*, which acts as one large source; each has its `share` of the zone's error
    range and of its relief. A *link* is a curve from the errors of one zone to the relief of another. In a zone's
    link to itself, every source sees only its own error.
    """

    points: Floats  # [source, breakpoint] MW
    zone: Ints  # [source]
    share: Floats  # [source] sums to 1 in a zone
    acting: Ints  # [link] the zone that gives relief
    seen: Ints  # [link] the zone whose errors it sees
    curve: Floats  # [link, breakpoint] the acting zone's relief in MW when all the seen errors are at that breakpoint


@numba.njit(cache=True, nogil=True, error_model="numpy")
def rule_relief(rule: StepRule, error_mw: Floats) -> Floats:
    """[source, flow] For errors [source, flow]. Beyond the range, a curve that rises goes on and others stay level."""
    sources, flows = error_mw.shape
    segments, zones = rule.points.shape[1] - 1, rule.zone.max() + 1 if sources else 0
    own_link, seen_by_others = _link_roles(rule, zones)
    relief, pooled = np.zeros((sources, flows)), np.zeros((zones, flows))
    # How far the errors have come along each segment, and in the last two slots beyond the low and the high end.
    advance, zone_advance = np.empty(flows), np.zeros((zones, segments + 2, flows))
    for source in range(sources):
        zone, share, points, error = rule.zone[source], rule.share[source], rule.points[source], error_mw[source]
        own = own_link[zone]
        if own >= 0:
            relief[source] = share * rule.curve[own, 0]
        if points[-1] <= points[0] or not (own >= 0 or seen_by_others[zone]):
            continue
        for slot in range(segments + 2):
            start, end, most = _slot(points, slot)
            per_mw = 1 / (end - start)
            for flow in range(flows):
                advance[flow] = share * min(max((error[flow] - start) * per_mw, 0.0), most)
            if own >= 0:
                _add(relief[source], _rise(rule.curve[own], slot), advance)
            if seen_by_others[zone]:
                _add(zone_advance[zone, slot], 1.0, advance)

    acts = np.zeros(zones, np.bool_)
    for link in range(len(rule.acting)):
        acting, seen = rule.acting[link], rule.seen[link]
        if acting != seen:
            acts[acting] = True
            pooled[acting] += rule.curve[link, 0]
            for slot in range(segments + 2):
                _add(pooled[acting], _rise(rule.curve[link], slot), zone_advance[seen, slot])
    for source in range(sources):
        if acts[rule.zone[source]]:
            _add(relief[source], rule.share[source], pooled[rule.zone[source]])
    return relief


@numba.njit(cache=True, nogil=True)
def worst_errors(rule: StepRule, gradient: Floats) -> tuple[Floats, Floats]:
    """The errors [source, row] that maximise gradient · (error − relief), and those maxima [row].

    Both terms are sums of curves of one error, so each error takes its own worst breakpoint.
    """
    rows, sources = gradient.shape
    zones, breakpoints = rule.zone.max() + 1 if sources else 0, rule.points.shape[1]
    own_link, _ = _link_roles(rule, zones)
    errors, highest = np.empty((sources, rows)), np.zeros(rows)
    by_zone, from_others = np.empty(zones), np.empty((zones, breakpoints))
    for row in range(rows):
        by_zone[:] = 0
        from_others[:] = 0
        for source in range(sources):
            by_zone[rule.zone[source]] += rule.share[source] * gradient[row, source]
        for link in range(len(rule.acting)):
            if rule.acting[link] != rule.seen[link]:
                for point in range(breakpoints):
                    from_others[rule.seen[link], point] += by_zone[rule.acting[link]] * rule.curve[link, point]
        for source in range(sources):
            zone, share, slope, best = rule.zone[source], rule.share[source], gradient[row, source], -np.inf
            for point in range(breakpoints):
                own = share * rule.curve[own_link[zone], point] if own_link[zone] >= 0 else 0.0
                effect = slope * (rule.points[source, point] - own) - share * from_others[zone, point]
                if effect > best:
                    best, errors[source, row] = effect, rule.points[source, point]
            highest[row] += best
    return errors, highest


@numba.njit(cache=True, nogil=True)
def _link_roles(rule: StepRule, zones: int) -> tuple[Ints, Ints]:
    own_link, seen_by_others = np.full(zones, -1), np.zeros(zones, np.bool_)
    for link in range(len(rule.acting)):
        if rule.acting[link] == rule.seen[link]:
            own_link[rule.seen[link]] = link
        else:
            seen_by_others[rule.seen[link]] = True
    return own_link, seen_by_others


@numba.njit(cache=True, nogil=True)
def _slot(points: Floats, slot: int) -> tuple[float, float, float]:
    """A slot's start and end, and the most that an error can advance along it."""
    segments = len(points) - 1
    if slot < segments:
        return points[slot], points[slot + 1], 1.0
    if slot == segments:
        return points[0], 2 * points[0] - points[1], np.inf
    return points[-1], 2 * points[-1] - points[-2], np.inf


@numba.njit(cache=True, nogil=True)
def _rise(curve: Floats, slot: int) -> float:
    segments = len(curve) - 1
    if slot < segments:
        return curve[slot + 1] - curve[slot]
    return max(curve[0] - curve[1] if slot == segments else curve[-1] - curve[-2], 0.0)


@numba.njit(cache=True, nogil=True)
def _add(total: Floats, factor: float, values: Floats) -> None:
    if factor != 0:
        for flow in range(len(total)):
            total[flow] += factor * values[flow]
