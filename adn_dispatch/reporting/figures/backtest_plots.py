"""Plots of the table that `backtest` returns."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DayLocator

from adn_dispatch.reporting.backtest_summary import PERFECT, backtest_label, backtest_totals, daily_costs
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.wording import counted, percent

_MOST_MARKERS = 40


def realised_cost(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each method's realised cost, day by day.

    Args:
        table: What `backtest` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    costs = daily_costs(table)
    return _by_day(style.prepared(ax, "Realised cost by day"), costs, "Cost")


def cost_above_perfect(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """What each method has cost so far beyond perfect foresight.

    Args:
        table: What `backtest` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    costs = daily_costs(table)
    ax = style.prepared(ax, "Cost above perfect foresight")
    if PERFECT not in costs:
        return style.say_instead(ax, "The backtest did not include perfect foresight.")
    return _by_day(ax, costs.sub(costs[PERFECT], axis=0).cumsum(), "Running total")


def realised_violations(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The days on which each method broke limits, sized by the number of steps, and those without a schedule.

    Args:
        table: What `backtest` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    totals = backtest_totals(table)
    ax = style.prepared(ax, "Violations by day")
    row = table.method.map({method: number for number, method in enumerate(totals.method)})
    broken = table.violated_steps > 0
    unscheduled = ~table.status.isin(["scheduled", "gap"])
    kept = ~broken & (table.status != "gap")
    most = table.violated_steps.max()
    largest = float(np.clip(9000 / table.day.nunique(), 50, 260))

    def mark(chosen: pd.Series, label: str, **look: Any) -> None:
        if chosen.any():
            ax.scatter(table.day[chosen], row[chosen], label=label, **look)

    sizes = largest * (0.2 + 0.8 * table.violated_steps[broken] / max(most, 1))
    mark(kept, "Limits kept", s=largest / 16, color=style.PALE, linewidths=0)
    mark(broken, f"Limits broken (in up to {counted(most, 'step')})", s=sizes, color=style.ALARM, alpha=0.7, lw=0)
    mark(unscheduled, "No schedule", s=30, color=style.INK, marker="x", linewidths=1)
    labels = [
        f"{style.literal(backtest_label(total.method), 24)}\n{percent(total.violated_step_rate)} of steps"
        for total in totals.itertuples()
    ]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    _day_axis(ax, table.day)
    return style.legend_below(ax, 3)


def _by_day(ax: Axes, values: pd.DataFrame, unit: str) -> Axes:
    if values.empty:
        return style.say_instead(ax, "No day has a cost under every method.")
    colours = style.METHOD_COLOURS | {PERFECT: style.INK}
    taken = {colours.get(method) for method in values}
    spare = cycle([colour for colour in style.CYCLE if colour not in taken])
    lines = []
    for method, column in values.asfreq("D").items():
        marker = style.METHOD_MARKERS.get(method, ".") if len(values) <= _MOST_MARKERS else ""
        colour = colours.get(method) or next(spare)
        line = ":" if method == PERFECT else "-"
        lines += ax.plot(
            column.index, column, color=colour, linestyle=line, marker=marker, ms=4.5, lw=1.4 if marker else 1
        )
    ax.set_ylabel(unit)
    _day_axis(ax, values.index)
    labels = [style.literal(backtest_label(method), 24) for method in values]
    return style.legend_below(ax, 3, handles=lines, labels=labels)


def _day_axis(ax: Axes, days: pd.Series | pd.Index) -> None:
    first = days.min()
    last = days.max()
    locator = DayLocator() if (last - first).days < 16 else AutoDateLocator(minticks=4, maxticks=12)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    pad = max(pd.Timedelta(hours=12), (last - first) / 50)
    ax.set(xlim=(first - pad, last + pad), xlabel=f"Day, from {first:%Y-%m-%d}")
