"""Flexible loads: stores without losses, bounded in the energy that they have drawn by the end of each step.

A plain one owes its baseline's energy at the horizon's end. One with `energy_due_mwh` owes that energy at the end of
each window in which it is available. One with a store of `max_e_mwh` may run ahead of its baseline, or behind it, only
by what the store takes or gives. In real time its store may end fuller than it starts, and a plain one may draw up to
`max_extra_mwh` more than it owes.
"""

from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Mask
from adn_dispatch.checks import Findings
from adn_dispatch.rows import Rows
from adn_dispatch.units.constraints import Store
from adn_dispatch.units.declaration import Declaration, Kind, Members

_COLUMNS = "shift_cost_per_mwh", "energy_due_mwh", "max_e_mwh", "soc_percent", "max_extra_mwh"
_ROUNDING_MWH = 1e-8


def declare(loads: Members) -> Declaration:
    # A re-plan inherits what is owed, so the remarks on a fresh horizon do not apply to it.
    rows = replace(loads.rows, findings=Findings()) if loads.start else loads.rows
    shift_cost = rows.numbers("shift_cost_per_mwh", 0, low=0, high=1e9)
    due_mwh = rows.numbers("energy_due_mwh", low=0, high=1e9)
    store_mwh = rows.numbers("max_e_mwh", low=0, high=1e9)
    has_windows, has_store = ~np.isnan(due_mwh), ~np.isnan(store_mwh)
    rows.reject(has_windows & has_store, "it has both energy_due_mwh and a store of max_e_mwh. Clear one.")
    rows.warn(has_windows & loads.follows_profile, "energy_due_mwh applies, so its profile is not used.")
    baseline, owes = _baseline(loads, rows, due_mwh)

    stored_mwh = np.full(len(rows), np.nan)
    stored_mwh[has_store] = rows.where(has_store).defaulted("soc_percent", 50, 0, 100) / 100 * store_mwh[has_store]
    behind, ahead = (np.where(has_store, room, np.inf) for room in (stored_mwh, store_mwh - stored_mwh))
    drawn = loads.step_hours * np.cumsum(baseline, axis=0)
    least, most = drawn - np.where(owes, 0, behind), drawn + np.where(owes, 0, ahead)
    extra_mwh = rows.numbers("max_extra_mwh", 0, low=0, high=1e9)
    rows.reject((extra_mwh > 0) & (has_windows | has_store), "max_extra_mwh is for a plain flexible load. Clear it.")
    most[-1] += np.where(has_store & loads.real_time, ahead, extra_mwh)

    store = Store(loads.actuator, least, most, baseline, shift_cost, has_store, loads.step_hours)
    missed_mwh = store.missed_mwh(loads.low_mw, loads.high_mw)
    missed_mwh[np.abs(missed_mwh) <= _ROUNDING_MWH] = 0
    _reject_unreachable(rows, missed_mwh, has_windows, has_store, loads.step_hours)
    return Declaration(
        store=store, facts={"Energy due by window": np.asarray(owes[:-1].any(axis=0)), "Loads with a store": has_store}
    )


def _baseline(loads: Members, rows: Rows, due_mwh: Floats) -> tuple[Floats, Mask]:
    """[step, load] The power without shifting, and whether the energy so far is owed at the step's end."""
    has_windows = ~np.isnan(due_mwh)
    baseline = loads.forecast_mw.copy()
    most_mw = np.maximum(loads.high_mw, 0)
    owes, is_cut_short = np.zeros(baseline.shape, bool), np.zeros(len(rows), bool)
    for load in np.flatnonzero(has_windows):
        share, owes[:, load] = _windows(most_mw[:, load])
        baseline[:, load] = due_mwh[load] * share / loads.step_hours
        too_much = _is_cut_by_horizon(most_mw[:, load]) & (baseline[:, load] > most_mw[:, load] + 1e-9)
        baseline[too_much, load] = most_mw[too_much, load]
        is_cut_short[load] = too_much.any()
    owes[-1] = True
    rows.note(has_windows & ~most_mw.any(axis=0), "it is never available, so no energy is due.")
    rows.note(
        has_windows & _wraps(most_mw),
        "it is available at both ends of the horizon, so these two parts share one window's energy_due_mwh.",
    )
    rows.note(
        is_cut_short,
        "the horizon cuts a window too short for energy_due_mwh. It charges at full power there, and is taken to draw "
        "the rest outside the horizon.",
    )
    return baseline, owes


def _wraps(availability: Floats) -> Mask:
    """Whether a window runs over the horizon's end and, as the day repeats, into its start."""
    return np.asarray((availability[0] > 0) & (availability[-1] > 0) & ~availability.all(axis=0))


def _is_cut_by_horizon(availability: Floats) -> Mask:
    """[step] Whether it lies in a window that reaches an end of the horizon, and so may go on beyond it."""
    available = availability > 0
    from_start, to_end = np.logical_and.accumulate(available), np.logical_and.accumulate(available[::-1])[::-1]
    return from_start ^ to_end  # a load that is always available shows no window that could go on


def _windows(availability: Floats) -> tuple[Floats, Mask]:
    """[step] Its share of its window's energy, in proportion to the availability, and whether a window ends with it."""
    available = availability > 0
    window = np.cumsum(available & ~np.append(False, available[:-1]))
    if _wraps(availability):
        window[window == window[-1]] = 1
    total = np.bincount(window, availability)[window]
    share = np.divide(availability, total, out=np.zeros(len(total)), where=available)
    return share, available & ~np.append(available[1:], False)


def _reject_unreachable(rows: Rows, missed_mwh: Floats, has_windows: Mask, has_store: Mask, step_hours: float) -> None:
    limits = "min_p_mw and max_p_mw"
    rows.reject(
        missed_mwh.any(axis=0) & ~has_windows & ~has_store,
        f"its energy over the {len(missed_mwh) * step_hours:g} h cannot be kept within {limits}. Widen them.",
    )
    for load in np.flatnonzero(missed_mwh.any(axis=0) & (has_windows | has_store)):
        step = np.flatnonzero(missed_mwh[:, load])[0]
        missed = missed_mwh[step, load]
        if has_windows[load]:
            fault, column = f"the window that ends with step {step} misses its energy", "energy_due_mwh"
        else:
            fault, column = f"its store is too {'low' if missed < 0 else 'high'} after step {step}", "max_e_mwh"
        rows.reject(
            np.arange(len(rows)) == load,
            f"within {limits}, {fault} by {abs(missed):.4g} MWh. Widen them, or change {column} or availability.",
        )


KIND = Kind("flexible_load", "Flexible loads", ("load",), dict.fromkeys(_COLUMNS, float), declare)
