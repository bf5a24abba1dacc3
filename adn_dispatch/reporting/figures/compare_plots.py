"""Plots of the table that `compare` returns."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from adn_dispatch.checks import require_choice
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.reporting.comparison import (
    FAIR_RECOURSE,
    alpha_words,
    at_alpha,
    errors_label,
    under_errors,
    variant_words,
    variants,
)
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.wording import MISSING, item_words, method_words, money, percent

_COSTS = {"mean_cost": "Mean cost", "worst_cost": "Worst cost", "objective": "Scheduled cost"}
_ITEM_COLOURS = (
    style.BLUE,
    style.GREY,
    style.PINK,
    style.GREEN,
    style.SKY,
    style.ORANGE,
    style.RED,
    style.YELLOW,
    style.INK,
)


def cost_against_alpha(
    table: pd.DataFrame, cost: str = "mean_cost", *, errors: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each method's cost as the range widens: the paper's Figure 3.

    Args:
        table: What `compare` returned.
        cost: "mean_cost", "worst_cost" or "objective".
        errors: The label of the test errors, by default "assumed".
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    require_choice("cost", cost, _COSTS)
    rows = under_errors(table, errors)
    if cost == "objective":
        rows = rows.drop_duplicates(["method", "alpha"])
    return _against_alpha(rows, cost, _COSTS[cost], _COSTS[cost], ax)


def solve_times(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The seconds that each schedule took: the paper's Table 4.

    Args:
        table: What `compare` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    rows = under_errors(table).drop_duplicates(["method", "alpha"])
    rows = rows.assign(solve_seconds=rows.solve_seconds.where(rows.feasible))
    ax = _against_alpha(rows, "solve_seconds", "Solve time", "Seconds", ax)
    ax.set_ylim(bottom=0)
    return ax


def cost_by_item(
    table: pd.DataFrame, *, alpha: float | None = None, errors: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each method's mean cost and its dearest sample at one α, by item: the paper's Tables 2 and 3.

    Args:
        table: What `compare` returned.
        alpha: By default the largest α at which the most methods have a schedule.
        errors: The label of the test errors, by default "assumed".
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    rows = at_alpha(under_errors(table, errors), alpha)
    ax = style.prepared(ax, f"Cost by item, {alpha_words(rows.alpha.iloc[0])}")
    rows = rows[(rows.recourse == FAIR_RECOURSE) & rows.mean_cost.notna()]
    if rows.empty:
        return style.say_instead(ax, "No method has a schedule.")
    bars = [(row, kind) for _, row in rows.iterrows() for kind in ("mean", "worst")]
    place = np.array([number // 2 * 2.5 + number % 2 for number in range(len(bars))])
    right, left = np.zeros(len(bars)), np.zeros(len(bars))
    for item, colour in zip(COST_ITEMS, _ITEM_COLOURS, strict=True):
        cost = np.array([row[f"{kind}_cost_{item}"] for row, kind in bars])
        if cost.round(2).any():
            ax.barh(place, cost, 0.85, np.where(cost < 0, left, right), color=colour, label=item_words(item))
            right, left = right + np.maximum(cost, 0), left + np.minimum(cost, 0)
    for y, end, total in zip(place, right, right + left, strict=True):
        ax.annotate(money(total), (end, y), (4, 0), textcoords="offset points", va="center", fontsize=9)
    ax.set_yticks(place, [f"{style.literal(method_words(row.method))}, {kind}" for row, kind in bars])
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.set(xlim=(1.03 * left.min(), right.max() + 0.16 * (right.max() - left.min() or 1)), xlabel="Cost")
    ax.invert_yaxis()
    ax.grid(False)
    return style.legend_below(ax)


def violation_rates(table: pd.DataFrame, *, alpha: float | None = None, ax: Axes | None = None) -> Axes:
    """Each method's violation rate under each kind of test errors, at one α.

    Args:
        table: What `compare` returned.
        alpha: By default the largest α at which the most methods have a schedule.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    rows = at_alpha(table, alpha)
    ax = style.prepared(ax, f"Violation rate, {alpha_words(rows.alpha.iloc[0])}")
    names = rows.errors.unique()
    groups = variants(rows)
    rates = np.array([own.set_index("errors").violation_rate.reindex(names) for _, _, own in groups], dtype=float)
    ax.imshow(np.where(rates > 0, rates, np.nan), cmap="OrRd", norm=PowerNorm(0.5, 0, 1), aspect="auto")
    for (row, column), rate in np.ndenumerate(rates):
        text = "no schedule" if percent(rate) == MISSING else percent(rate)
        ax.text(column, row, text, ha="center", va="center", fontsize=9, color="white" if rate > 0.4 else style.INK)
    ax.set_xticks(range(len(names)), [style.literal(errors_label(name), 16) for name in names])
    ax.set_yticks(range(len(groups)), [style.literal(variant_words(*group[:2])) for group in groups])
    ax.grid(False)
    ax.hlines(np.arange(len(groups) - 1) + 0.5, -0.5, len(names) - 0.5, color="#E6E6E6", linewidth=0.8)
    ax.set_xlabel("Test errors")
    return ax


def variant_style(method: str, recourse: str) -> dict[str, Any]:
    fair = recourse == FAIR_RECOURSE
    colour = style.METHOD_COLOURS.get(method, style.GREY)
    marker = {"marker": style.METHOD_MARKERS.get(method, "o"), "markerfacecolor": colour if fair else "white"}
    return {"color": colour, "label": style.literal(variant_words(method, recourse)), **marker}


def _against_alpha(rows: pd.DataFrame, column: str, title: str, unit: str, ax: Axes | None) -> Axes:
    several = rows.alpha.nunique() > 1
    ax = style.prepared(ax, f"{title} against α" if several else title)
    if rows[column].isna().all():
        return style.say_instead(ax, "No method has a schedule.")
    ax.set_ylabel(unit)
    groups = variants(rows)
    if not several:
        for place, (method, recourse, own) in enumerate(groups):
            ax.plot(place, own[column].iloc[0], markersize=9, **variant_style(method, recourse))
        ax.set_xticks(range(len(groups)), [variant_words(*group[:2]).replace(", ", ",\n") for group in groups])
        ax.set(xlim=(-0.5, len(groups) - 0.5), xlabel=alpha_words(rows.alpha.iloc[0]))
        return ax
    for method, recourse, own in groups:
        own = own.sort_values("alpha")
        line = "-" if recourse == FAIR_RECOURSE else "--"
        ax.plot(own.alpha, own[column], linestyle=line, **variant_style(method, recourse))
    if rows.alpha.nunique() <= 10:
        ax.set_xticks(np.unique(rows.alpha))
    ax.set_xlabel("α, the errors' range as a share of the forecast")
    return style.legend_below(ax, 4 if len(groups) <= 4 else 3)
