"""The plot of the taps that move."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adn_dispatch.grid.network.taps import POSITION_COLUMN
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.margins import case_of, spans
from adn_dispatch.reporting.wording import counted, element_label

_MOST_CURVES = 6


def tap_positions(report: Report, *, ax: Axes | None = None) -> Axes:
    """Each automatic or scheduled tap and shunt at the forecast, and the range of its positions in the samples.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = case_of(report)
    ax = style.prepared(ax, "Tap positions")
    taps, where = case.network.taps, case.network.quantities.tap_pos
    if not len(taps):
        return style.say_instead(ax, "No tap is automatic or scheduled.")
    found = spans(report)
    planned, lowest, highest = (each[:, where].T for each in (found.forecast.lowest, *found.samples))
    shown = min(len(taps), _MOST_CURVES)
    for tap, colour in zip(range(shown), style.CYCLE, strict=False):
        kind = "scheduled" if tap in case.network.scheduled_taps else "automatic"
        label = f"{style.literal(element_label(case.net, taps.table[tap], taps.index[tap]), 30)} ({kind})"
        width = 1.6 + 2.4 * (shown - 1 - tap) / max(shown - 1, 1)  # parallel taps would hide each other
        style.step_band(ax, lowest[tap], highest[tap], color=colour, alpha=0.18)
        style.step_line(ax, planned[tap], color=colour, linewidth=width, label=label)
    for positions in planned[shown:]:
        style.step_line(ax, positions, color=style.PALE, linewidth=0.8, zorder=1)
    if len(taps) > shown:
        ax.lines[-1].set_label(counted(len(taps) - shown, "more tap"))
    reached = np.concatenate([taps.position, planned.ravel(), lowest.ravel(), highest.ravel()])
    columns = " or ".join(dict.fromkeys(POSITION_COLUMN[table] for table in taps.table))
    ax.set(ylim=(np.nanmin(reached) - 1.2, np.nanmax(reached) + 1.2), ylabel=columns)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.step_axis(ax, case.scenario)
    return style.legend_below(ax, 2)
