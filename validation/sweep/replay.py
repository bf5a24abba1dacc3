"""A schedule at the corners of surplus and shortage, as `apply` writes it and `runpp` solves it."""

import copy
from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.sweep.errors import column, forecast_mw, outcomes_mw, surplus_corner, uncertain_elements

_UNITS = "sgen", "gen", "storage", "load"
_ROUNDING = 1e-5  # of a unit's largest power


def broken_at_forecast(net: pp.pandapowerNet, schedule: adn.Schedule) -> Iterator[str]:
    yield from _broken(net, schedule, [forecast_mw(net, schedule.scenario)])


def broken_at_corners(net: pp.pandapowerNet, schedule: adn.Schedule) -> Iterator[str]:
    surplus = surplus_corner(net)
    yield from _broken(net, schedule, [outcomes_mw(net, schedule.scenario, place) for place in (surplus, 1 - surplus)])


def _broken(net: pp.pandapowerNet, schedule: adn.Schedule, outcomes: list[np.ndarray]) -> Iterator[str]:
    """The units' limits are checked for every sequence of these outcomes."""
    scenario, state, steps = schedule.scenario, copy.deepcopy(net), len(schedule.scenario.profiles)
    power = {table: np.zeros((len(outcomes), steps, len(net[table])), complex) for table in _UNITS}
    for day, outcome in enumerate(outcomes):
        error_mw = pd.DataFrame(outcome - forecast_mw(net, scenario), uncertain_elements(net).index)
        for step in range(steps):
            schedule.apply(state, step, {table: error_mw[step].loc[table] for table in ("sgen", "load")})
            for table in _UNITS:
                power[table][day, step] = column(state[table], "p_mw") + 1j * column(state[table], "q_mvar", 0)
        pp.runpp(state, numba=False)  # only here, as it takes longer than all else, and the validator sees every step
        yield from (f"{limit} at the last step, in runpp" for limit in _of_net(state))
    for table in _UNITS:
        for place, (index, unit) in enumerate(net[table].iterrows()):
            excesses = _of_unit(table, unit.dropna(), power[table][..., place], scenario.step_hours)
            size = np.abs(unit.reindex(["p_mw", "max_p_mw"]).astype(float)).max()
            yield from (f"{table} {index} {limit}" for limit, over in excesses if np.max(over) > _ROUNDING * size)


def _of_net(state: pp.pandapowerNet) -> Iterator[str]:
    for table, name, absolute, relative in (
        ("bus", "vm_pu", 1e-4, 0),
        ("line", "loading_percent", 0.1, 0),
        ("trafo", "loading_percent", 0.1, 0),
        ("ext_grid", "p_mw", 1e-6, 1e-3),
        ("ext_grid", "q_mvar", 1e-6, 1e-3),
        ("gen", "q_mvar", 1e-6, 1e-3),
    ):
        for sign, limit in ((1, f"max_{name}"), (-1, f"min_{name}")):
            bound, value = column(state[table], limit), state[f"res_{table}"][name].to_numpy()
            if (sign * (value - bound) > np.maximum(absolute, relative * np.abs(bound))).any():
                yield f"{table} {limit}"


def _of_unit(table: str, unit: pd.Series, power: np.ndarray, hours: float) -> Iterator[tuple[str, np.ndarray]]:
    """Each limit and the excess over it in MW, for the powers [outcome, step]."""
    if "max_q_mvar" in unit and table != "gen":
        yield "Q limits", np.maximum(power.imag - unit.max_q_mvar, unit.min_q_mvar - power.imag)
        yield "sn_mva", np.abs(power) - unit.get("sn_mva", np.inf)
    if not unit.get("controllable", False):
        return
    lowest, highest = power.real.min(axis=0), power.real.max(axis=0)
    yield "P limits", np.maximum(highest - unit.max_p_mw, unit.min_p_mw - lowest)
    if table == "storage":
        start_mwh = unit.soc_percent / 100 * unit.max_e_mwh
        emptiest, fullest = (
            start_mwh + hours * np.cumsum(np.minimum(p_mw * unit.charge_efficiency, p_mw / unit.discharge_efficiency))
            for p_mw in (lowest, highest)
        )
        yield "energy", np.maximum(fullest - unit.max_e_mwh, unit.min_e_mwh - emptiest) / hours
        yield "end charge", (start_mwh - emptiest[-1]) / hours
    elif table == "load":
        yield "energy owed", np.sum(unit.p_mw - lowest)
        yield "max_extra_mwh", np.sum(highest - unit.p_mw) - unit.max_extra_mwh / hours
    else:
        yield "ramp up", highest[1:] - lowest[:-1] - unit.ramp_up_mw_per_h * hours
        yield "ramp down", highest[:-1] - lowest[1:] - unit.ramp_down_mw_per_h * hours
