"""How close a schedule comes to each limit: at the forecast, in the samples, and at the edge of the errors' range."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.parallel import single_threaded
from adn_dispatch.reporting.wording import element_name

_BINDING_TOLERANCES = 5  # 0.0005 pu, or 0.5 % of loading or of an exchange limit


class Span(NamedTuple):
    lowest: Floats  # [step, quantity] NaN where no flow converged
    highest: Floats


class Spans(NamedTuple):
    forecast: Span
    samples: Span
    edge: Span  # samples of many independent errors never come near the corners that a schedule guards against


_KNOWN: WeakKeyDictionary[Report, Spans] = WeakKeyDictionary()


def case_of(report: Report) -> Case:
    if not isinstance(report, Report):
        raise InputError(f"report is a {type(report).__name__}. Give what validate returns.")
    return report._plan.case


def require_costs(report: Report) -> None:
    if isinstance(case_of(report), EnvelopeCase):
        raise InputError("This report is of envelopes, which have no cost to plot. Give the report of a schedule.")


def spans(report: Report) -> Spans:
    if report not in _KNOWN:
        planned, extremes = report._plan.operation.planned.quantities.T, report._extremes
        sampled = (np.where(np.isfinite(side), side, np.nan) for side in (extremes.lowest, extremes.highest))
        _KNOWN[report] = Spans(Span(planned, planned), Span(*sampled), _edge(report))
    return _KNOWN[report]


def limit_table(report: Report) -> pd.DataFrame:
    """A row a limit: the worst value in the samples and its step, the worst at the range's edge, and its status."""
    case = case_of(report)
    limits = case.limits
    found = spans(report)
    sampled, edge = (_towards_limits(case, span) for span in (found.samples, found.edge))
    worst, worst_at_edge = np.fmax.reduce(sampled), np.fmax.reduce(edge)
    room = limits.sign * limits.bound - np.fmax(worst, worst_at_edge)
    # A limit that pins a constant, such as a slack's voltage, restrains nothing.
    highest = np.fmax.reduce(np.fmax(found.samples.highest, found.edge.highest))
    lowest = np.fmin.reduce(np.fmin(found.samples.lowest, found.edge.lowest))
    moves = highest > lowest + 1e-9
    pinned = np.isin(limits.quantity, case.network.held) & ~moves[limits.quantity]
    binding = (room <= _BINDING_TOLERANCES * limits.tolerance) & ~pinned
    table = limits.describe(np.arange(len(limits)))
    table.insert(2, "name", [element_name(case.net, *key) for key in zip(limits.table, limits.index, strict=True)])
    return table.assign(
        worst=limits.sign * worst,
        step=np.nan_to_num(sampled, nan=-np.inf).argmax(axis=0),
        worst_at_range_edge=limits.sign * worst_at_edge,
        status=np.select([report._extremes.violations.any(axis=0), binding], ["broken", "binding"], "free"),
    )


def _towards_limits(case: Case, span: Span) -> Floats:
    """[step, limit] Signed so that more is worse."""
    limits = case.limits
    return np.where(limits.sign > 0, span.highest[:, limits.quantity], -span.lowest[:, limits.quantity])


def _edge(report: Report) -> Span:
    """Generation at each breakpoint with the load at either end, and the reverse, under the report's recourse.

    On three phases, also a surplus on one phase with a shortage on the others, and the reverse.
    """
    plan = report._plan
    case, is_load = plan.case, plan.case.uncertain.is_load[:, None]
    main_phase = case.elements.shares[0, :, case.uncertain.element].argmax(axis=1)
    is_high = (main_phase[:, None] == np.arange(case.network.phases)) != is_load
    lowest, highest = [], []
    with single_threaded():
        for step, points in enumerate(plan.ambiguity.points):
            ends = points[:, :1], points[:, -1:]
            errors = np.hstack([np.where(held, end, points) for held in (is_load, ~is_load) for end in ends])
            if case.network.phases > 1:
                errors = np.hstack([errors, np.where(is_high, *ends), np.where(~is_high, *ends)])
            _, flows = plan.operation.respond(report.recourse, step, np.ascontiguousarray(errors))
            lowest.append(np.fmin.reduce(flows.quantities, axis=1))
            highest.append(np.fmax.reduce(flows.quantities, axis=1))
    return Span(np.array(lowest), np.array(highest))
