"""What all plots share: axes, colours, legends and the axis of steps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from adn_dispatch.arrays import Floats
from adn_dispatch.exceptions import InputError
from adn_dispatch.reporting.wording import shortened, step_length
from adn_dispatch.scenario import Scenario

FIGURE_INCHES = (7.2, 4.4)
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
INK, GREY, PALE, ALARM = "#222222", "#777777", "#C8C8C8", "#C00000"
CYCLE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY)
PHASE_COLOURS = {"a": BLUE, "b": GREEN, "c": PINK}
METHOD_COLOURS = {"dro": BLUE, "deterministic": RED, "stochastic": GREEN, "robust": PINK}
METHOD_MARKERS = {"dro": "o", "deterministic": "s", "stochastic": "^", "robust": "D"}


def prepared(ax: Axes | None, title: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # it picks a window system, which callers with their own axes do not need

        ax = plt.subplots(figsize=FIGURE_INCHES, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or None for a new figure.")
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#E6E6E6", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)
    ax.ticklabel_format(useOffset=False, scilimits=(-6, 9))
    return ax


def literal(text: str, most: int = 36) -> str:
    """A user's text, which matplotlib would read as mathematics between dollar signs."""
    return shortened(text, most).replace("$", r"\$")


def say_instead(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY, wrap=True)
    ax.set_axis_off()
    return ax


def legend_below(ax: Axes, columns: int = 4, **options: Any) -> Axes:
    # The gap is in font sizes, so that it clears the axis label in a figure of any height.
    options = {"borderaxespad": 4.2, "columnspacing": 1.4, "handlelength": 1.8} | options
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False, fontsize=9, **options)
    return ax


def step_axis(ax: Axes, scenario: Scenario) -> Floats:
    """Label the x axis, on which step n lasts from n to n + 1, and return those edges."""
    index, hours = scenario.price.index, scenario.step_hours
    steps = len(index)
    dated = isinstance(index, pd.DatetimeIndex)
    several_days = steps * hours > 25
    spacings = [round(h / hours) for h in (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168)] + [steps // 5 + 1]
    ax.xaxis.set_major_locator(MultipleLocator(next(n for n in spacings if n * (7 if several_days else 9) >= steps)))
    if dated:
        pattern = "%d %b %Hh" if several_days else "%H:%M"
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: f"{index[0] + pd.Timedelta(hours=x * hours):{pattern}}")
        )
    ax.set_xlabel(f"Time, from {index[0]:%Y-%m-%d}" if dated else f"Step ({step_length(scenario)} each)")
    ax.set_xlim(0, steps)
    return np.arange(steps + 1)


def step_line(ax: Axes, values: Floats, **style: Any) -> None:
    ax.plot(np.arange(len(values) + 1), _held(values), drawstyle="steps-post", **style)


def step_band(ax: Axes, low: Floats, high: Floats, **style: Any) -> None:
    ax.fill_between(np.arange(len(low) + 1), _held(low), _held(high), step="post", linewidth=0, **style)


def power_unit(peak_mw: float) -> tuple[float, str]:
    """The factor on MW and the unit that suit a net of this size."""
    return (1e3, "kW") if 0 < peak_mw < 0.5 else (1, "MW")


def _held(values: Floats) -> Floats:
    return np.append(values, values[-1])
