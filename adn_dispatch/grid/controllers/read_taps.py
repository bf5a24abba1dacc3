"""The transformers whose taps move, by a controller or by the schedule."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import TrafoController

from adn_dispatch.arrays import Ints, Mask, Net, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.controllers.settings import active_controllers, is_modelled
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import TapChangers
from adn_dispatch.grid.support import is_special_tap
from adn_dispatch.rows import Rows

SIDES = {"trafo": ["hv", "lv"], "trafo3w": ["hv", "mv", "lv"]}


def tap_controllers(net: Net) -> pd.Series:
    controllers = active_controllers(net)
    return controllers[np.array([isinstance(c, TrafoController) and is_modelled(c) for c in controllers], dtype=bool)]


def watches_ext_grid(net: Net, controller: Any, index: int) -> bool:
    """pandapower leaves such a tap alone."""
    bus = net[controller.element].at[index, f"{controller.side}_bus"]
    return bool((net.ext_grid.bus[net.ext_grid.in_service.astype(bool)] == bus).any())


def read_tap_changers(net: Net, network: Network, findings: Findings) -> TapChangers:
    parts = [TapChangers.none(network.phases)]
    for table in SIDES:
        rows = Rows.of(net, table, findings).at(np.unique(network.branch_index[network.branch_table == table]))
        automatic = np.isin(rows.index, _controlled(net, table, findings))
        scheduled = rows.flags("controllable", default=False)
        rows.reject(
            automatic & scheduled,
            "it is controllable and has a tap controller. Clear controllable, or take the controller out of service.",
        )
        budgeted = np.isfinite(rows.numbers("max_tap_changes")) & ~scheduled
        rows.warn(
            budgeted & ~automatic, "max_tap_changes has no effect, as the tap is not scheduled. Set controllable."
        )
        rows.omit(budgeted & automatic, "max_tap_changes has no effect on a tap with a controller. Clear it.")
        dead = _warn_of_dead_taps(net, rows, automatic | scheduled)
        special = is_special_tap(rows)
        rows.reject(
            special & scheduled,
            "the tap of an ideal phase shifter, or one with a tap_dependency_table, cannot be scheduled. "
            "Clear controllable.",
        )
        moving = (automatic | scheduled) & ~dead & ~special
        if moving.any():
            parts.append(_changers(rows.where(moving), network))
    return joined(parts)


def _controlled(net: Net, table: str, findings: Findings) -> list[int]:
    controlled: list[int] = []
    for number, controller in tap_controllers(net).items():
        for index in np.atleast_1d(controller.element_index) if controller.element == table else ():
            if index not in net[table].index:
                findings.problems.append(f"controller {number}: its {table} {index} is not in the net. Remove it.")
            elif watches_ext_grid(net, controller, index):
                findings.warnings.append(
                    f"controller {number}: it watches the bus of an ext_grid, so the tap of {table} {index} never "
                    "moves. Choose another side."
                )
            elif index in controlled:
                findings.problems.append(f"{table} {index}: it has two tap controllers. Keep one in service.")
            else:
                controlled.append(index)
    return controlled


def _warn_of_dead_taps(net: Net, rows: Rows, moving: Mask) -> Mask:
    """Name each tap that is set, or meant to move, but that runpp ignores. Returns all that it would ignore."""
    ignored = {}
    for tap in ("tap2", "tap"):
        kind, percent = rows.texts(f"{tap}_changer_type"), rows.numbers(f"{tap}_step_percent", 0)
        position, neutral = rows.numbers(f"{tap}_pos"), rows.numbers(f"{tap}_neutral")
        tabled = rows.flags(f"{tap}_dependency_table", default=False)
        legacy = f"{tap}_changer_type" not in rows.frame and f"{tap}_phase_shifter" in rows.frame
        ignored = {
            f'{tap}_changer_type is not set. Set it to "Ratio"': ~np.isin(kind, ["Ratio", "Symmetrical", "Ideal"])
            & (not legacy),
            f"{tap}_side is not set. Set it": ~np.isin(rows.texts(f"{tap}_side"), SIDES[rows.table]),
            f"{tap}_neutral is missing. Give it a value": np.isnan(neutral),
            f"{tap}_step_percent is missing or 0. Give it a value": (percent == 0) & (kind != "Ideal"),
            f"a tap at the star point needs {tap}_step_degree. Set it to 0": np.isnan(
                rows.numbers(f"{tap}_step_degree")
            )
            & rows.flags(f"{tap}_at_star_point", default=False),
        }
        meant = (np.isfinite(position) & (position != np.nan_to_num(neutral))) | (moving & (tap == "tap"))
        dead = np.zeros(len(rows), bool)
        for cause, applies in ignored.items():
            rows.warn(meant & applies & ~dead & ~tabled, f"{tap}_pos has no effect, here as in runpp: {cause}.")
            dead |= applies & ~tabled
    return dead


def _changers(rows: Rows, network: Network) -> TapChangers:
    why = ", which a moving tap needs"
    position, low, high = (rows.required(column, why) for column in ("tap_pos", "tap_min", "tap_max"))
    rows.ordered("tap_min", low, "tap_max", high)
    step = rows.numbers("tap_step_percent") / 100 * np.exp(1j * np.deg2rad(rows.numbers("tap_step_degree", 0)))
    at_zero = 1 - step * rows.numbers("tap_neutral")
    rows.reject(
        np.minimum((at_zero + step * low).real, (at_zero + step * high).real) <= 0,
        "the tap's range reaches a ratio of 0. Correct tap_step_percent, tap_min or tap_max.",
    )
    own, moved = np.array([at_zero + step * position, 0 * step]), np.array([at_zero, step])
    at_star = rows.flags("tap_at_star_point", default=False) & (rows.table == "trafo3w")
    coefficients = np.where(at_star, np.concatenate([moved, own]), np.concatenate([own, moved]))

    side = rows.texts("tap_side")
    winding = [SIDES["trafo3w"].index(each) * (rows.table == "trafo3w") for each in side]
    branch = np.array([_branches(network, rows.table, *key) for key in zip(rows.index, winding, strict=True)]).T
    rows.reject(branch[0] < 0, "the winding with the tap is not connected. Take the tap's control away.")
    if network.phases > 1:
        rows.reject(step.imag != 0, "on three phases a moving tap must not shift the phase. Clear tap_step_degree.")
        rows.reject(
            (side == "lv") & (np.hypot(rows.numbers("rn_ohm", 0), rows.numbers("xn_ohm", 0)) > 0),
            "on three phases a moving tap on the lv side needs a solidly earthed neutral. Clear rn_ohm and xn_ohm.",
        )
    at_to_end = (side != "hv") != at_star
    end: Ints = np.vstack([np.maximum(branch, 0) + network.branches * is_to for is_to in (at_to_end, ~at_to_end)])
    node = network.end_node[end]
    admittance = np.array([[network.end_admittance[each, other] for other in node] for each in end])
    table = np.full(len(rows), rows.table, dtype=object)
    return TapChangers(table, rows.index, position, low, high, coefficients, end, node, admittance)


def _branches(network: Network, table: str, index: int, winding: int) -> Ints:
    """[phase] −1 where the winding is not connected."""
    own = (network.branch_table == table) & (network.branch_index == index) & (network.branch_winding == winding)
    return np.flatnonzero(own) if own.any() else np.full(network.phases, -1)
