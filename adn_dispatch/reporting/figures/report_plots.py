"""Plots of how a schedule fared in the samples."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.checks import Findings
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.limits import connected_grids
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.margins import Span, Spans, case_of, require_costs, spans
from adn_dispatch.reporting.wording import element_label, money


def voltage(report: Report, *, ax: Axes | None = None) -> Axes:
    """The lowest and highest bus voltage at each step and of each phase, against the limits.

    Where the buses' limits differ, each voltage is shown as its place between its own two limits.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = case_of(report)
    ax = style.prepared(ax, "Range of the voltages")
    nodes = np.unique(case.network.bus_nodes, axis=1)
    low, high = case.limits.ranges(case.network.quantities.count)
    if (is_free := ~np.isin(nodes[0], case.network.terminals.site[case.network.slack])).any():
        nodes = nodes[:, is_free]
    first = nodes[0]  # the phases share their limits
    banded = nodes[:, np.isfinite(high[first] - low[first]) & (high[first] > low[first])]
    if len({*zip(low[first], high[first], strict=True)}) == 1 or not banded.size:
        _envelope(ax, spans(report), nodes)
        _limit_lines(ax, [low[first].min(), high[first].max()])
        ax.set_ylabel("Voltage (pu)")
    else:
        _envelope(ax, spans(report), banded, low[banded[0]], 100 / (high - low)[banded[0]])
        _limit_lines(ax, [0, 100])
        ax.set_ylabel("Place between each bus's own limits (%)")
    return _finished(ax, case)


def loading(report: Report, *, ax: Axes | None = None) -> Axes:
    """The highest loading of any line or transformer at each step, against the limit.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = case_of(report)
    ax = style.prepared(ax, "Highest loading")
    where = case.network.quantities.loading_percent
    high = case.limits.ranges(case.network.quantities.count)[1]
    is_limited, phases = np.isfinite(high[where]), range(case.network.phases)
    branches = where.start + np.array([np.flatnonzero(is_limited & (case.network.branch_phase == p)) for p in phases])
    if not branches.size:
        return style.say_instead(ax, "No line or transformer has a limit.")
    alike = np.ptp(high[branches]) == 0
    _envelope(ax, spans(report), branches, factor=1 if alike else 100 / high[branches[0]], from_zero=True)
    _limit_lines(ax, [high[branches[0, 0]] if alike else 100])
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Highest loading (%)" if alike else "Highest loading (% of each branch's own limit)")
    return _finished(ax, case)


def exchange(report: Report, *, ax: Axes | None = None) -> Axes:
    """The power from each external grid at each step, with those of its limits that are near.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = case_of(report)
    ax = style.prepared(ax, "Exchange with the grid")
    where = case.network.quantities.exchange_mw
    factor, unit = style.power_unit(case.power_scale_mw)
    found = spans(report)
    if where.stop - where.start == 1:
        _envelope(ax, found, np.array([[where.start]]), factor=factor)
    else:
        grids, slack = connected_grids(case.net, case.network, Findings())
        rows = where.start + slack
        for index, row, colour in zip(grids.index, rows, cycle(style.CYCLE)):
            style.step_band(ax, *(factor * side[:, row] for side in found.samples), color=colour, alpha=0.25)
            label = style.literal(element_label(case.net, "ext_grid", index), 22)
            style.step_line(ax, factor * found.forecast.lowest[:, row], color=colour, linewidth=1.8, label=label)
    bottom, top = ax.get_ylim()
    bounds = factor * np.concatenate([bound[where] for bound in case.limits.ranges(case.network.quantities.count)])
    _limit_lines(ax, [bound for bound in bounds if 2 * bottom - top <= bound <= 2 * top - bottom])
    ax.set_ylabel(f"← export     {unit}     import →")
    return _finished(ax, case)


def cost_distribution(report: Report, *, ax: Axes | None = None) -> Axes:
    """A histogram of the samples' costs, beside their mean and the scheduled cost.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    require_costs(report)
    ax = style.prepared(ax, "Cost distribution")
    samples = report.samples
    solved = samples.converged & samples.cost.notna()
    if not solved.any():
        return style.say_instead(ax, "No sample converged, so none has a cost.")
    cost, violated = samples.cost[solved].to_numpy(), samples.violated[solved].to_numpy()
    pad = max(1e-3 * abs(cost.mean()), 0.01) if np.ptp(cost) < 0.005 else 0
    edges = np.linspace(cost.min() - pad, cost.max() + pad, int(np.clip(np.sqrt(len(cost)), 9, 50)) + 1)
    below = np.zeros(len(edges) - 1)
    for own, colour, label in ((~violated, style.SKY, "Limits kept"), (violated, style.RED, "Limits broken")):
        if own.any():
            count = np.histogram(cost[own], edges)[0]
            ax.bar(edges[:-1], count, 0.92 * np.diff(edges), below, align="edge", color=colour, label=label)
            below = below + count
    ax.axvline(report.mean_cost, color=style.INK, linewidth=1.4, label=f"Mean {money(report.mean_cost)}")
    scheduled = report.schedule.cost
    ax.axvline(scheduled, color=style.BLUE, linewidth=1.8, linestyle="--", label=f"Scheduled {money(scheduled)}")
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="Cost of a sample", ylabel="Samples", ylim=(0, 1.05 * below.max()))
    return style.legend_below(ax)


def _envelope(
    ax: Axes, found: Spans, chosen: Ints, zero: float | Floats = 0, factor: float | Floats = 1, from_zero: bool = False
) -> None:
    """Of the `chosen` quantities [phase, item]. Three phases have a colour each, and no line for the forecast."""

    def sides(span: Span, quantities: Ints) -> tuple[Floats, Floats]:
        lowest, highest = ((side[:, quantities] - zero) * factor for side in span)
        return np.fmin.reduce(lowest, axis=1) * (not from_zero), np.fmax.reduce(highest, axis=1)

    def lines(span: Span, quantities: Ints, **line: Any) -> None:
        for side in sides(span, quantities)[from_zero:]:
            style.step_line(ax, side, **line)

    edge: dict[str, Any] = {"label": "Edge of the errors' range", "linewidth": 1, "linestyle": "--"}
    if len(chosen) == 1:
        style.step_band(ax, *sides(found.samples, chosen[0]), color=style.SKY, alpha=0.5, label="All samples")
        lines(found.forecast, chosen[0], label="At the forecast", color=style.BLUE, linewidth=1.8)
        lines(found.edge, chosen[0], color=style.GREY, **edge)
        return
    for quantities, (phase, colour) in zip(chosen, style.PHASE_COLOURS.items(), strict=True):
        lines(found.samples, quantities, label=f"Phase {phase}, all samples", color=colour, linewidth=1.8)
        lines(found.edge, quantities, color=colour, **edge | {"label": "_"})
    ax.plot([], [], color=style.GREY, **edge)


def _limit_lines(ax: Axes, bounds: list[float]) -> None:
    for bound in filter(np.isfinite, bounds):
        ax.plot([0, 1], [bound, bound], transform=ax.get_yaxis_transform(), color=style.ALARM, lw=1.3, label="Limit")
    ax.autoscale(axis="y")


def _finished(ax: Axes, case: Case) -> Axes:
    style.step_axis(ax, case.scenario)
    handles, labels = ax.get_legend_handles_labels()
    distinct = list(dict(zip(labels, handles, strict=True)).values())
    return style.legend_below(ax, 4 if case.network.phases == 1 else 3, handles=distinct)
