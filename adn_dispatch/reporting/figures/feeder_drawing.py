"""What the maps share: the feeder itself, its marked limits, and labels that cover little."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.transforms import Affine2D

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.case import Case
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.figures.coordinates import Layout, Point
from adn_dispatch.reporting.operation import saving
from adn_dispatch.reporting.wording import element_label, limit_value

_SHADES = LinearSegmentedColormap.from_list("used", ["#D5DDE3", "#9CC7E4", "#3B8BC2", "#08306B"])
_MARKS = {"binding": (style.ORANGE, "Limit binds"), "broken": (style.ALARM, "Limit broken")}
_MOST_NUMBERED, _MOST_CALLOUTS = 45, 8
_HALF_LABEL = np.array([62, 17])  # points
_OFFSETS = np.array(
    [
        (x * far, y * far)
        for far in (1, 1.7)
        for x, y in product((80, -80, 0, 35, -35), (0, -34, 34))
        if abs(x) > 50 or y
    ]
)


def shade(percent: Any) -> Any:
    return _SHADES(np.asarray(percent, float) / 100)


def bus_size(layout: Layout) -> float:
    return float(np.clip(2400 / len(layout.place), 10, 60))


def draw_feeder(ax: Axes, case: Case, layout: Layout, used: dict[Any, float]) -> None:
    """Shaded by percentages, keyed by table and index."""
    size = bus_size(layout)
    paths, widths = [path for _, path in layout.paths], [4 if "trafo" in b.table else 2 for b, _ in layout.paths]
    colours = [shade(used.get(branch[:2], 0)) for branch, _ in layout.paths]
    ax.add_collection(LineCollection(paths, colors=colours, linewidths=widths, zorder=2))
    points = np.array(list(layout.place.values()))
    colours = [shade(used.get(("bus", bus), 0)) for bus in layout.place]
    ax.scatter(points[:, 0], points[:, 1], s=size, c=colours, edgecolors=style.GREY, linewidths=0.4, zorder=4)
    grids = np.array([layout.place[bus] for bus in case.net.ext_grid.bus if bus in layout.place])
    ax.scatter(
        grids[:, 0],
        grids[:, 1],
        s=size + 70,
        marker="s",
        c="white",
        edgecolors=style.INK,
        zorder=3,
        label="External grid",
    )
    if len(points) <= _MOST_NUMBERED:
        for bus, point in layout.place.items():
            ax.annotate(str(bus), point, (5, 5), textcoords="offset points", fontsize=7, color=style.GREY, zorder=5)


def finish_map(ax: Axes, case: Case, layout: Layout, named: pd.DataFrame, shade_label: str) -> Axes:
    """`named` are the limits to label, by table and element, the most important first."""
    ax.margins(0.07, 0.04 if layout.aspect else 0.13)
    if layout.aspect:
        ax.set_aspect(layout.aspect, adjustable="datalim")
    ax.set_axis_off()
    _call_out(ax, case, layout, named)
    bar = ax.figure.colorbar(ScalarMappable(Normalize(0, 100), _SHADES), cax=ax.inset_axes((1.01, 0.15, 0.018, 0.7)))
    bar.set_label(shade_label, fontsize=9)
    bar.ax.tick_params(labelsize=9)
    return style.legend_below(ax, 7, borderaxespad=0.2)


def mark_limits(ax: Axes, case: Case, layout: Layout, marked: pd.DataFrame) -> None:
    size = bus_size(layout)
    for status, (colour, label) in _MARKS.items():
        keys = set(marked.index[marked.status == status])
        if not keys:
            continue
        paths = [path for branch, path in layout.paths if branch[:2] in keys]
        ax.add_collection(LineCollection(paths, colors=colour, linewidths=8, capstyle="round", zorder=1))
        # A transformer's two ends often share one point, where a halo along it would not show.
        points = np.reshape([place_of(case, layout, *key) for key in keys if key[0] != "line"], (-1, 2))
        ax.scatter(points[:, 0], points[:, 1], s=2.2 * size + 60, c=colour, linewidths=0, zorder=3.5, label=label)


def _call_out(ax: Axes, case: Case, layout: Layout, marked: pd.DataFrame) -> None:
    """Name the most strained elements, each on the side where the label covers least."""
    ax.autoscale_view()
    ax.apply_aspect()
    on_paper = ax.transData + Affine2D().scale(72 / ax.figure.dpi)  # in points
    frame = on_paper.transform(np.transpose([ax.get_xlim(), ax.get_ylim()]))
    frame += [[-10, 0], [0, 18]]  # the title's line is mostly empty
    along = [np.linspace(path[-2], path[-1], 4) for _, path in layout.paths]
    drawn = on_paper.transform(np.vstack([list(layout.place.values()), *along]))
    named: dict[str, list[Floats]] = {limit: [] for limit in marked.limit}
    labels = np.empty((0, 2))
    for key, row in marked.iterrows():
        point = place_of(case, layout, *key)
        spot = on_paper.transform(point)
        crowded = key[0] != "bus" and any(np.hypot(*(spot - other)) < 120 for other in named[row.limit])
        if crowded or len(labels) == _MOST_CALLOUTS:
            continue
        centres = spot + _OFFSETS
        covered = (np.abs(centres[:, None] - drawn) < _HALF_LABEL + 6).all(axis=2).sum(axis=1)
        clashes = (np.abs(centres[:, None] - labels) < 2 * _HALF_LABEL).all(axis=2).any(axis=1)
        outside = ((centres - _HALF_LABEL < frame[0]) | (centres + _HALF_LABEL > frame[1])).any(axis=1)
        best = np.argmin(covered + len(drawn) * (clashes | outside))
        if clashes[best]:
            continue
        named[row.limit].append(spot)
        labels = np.vstack([labels, centres[best]])
        phase = f", phase {row.phase}" if row.get("phase") else ""
        name = style.literal(element_label(case.net, *key), 28)
        text = f"{name}{phase}\n{row.limit} {limit_value(row.limit, row.bound)}"
        if row.get("saves", 0) > 0:
            text += f"\nsaves {saving(row.saves)} per {limit_value(row.limit, row.relaxed_by)}"
        ax.annotate(
            text,
            point,
            _OFFSETS[best],
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            bbox={"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": _MARKS[row.status][0]},
            arrowprops={"arrowstyle": "-", "color": style.GREY, "linewidth": 0.8, "shrinkB": 5},
            zorder=6,
        )


def place_of(case: Case, layout: Layout, table: str, index: int) -> Point:
    if table == "bus":
        return layout.place[index]
    row = case.net[table].loc[index]
    buses = [row[column] for column in ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus") if column in row]
    paths = [path[-2:] for branch, path in layout.paths if branch[:2] == (table, index)]
    x, y = np.mean(paths[0] if paths else [layout.place[bus] for bus in buses if bus in layout.place], axis=0)
    return x, y
