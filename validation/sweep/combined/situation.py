"""One step of a study at one outcome, with all that could be dispatched as levers, and `runpp` as its flow.

It shares no code with the package. Ramps, energy and minimum powers of committable units are left out, and a scheduled
tap or shunt may stand between positions.
"""

import copy
from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd

from validation.sweep.combined.controllers import inverter_controllers
from validation.sweep.combined.held_bus import ExactTapControl, held_buses
from validation.sweep.combined.operation import FLOW_OPTIONS, expecting_rest
from validation.sweep.combined.study import Study
from validation.sweep.errors import column
from validation.sweep.limits import UNIT_TABLES, availability, flow_of, net_excess

Setting = Mapping[Hashable, float]  # each lever's place in its range, from 0 to 1
_INVERTER_TOLERANCE = 1e-5
_DAMPING = 1.5  # it changes how fast an inverter comes to rest, and not where


class Situation:
    """Situations share a lever where no schedule could tell them apart: their levers then have the same key.

    `outcome_mw` is by table and element. `band_places` says where in its band each held bus rests, from 0 to 1.
    Without it, that is a lever too.
    """

    def __init__(
        self, study: Study, step: int, outcome_mw: pd.Series, band_places: Mapping[int, float] | None = None
    ) -> None:
        self._study = study
        self._step = step
        self._outcome_mw = outcome_mw
        self._band_places = band_places
        self._has_recourse = study.options.get("method") != "deterministic"
        self._flow_options = FLOW_OPTIONS | study.flow_options
        self._net = _with_inverter_controllers_alone(study.net)
        self._units = [(table, unit.dropna()) for table in UNIT_TABLES for _, unit in study.net[table].iterrows()]
        self._setting: Setting = defaultdict(lambda: 0.5)  # it collects every lever that is asked for
        self._write()
        run = partial(study.run, **self._flow_options)
        self._taps = [ExactTapControl(self._net, *held, run) for held in held_buses(study.net).items()]
        self._aim_taps()
        self.levers = list(self._setting)

    def excess(self, setting: Setting) -> np.ndarray:
        """[limit] In the validator's tolerances."""
        self._setting = setting
        self._write()
        self._aim_taps()
        with expecting_rest():
            self._study.run(self._net, run_control=True, **self._flow_options)
        return np.array(list(net_excess(self._net, flow_of(self._net)).values()))

    def _lever(self, name: tuple, low: float, high: float, answers_errors: bool = False) -> float:
        if low == high:
            return low
        seen = tuple(self._outcome_mw) if answers_errors and self._has_recourse else ()
        return low + (high - low) * self._setting[name, seen]

    def _write(self) -> None:
        for table, unit in self._units:
            if (table, unit.name) in self._outcome_mw:
                self._write_uncertain(table, unit)
            elif unit.get("controllable", False):
                self._write_dispatched(table, unit)
        self._write_grid_voltages()
        self._write_scheduled_taps()
        self._write_scheduled_shunts()
        self._hand_over_to_inverters()

    def _write_uncertain(self, table: str, element: pd.Series) -> None:
        outcome_mw = self._outcome_mw[table, element.name]
        forecast_mw = element.p_mw * element.scaling * self._study.profiles[element.profile].iloc[self._step]
        share = 1 if table == "sgen" else element.get("max_shed_percent", 10) / 100
        most_mw = share * (outcome_mw if self._has_recourse else forecast_mw)
        given_up_mw = self._lever((table, element.name, "given_up_mw"), 0, most_mw, answers_errors=True)
        self._write_power(table, element, outcome_mw - min(given_up_mw, share * outcome_mw))

    def _write_dispatched(self, table: str, unit: pd.Series) -> None:
        available = availability(unit, self._study.profiles)[self._step]
        self._net[table].at[unit.name, "in_service"] = available > 0
        if available > 0:
            bounds = available * unit.min_p_mw * (not unit.get("committable", False)), available * unit.max_p_mw
            self._write_power(table, unit, self._lever((table, unit.name, "p_mw"), *bounds, _is_real_time(unit)))

    def _write_power(self, table: str, unit: pd.Series, p_mw: float) -> None:
        """And the Q or the voltage that goes with it."""
        written = self._net[table]
        written.at[unit.name, "p_mw"] = p_mw / unit.scaling
        if table == "gen":
            at_bus = written[written.bus == unit.bus]
            written.at[unit.name, "vm_pu"] = self._voltage(unit.bus, column(at_bus, "real_time", 0).any())
        elif "max_q_mvar" in unit:
            room_mvar = np.sqrt(max(unit.sn_mva**2 - p_mw**2, 0))
            place = self._lever((table, unit.name, "q_mvar"), 0, 1, _is_real_time(unit))
            q_range = np.clip([unit.min_q_mvar, unit.max_q_mvar], -room_mvar, room_mvar)
            written.at[unit.name, "q_mvar"] = np.interp(place, [0, 1], q_range) / unit.scaling
        elif table == "load" or "profile" in unit:
            written.at[unit.name, "q_mvar"] = p_mw / unit.scaling * unit.q_mvar / unit.p_mw

    def _voltage(self, bus: int, answers_errors: bool = False) -> float:
        buses = self._net.bus
        return self._lever(("bus", bus, "vm_pu"), buses.min_vm_pu[bus], buses.max_vm_pu[bus], answers_errors)

    def _write_grid_voltages(self) -> None:
        grids = self._net.ext_grid
        for index in grids.index[column(grids, "controllable", 0) > 0]:
            grids.at[index, "vm_pu"] = self._voltage(grids.bus[index])

    def _write_scheduled_taps(self) -> None:
        for table in ("trafo", "trafo3w"):
            given = self._study.net[table]
            for index, tap in given[column(given, "controllable", 0) > 0].iterrows():
                low = max(tap.tap_min, tap.tap_pos - tap.max_tap_changes)
                high = min(tap.tap_max, tap.tap_pos + tap.max_tap_changes)
                self._net[table].at[index, "tap_pos"] = self._lever((table, index, "tap_pos"), low, high)

    def _write_scheduled_shunts(self) -> None:
        given = self._study.net.shunt
        for index, shunt in given[column(given, "controllable", 0) > 0].iterrows():
            self._net.shunt.at[index, "step"] = self._lever(("shunt", index, "step"), 0, shunt.max_step)

    def _aim_taps(self) -> None:
        for tap in self._taps:
            if self._band_places is None:
                tap.vm_set_pu = self._lever(("bus", tap.bus, "band"), *tap.held.band_pu, answers_errors=True)
            else:
                tap.vm_set_pu = np.interp(self._band_places[tap.bus], [0, 1], tap.held.band_pu)

    def _hand_over_to_inverters(self) -> None:
        for each in inverter_controllers(self._net):  # it would write back its own copy of the powers
            each.p_mw = self._net.sgen.p_mw[each.element_index]
            each.p_series_mw = each.p_mw.copy()
            if each.q_model is None:
                each.q_mvar = self._net.sgen.q_mvar[each.element_index]
            else:  # it goes on from its last rest, which is near
                self._net.sgen.loc[each.element_index, "q_mvar"] = each.q_mvar


def _is_real_time(unit: pd.Series) -> bool:
    return bool(unit.get("real_time", False))


def _with_inverter_controllers_alone(given: pp.pandapowerNet) -> pp.pandapowerNet:
    net = copy.deepcopy(given)
    net.controller = net.controller.loc[[each.index for each in inverter_controllers(net)]].assign(level=0)
    for each in net.controller.object:
        each.max_p_error = each.max_q_error = _INVERTER_TOLERANCE
        each.damping_coef = _DAMPING
    for table in ("trafo", "trafo3w"):
        net[table]["tap_pos"] = net[table].tap_pos.astype(float)
    net.shunt["step"] = net.shunt.step.astype(float)
    return net
