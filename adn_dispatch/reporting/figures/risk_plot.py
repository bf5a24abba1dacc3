"""What safety costs: the mean cost against the violation rate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from adn_dispatch.choices import RULE_RECOURSES
from adn_dispatch.exceptions import InputError
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.montecarlo.validator import validate
from adn_dispatch.parallel import overheard
from adn_dispatch.reporting.comparison import alpha_words, at_alpha, under_errors, variants
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.figures.compare_plots import variant_style
from adn_dispatch.reporting.margins import require_costs
from adn_dispatch.reporting.wording import counted, item_words

_MOST_SAMPLES = 1000
_RECOURSE_LOOKS = {  # each marker fits inside the one before, as they often coincide
    "rule": (style.BLUE, "o", 13),
    "as_needed": (style.ORANGE, "s", 10),
    "optimal": (style.GREEN, "D", 6),
    "none": (style.RED, "^", 7),
}


def cost_against_risk(result: Report | pd.DataFrame, *, alpha: float | None = None, ax: Axes | None = None) -> Axes:
    """The mean cost against the violation rate.

    For the table of `compare`, a point is a method at one α, with a line to its highest rate under wrong errors.
    For a `Report`, a point is a kind of recourse; this validates each on the same samples, up to 1,000.

    Args:
        result: What `validate` or `compare` returned.
        alpha: By default the largest α at which the most methods have a schedule.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    if not isinstance(result, Report):
        return _of_methods(at_alpha(result, alpha), ax)
    if alpha is not None:
        raise InputError("alpha chooses among the rows of a comparison, so it has no meaning for a Report. Drop it.")
    return _of_recourses(result, ax)


def _of_methods(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = style.prepared(ax, f"Cost against risk, {alpha_words(rows.alpha.iloc[0])}")
    rows = rows[rows.mean_cost.notna()]
    if rows.empty:
        return style.say_instead(ax, "No method has a schedule.")
    for method, recourse, own in variants(rows):
        first = under_errors(own).iloc[0]
        look = variant_style(method, recourse)
        rates = 100 * np.array([first.violation_rate, own.violation_rate.max()])
        ax.plot(rates, [first.mean_cost] * 2, color=look["color"], linewidth=1.2, marker="|", markersize=8)
        ax.plot(rates[0], first.mean_cost, linestyle="", markersize=8, zorder=3, **look)
    if rows.errors.nunique() > 1:
        ax.plot([], [], color=style.GREY, linewidth=1.2, label="Up to the worst test errors")
    return _finished(ax, 3)


def _of_recourses(report: Report, ax: Axes | None) -> Axes:
    require_costs(report)
    plan = report._plan
    samples = min(len(report.samples), _MOST_SAMPLES)
    ax = style.prepared(ax, f"Cost against risk by recourse, on {counted(samples, 'sample')}")
    if report.errors is None or not len(plan.case.uncertain):
        return style.say_instead(ax, "Nothing is uncertain.")
    for recourse, (colour, marker, size) in _RECOURSE_LOOKS.items():
        if plan.operation.rule is None and recourse in RULE_RECOURSES:
            continue
        with overheard():  # the warnings of a recourse that the user did not choose
            other = validate(
                plan.case.net, report.schedule, samples=samples, errors=report.errors, recourse=recourse, workers=1
            )
        ax.plot(100 * np.array(other.violation_rate_interval), [other.mean_cost] * 2, color=colour, linewidth=1.2)
        label = item_words(recourse) + (" (in use)" if recourse == report.recourse else "")
        ax.plot(100 * other.violation_rate, other.mean_cost, marker, color=colour, ms=size, zorder=3, label=label)
    ax.plot([], [], color=style.GREY, linewidth=1.2, label="95 % interval")
    return _finished(ax, 5)


def _finished(ax: Axes, columns: int) -> Axes:
    ax.set_xscale("symlog", linthresh=0.1, linscale=0.5)  # rates of zero are the point, so no plain logarithm
    ax.set_xticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    ax.set(xlim=(-0.025, 140), xlabel="Samples that break a limit (%)", ylabel="Mean cost")
    ax.margins(y=0.1)
    return style.legend_below(ax, columns)
