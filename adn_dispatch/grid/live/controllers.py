"""Sharing a user's net with its controllers, which write into it and keep copies of its values."""

import numpy as np
import pandas as pd
from pandapower.control.controller.DERController import DERController

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.read_taps import SIDES, tap_controllers
from adn_dispatch.grid.controllers.settings import active_controllers
from adn_dispatch.grid.live.snapshot import Cells
from adn_dispatch.grid.support import is_special_tap
from adn_dispatch.rows import Rows


def automatic_tap_pos(net: Net, case: Case) -> Floats:
    """[control] Where the case's automatic taps stand in `net`; NaN where it has none."""
    taps, tap = case.network.taps, case.network.tap_controls.tap
    keys = zip(taps.table[tap], taps.index[tap], strict=True)
    return np.array([_cells(net, table, "tap_pos", np.array([index]))[0] for table, index in keys])


def controlled_cells(net: Net, case: Case) -> Cells:
    """The cells that hold a state in which the case's controllers may have left them, which is no change to the net."""
    network, inverters = case.network, case.network.inverters
    p_mw, q_mvar, sn_mva = (_cells(net, "sgen", name, inverters.sgen) for name in ("p_mw", "q_mvar", "sn_mva"))
    saturated = np.isclose(np.hypot(p_mw, q_mvar), inverters.saturation * sn_mva, rtol=1e-3)
    limited = (inverters.takes_q == 0) | inverters.has_area | saturated
    cells = {("sgen", "p_mw"): inverters.sgen[saturated], ("sgen", "q_mvar"): inverters.sgen[limited]}

    controls, taps = network.tap_controls, network.taps
    travel = (automatic_tap_pos(net, case) - taps.position[controls.tap]) / controls.speed
    allowed = case.dead_band_offsets[network.inputs.tap_pos][controls.tap] / controls.speed[:, None]
    reachable = np.isfinite(travel)
    for group in range(len(controls.group_node)):  # parallel taps keep their distance, or the schedule allows for it
        members = controls.group == group
        apart, may_be = (each[members] - each[members][0] for each in (travel, allowed))
        reachable[members] &= bool(np.all((apart > may_be.min(axis=1) - 0.01) & (apart < may_be.max(axis=1) + 0.01)))
    tap = controls.tap[reachable]
    return cells | {(table, "tap_pos"): taps.index[tap][taps.table[tap] == table] for table in set(taps.table[tap])}


def idle_taps(case: Case) -> Cells:
    """Taps that their controller may move without effect: out of service, or lacking a column that runpp needs."""
    taps, cells = case.network.taps, {}
    for table in SIDES:
        rows = Rows.of(case.net, table, Findings())
        members = [each.element_index for each in tap_controllers(case.net) if each.element == table]
        controlled = np.isin(rows.index, np.hstack([[], *members])) & ~is_special_tap(rows)
        cells[table, "tap_pos"] = np.setdiff1d(rows.index[controlled], taps.index[taps.table == table])
    return cells


def refresh_der_controllers(net: Net) -> None:
    """Give each the net's powers, as the step's own. It would write back a copy that it took before they were set.

    Without a *series* it takes the P or Q that it has just limited for what it was given, and never returns from there.
    A series outlasts later edits of the net, so only the controllers that need one get one.
    """
    for controller in active_controllers(net):
        if isinstance(controller, DERController):
            rows = net[controller.element].loc[controller.element_index]
            controller.p_mw, controller.q_mvar = rows.p_mw.copy(), rows.q_mvar.copy()
            saturates = np.isfinite(np.asarray(controller.saturate_sn_mva, float)).any()
            if saturates or hasattr(controller, "p_series_mw"):
                controller.p_series_mw = rows.p_mw.copy()
            if controller.q_model is None and (saturates or controller.pqv_area is not None):
                # pandapower 3.5 writes the first name, and reads the second.
                controller.q_series_mvar = controller.q_series_mw = rows.q_mvar.copy()


def _cells(net: Net, table: str, column: str, index: Floats) -> Floats:
    if not net[table].index.is_unique:
        return np.full(len(index), np.nan)
    values = pd.Series(Rows.of(net, table, Findings()).numbers(column), net[table].index)
    return values.reindex(index).to_numpy()
