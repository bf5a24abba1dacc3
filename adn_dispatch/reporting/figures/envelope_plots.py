"""Plots of operating envelopes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.connections import DIRECTIONS
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.figures.coordinates import feeder_layout
from adn_dispatch.reporting.figures.feeder_drawing import draw_feeder, finish_map, mark_limits, place_of, shade
from adn_dispatch.reporting.wording import element_label

_SIGNS = 1, -1  # import is drawn upwards, as the exchange is
_MARKERS = "^", "v"


def envelope_bands(envelopes: Envelopes, connection: tuple[str, int] | None = None, *, ax: Axes | None = None) -> Axes:
    """The band between the import limit and the export limit at each step, beside the best fixed limits.

    Args:
        envelopes: What `operating_envelopes` returned.
        connection: Its table and index, such as `("sgen", 3)`. By default the sum of all connections.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = _case_of(envelopes)
    chosen = _chosen(case, connection)
    name = "all connections together" if connection is None else style.literal(element_label(case.net, *connection))
    ax = style.prepared(ax, f"Envelope of {name}")
    most, firm, fixed, granted = (
        np.broadcast_to(mw[..., chosen].sum(axis=-1) * _SIGNS, (case.steps, 2)).T
        for mw in (case.connections.most_mw, case.connections.firm_mw, envelopes._fixed_mw, case.granted_mw)
    )
    factor, unit = style.power_unit(np.abs(most).max())
    style.step_band(ax, *factor * granted, color=style.SKY, alpha=0.6, label="Granted")
    if firm.any():
        style.step_band(ax, *factor * firm, color=style.BLUE, alpha=0.7, label="Firm")
    for limits, line in (
        (fixed, {"color": style.RED, "linestyle": "--", "label": "Best fixed limit"}),
        (most, {"color": style.GREY, "linestyle": ":", "label": "Maximum"}),
    ):
        for number, side in enumerate(limits[most.any(axis=1)]):
            style.step_line(ax, factor * side, linewidth=1.5, **line | ({"label": "_"} if number else {}))
    ax.axhline(0, color=style.INK, linewidth=0.6)
    ax.set_ylabel(f"← export     {unit}     import →")
    style.step_axis(ax, case.scenario)
    return style.legend_below(ax)


def envelope_map(envelopes: Envelopes, *, ax: Axes | None = None) -> Axes:
    """The feeder with its connections, shaded by the share of their maximum that they get, and the limits that bind.

    Args:
        envelopes: What `operating_envelopes` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = _case_of(envelopes)
    ax, layout = style.prepared(ax, "Who gets how much"), feeder_layout(case)
    draw_feeder(ax, case, layout, {})
    points = np.array([place_of(case, layout, *key) for key in case.connection_keys])
    size = float(np.clip(9000 / len(points), 25, 110))
    by_direction = zip(DIRECTIONS, case.granted_mw.mean(axis=0), case.connections.most_mw, _SIGNS, strict=True)
    for direction, granted, most, sign in by_direction:
        if (has := most > 0).any():
            # Each triangle stands on its bus and points away from it, so that both show.
            marker: Any = [(-0.7, 0), (0.7, 0), (0, sign * 1.2), (-0.7, 0)]
            colours = shade(100 * granted[has] / most[has])
            x, y = points[has].T
            ax.scatter(x, y, s=3 * size, c=colours, marker=marker, edgecolors=style.INK, lw=0.6, zorder=5)
            ax.plot([], [], _MARKERS[sign < 0], color="white", markeredgecolor=style.INK, label=direction.capitalize())
    binding = envelopes.binding_limits.assign(status="binding")
    by_steps = binding.groupby(["table", "element"]).step.transform("size").sort_values(ascending=False, kind="stable")
    named = binding.loc[by_steps.index].drop_duplicates(["table", "element"]).set_index(["table", "element"])
    mark_limits(ax, case, layout, named)
    return finish_map(ax, case, layout, named, "Granted share of the maximum, over all steps (%)")


def _case_of(envelopes: Any) -> EnvelopeCase:
    if not isinstance(envelopes, Envelopes):
        raise InputError(f"envelopes is a {type(envelopes).__name__}. Give what operating_envelopes returns.")
    return envelopes._granted


def _chosen(case: EnvelopeCase, connection: Any) -> list[int]:
    keys = case.connection_keys
    if connection is None:
        return list(range(len(keys)))
    if not isinstance(connection, tuple) or connection not in keys:
        raise InputError(f"connection is {connection!r}. Give the table and the index of one, such as {keys[0]!r}.")
    return [keys.index(connection)]
