"""The feeder as a map that shows where limits bind."""

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from adn_dispatch.grid.case import Case
from adn_dispatch.grid.phases import single_phase_buses
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.figures.coordinates import Layout, feeder_layout
from adn_dispatch.reporting.figures.feeder_drawing import bus_size, draw_feeder, finish_map, mark_limits, place_of
from adn_dispatch.reporting.margins import case_of, limit_table
from adn_dispatch.reporting.operation import COSTLIEST, costly_limits


def feeder_map(report: Report, *, ax: Axes | None = None) -> Axes:
    """Buses and branches shaded by how much of their allowed range they use, marked where a limit binds or broke.

    A limit binds where it is reached in a sample or at the edge of the errors' range. Diamonds mark the limits
    that cost most, by their shadow prices. On three phases, triangles mark the elements that are on one phase.

    Args:
        report: What `validate` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = case_of(report)
    ax = style.prepared(ax, "Where limits bind")
    layout = feeder_layout(case)
    elements = _by_element(limit_table(report))
    draw_feeder(ax, case, layout, elements.used.to_dict())
    _mark_phases(ax, case, layout)
    marked = elements[elements.status != "free"]
    mark_limits(ax, case, layout, marked)
    costly = costly_limits(report._plan).head(COSTLIEST).drop_duplicates(["table", "element"])
    _mark_costly(ax, case, layout, costly)
    named = _to_name(_peaks(layout, marked), elements, costly)
    return finish_map(ax, case, layout, named, "Share of the allowed range used (%)")


def _by_element(limits: pd.DataFrame) -> pd.DataFrame:
    """The most strained limit of each element. A voltage's range counts from the middle between its two limits."""
    upper = limits.limit.str.startswith("max")
    is_voltage = limits.limit.str.endswith("vm_pu")
    worst, edge = limits.worst, limits.worst_at_range_edge
    reached = np.where(upper, np.fmax(worst, edge), np.fmin(worst, edge))
    middle = limits.groupby(["table", "element", is_voltage]).bound.transform("mean").where(is_voltage, 0)
    used = (100 * (reached - middle) / (limits.bound - middle)).replace([np.inf, -np.inf], np.nan).fillna(0)
    rank = limits.status.map({"broken": 2, "binding": 1, "free": 0})
    ordered = limits.assign(used=used, rank=rank).sort_values(["rank", "used"], ascending=False)
    return ordered.drop_duplicates(["table", "element"]).set_index(["table", "element"])


def _mark_phases(ax: Axes, case: Case, layout: Layout) -> None:
    """A bus with elements on several phases gets a triangle for each, which point in different directions."""
    for (phase, buses), marker in zip(single_phase_buses(case.net).items(), "^<>", strict=True):
        if case.network.phases > 1 and (points := [layout.place[bus] for bus in set(buses) if bus in layout.place]):
            colour, label = style.PHASE_COLOURS[phase], f"On phase {phase}"
            x, y = np.transpose(points)
            ax.scatter(x, y, 42, colour, marker=marker, edgecolors="white", lw=0.5, zorder=4.5, label=label)


def _mark_costly(ax: Axes, case: Case, layout: Layout, costly: pd.DataFrame) -> None:
    if len(costly):
        x, y = np.transpose([place_of(case, layout, *key) for key in zip(costly.table, costly.element, strict=True)])
        area = 2.2 * bus_size(layout) + 130
        ax.scatter(x, y, area, "none", marker="D", edgecolors=style.INK, lw=1.4, zorder=5, label="Limit costs most")


def _to_name(peaks: pd.DataFrame, elements: pd.DataFrame, costly: pd.DataFrame) -> pd.DataFrame:
    """Broken limits first, then the costly ones with what they would save, then others that bind."""
    priced = costly.set_index(["table", "element"]).join(elements.status)
    priced = priced[priced.status != "broken"].assign(status="binding")
    peaks = peaks.drop(priced.index, errors="ignore").assign(saves=np.nan)
    parts = peaks[peaks.status == "broken"], priced, peaks[peaks.status != "broken"]
    return pd.concat([part for part in parts if len(part)] or [peaks])


def _peaks(layout: Layout, marked: pd.DataFrame) -> pd.DataFrame:
    """Of each stretch of buses at the same limit, only the most strained."""
    graph = nx.Graph([(branch.start, branch.end) for branch, _ in layout.paths])
    for limit in ("min_vm_pu", "max_vm_pu"):
        buses = marked[marked.limit == limit].index.get_level_values("element")  # the most strained first
        for stretch in nx.connected_components(graph.subgraph(buses)):
            lesser = buses[buses.isin(stretch)][1:]
            marked = marked.drop([("bus", bus) for bus in lesser])
    return marked
