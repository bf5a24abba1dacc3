"""A net's `DiscreteTapControl`s and `ContinuousTapControl`s as arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import DiscreteTapControl

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.controllers.read_taps import tap_controllers, watches_ext_grid
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.network.taps import TapChangers, TapControls
from adn_dispatch.rows import Rows

_LEAST_HOLD = 0.05  # of a tap's step: a voltage that moves by less is not held by it


def read_tap_controls(net: Net, network: Network, findings: Findings) -> tuple[TapChangers, TapControls]:
    """The controllers of `network.taps`, and those taps with the ranges that the controllers mind."""
    taps, found = network.taps, []
    low, high = taps.low.copy(), taps.high.copy()
    place = {key: tap for tap, key in enumerate(zip(taps.table, taps.index, strict=True))}
    for number, controller in tap_controllers(net).items():
        for member, index in enumerate(np.atleast_1d(controller.element_index)):
            tap = place.get((controller.element, index))
            if tap is None or watches_ext_grid(net, controller, index):
                continue
            bus = net[controller.element].at[index, f"{controller.side}_bus"]
            if not getattr(controller, "check_tap_bounds", True):
                low[tap], high[tap] = _unbounded_range(net, controller.element, index)
            whole = type(controller) is not DiscreteTapControl or not np.any(
                np.array([taps.position, low, high])[:, tap] % 1
            )
            if not (whole and low[tap] <= taps.position[tap] <= high[tap]):
                findings.problems.append(
                    f"{controller.element} {index}: tap_pos is not one of the positions from tap_min to tap_max, so "
                    "its controller may never rest. Correct it."
                )
            node = network.terminals.positive[network.node_of_bus[bus]] if bus in network.node_of_bus else -1
            own = {"tap": tap, "controller": number, "node": node}
            found.append(own | _settings(net, controller, member, index))
    if not found:
        return taps, TapControls.none()
    frame = pd.DataFrame(found).sort_values("tap")
    for number in frame.controller[~(frame.vm_lower_pu < frame.vm_upper_pu) | ~(frame.vm_lower_pu > 0)].unique():
        findings.problems.append(
            f"controller {number}: its band of voltages is empty. Give a positive vm_lower_pu below vm_upper_pu, or "
            "a positive vm_set_pu and tol."
        )
    # A controller that finds no voltage does nothing: it gets a band that any voltage is in.
    frame.loc[frame.node < 0, ["node", "vm_lower_pu", "vm_upper_pu"]] = network.slack[0], 0, np.inf
    frame = frame.assign(group=0, step_pu=0.0)  # until `_grouped` finds them
    controls = TapControls(**{name: frame[name].to_numpy() for name in frame})
    return replace(taps, low=low, high=high), _grouped(net, network, controls, findings)


def _settings(net: Net, controller: Any, member: int, index: int) -> dict[str, Any]:
    def own(name: str) -> float:
        values = np.array(getattr(controller, name), float, ndmin=1)
        return float(values[member if len(values) > 1 else 0])

    trafo = Rows.of(net, controller.element, Findings()).at(np.array([index]))
    row, percent = trafo.frame.iloc[0], trafo.numbers("tap_step_percent")[0]
    # pandapower's own reckoning of the way that raises the voltage, which is not always right.
    raising = (-1 if (row.tap_side == "hv") != (controller.side == "hv") else 1) * np.sign(percent)
    raising *= np.sign(np.cos(np.deg2rad(trafo.numbers("tap_step_degree", 0)[0])))
    if isinstance(controller, DiscreteTapControl):
        lower, upper = own("vm_lower_pu"), own("vm_upper_pu")
        target, speed = (lower + upper) / 2, raising
    else:
        level = "mv" if controller.side == "mv" else "lv"
        bus_kv = net.bus.vn_kv[row.hv_bus] / net.bus.vn_kv[row[f"{level}_bus"]]
        target, speed = own("vm_set_pu"), raising / percent / (row[f"vn_{level}_kv"] / row.vn_hv_kv * bus_kv)
        lower, upper = target / (1 + own("tol")), target / (1 - own("tol"))
    discrete = isinstance(controller, DiscreteTapControl)
    band = {"vm_lower_pu": lower, "vm_upper_pu": upper, "vm_set_pu": target}
    return band | {"discrete": discrete, "speed": speed, "raising": raising}


def _unbounded_range(net: Net, table: str, index: int) -> Floats:
    """For a tap that ignores its ends: ratios from 0.5 to 1.5, far beyond any that a voltage calls for."""
    row = net[table].loc[index]
    return row.tap_neutral + np.array([-50, 50]) / abs(row.tap_step_percent)


def _grouped(net: Net, network: Network, controls: TapControls, findings: Findings) -> TapControls:
    taps = network.taps
    step_pu = np.abs(taps.coefficients[[1, 3]]).max(axis=0)[controls.tap]
    effect = network.vm_by_tap[controls.node][:, controls.tap] * np.sign(controls.speed)
    together = (effect * (controls.node[:, None] == controls.node)).sum(axis=1)
    holds = (
        (together > _LEAST_HOLD * step_pu)
        & (effect.diagonal() > 0)
        & ~np.isin(network.terminals.site[controls.node], network.terminals.site[network.held])
    )
    group = np.where(holds, np.searchsorted(np.unique(controls.node[holds]), controls.node), -1)
    # A step is a share of the voltage, and a larger one where the tap has left its neutral position to raise it.
    jump_pu = together * controls.vm_upper_pu / np.abs(network.no_load_voltage[controls.node])
    controls = replace(controls, group=group, step_pu=jump_pu)

    def warn(chosen: Any, message: str) -> None:
        if np.any(chosen):
            findings.warnings.append(f"controller {listed(np.unique(controls.controller[chosen]))}: {message}")

    runs_away = controls.speed * controls.raising < 0
    warn(
        runs_away,
        "pandapower's ContinuousTapControl never comes to rest under a negative tap_step_percent. Give a positive "
        "one, and mirror tap_pos, tap_min and tap_max about tap_neutral.",
    )
    warn(
        ~holds & ~runs_away & np.isfinite(controls.vm_upper_pu),
        "its tap does not move the voltage that it watches towards the band, so it may run to either end, and the "
        "schedule must hold at both. Check side and tap_side.",
    )
    narrow = holds & controls.discrete & (controls.vm_upper_pu - controls.vm_lower_pu < jump_pu)
    warn(
        narrow,
        f"the band is narrower than one tap step, about {jump_pu[narrow].max(initial=0):.4f} pu, so at some loads "
        "the tap hunts, which no schedule prevents. Widen the band.",
    )
    for node in controls.group_node:
        members = holds & (controls.node == node)
        if np.ptp([controls.vm_lower_pu[members], controls.vm_upper_pu[members]], axis=1).max() > 1e-9:
            warn(
                members,
                "they hold one bus with different bands, so their taps can drift apart. The schedule allows for "
                "one step of that and may not hold beyond; validate follows them. Give them the same band.",
            )
    return controls
