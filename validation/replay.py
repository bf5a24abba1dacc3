"""Whole days through `apply` and `runpp`, with the limits of the net and its units read from its own tables."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd


def forecasts_mw(schedule):
    """By table, a row a step and a column an uncertain element."""
    rows = schedule.set_points.query("quantity == 'forecast_mw'")
    return {table: own.pivot(index="step", columns="element", values="value") for table, own in rows.groupby("table")}


def hard_days(schedule, reach, seed=0):
    """Errors of `reach` times the forecast: at one corner, swinging between opposite ones, and jumping at random."""
    forecasts, random = forecasts_mw(schedule), np.random.default_rng(seed)
    swing = (-1.0) ** np.arange(len(schedule.scenario.price))[:, None]
    surplus = {"sgen": 1, "load": -1}
    patterns = {
        "surplus": lambda table, shape: surplus[table],
        "shortage": lambda table, shape: -surplus[table],
        "swing": lambda table, shape: surplus[table] * swing,
        "counter-swing": lambda table, shape: -surplus[table] * swing,
        "jumps": lambda table, shape: random.choice([-1, 1], shape),
    }
    return {
        name: {table: reach * frame.abs() * pattern(table, frame.shape) for table, frame in forecasts.items()}
        for name, pattern in patterns.items()
    }


def live(net, schedule, error_mw, **options):
    """The net's result tables, each with a row a step, keyed like `Schedule.output`."""
    state, steps = copy.deepcopy(net), []
    for step in range(len(schedule.scenario.price)):
        schedule.apply(state, step, {table: frame.iloc[step] for table, frame in error_mw.items()}, **options)
        pp.runpp(state, numba=False, tolerance_mva=1e-9)
        columns = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]
        columns += [
            (f"res_{table}", power) for table in ("sgen", "gen", "storage", "load") for power in ("p_mw", "q_mvar")
        ]
        steps.append(
            {
                f"{table}.{column}": state[table][column].copy()
                for table, column in [*columns, ("storage", "soc_percent")]
            }
        )
    return {key: pd.DataFrame([step[key] for step in steps]).reset_index(drop=True) for key in steps[0]}


def network_excess(net, lived):
    """The largest of each kind, in the validator's tolerances."""
    vm_pu = lived["res_bus.vm_pu"]
    excess = {
        "vm_pu": _most(vm_pu - _column(net.bus, "max_vm_pu", 1.1), _column(net.bus, "min_vm_pu", 0.9) - vm_pu) / 1e-4
    }
    for table in ("line", "trafo"):
        over = lived[f"res_{table}.loading_percent"] - _column(net[table], "max_loading_percent", 100)
        excess[f"{table} loading"] = _most(over) / 0.1
    return excess


def unit_excess(net, lived, step_hours):
    """The largest of each kind in MW, Mvar or MWh, for the dispatched units. Flexible loads have no profile here."""
    excess = {}
    for table in ("sgen", "gen", "storage", "load"):
        units, p_mw, q_mvar = net[table], lived[f"res_{table}.p_mw"], lived[f"res_{table}.q_mvar"]
        has_profile = _column(units, "profile", "").ne("") & (table == "sgen")
        dispatched = units.index[_column(units, "controllable", table == "gen").astype(bool) & ~has_profile]
        low, high, change = _column(units, "min_p_mw"), _column(units, "max_p_mw"), p_mw.diff() / step_hours
        has_q = units.index[_column(units, "max_q_mvar").notna() & (has_profile | units.index.isin(dispatched))]
        excess[f"{table} P"] = _most((p_mw - high)[dispatched], (low - p_mw)[dispatched])
        excess[f"{table} Q"] = _most(
            (q_mvar - _column(units, "max_q_mvar"))[has_q], (_column(units, "min_q_mvar") - q_mvar)[has_q]
        )
        excess[f"{table} ramp"] = _most(
            change - _column(units, "ramp_up_mw_per_h"), -change - _column(units, "ramp_down_mw_per_h")
        )
        if table != "gen":
            excess[f"{table} rating"] = _most((np.hypot(p_mw, q_mvar) - _column(units, "sn_mva"))[has_q])
        if table == "storage":
            start = units.soc_percent / 100 * units.max_e_mwh
            energy = (start + stored_mwh(units, p_mw, step_hours))[dispatched]
            excess["storage energy"] = _most(
                energy - units.max_e_mwh, _column(units, "min_e_mwh", 0) - energy, start - energy[-1:]
            )
        if table == "load":
            more = ((p_mw - units.p_mw).sum() * step_hours)[dispatched]
            excess["flexible energy"] = _most(-more, more - _column(units, "max_extra_mwh", 0))
    return excess


def stored_mwh(storage, p_mw, step_hours):
    """Since the day's start."""
    usual = _column(storage, "efficiency_percent", 1.0)  # SimBench's, which holds a share
    into, out_of = (_column(storage, f"{way}_efficiency").fillna(usual) for way in ("charge", "discharge"))
    return step_hours * (p_mw.clip(lower=0) * into + p_mw.clip(upper=0) / out_of).cumsum()


def _column(table, name, default=np.nan):
    given = table[name] if name in table else pd.Series(np.nan, table.index)
    return given.astype(object).where(given.notna(), default).infer_objects()


def _most(*excesses):
    return max(np.nanmax(each.to_numpy(float), initial=-np.inf) for each in excesses)
