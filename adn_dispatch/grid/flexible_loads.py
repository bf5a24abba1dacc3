"""Flexible loads: each is bounded in the energy that it has drawn by the end of each step."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.actuators import Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.start_state import StartState
from adn_dispatch.rows import Rows


@dataclass(frozen=True, eq=False)
class FlexibleLoads:
    """A plain one owes its baseline's energy at the horizon's end.

    One with `energy_due_mwh` owes that at the end of each window in which it is available. One with a store of
    `max_e_mwh` may also run ahead of its baseline, or behind it, only by what the store takes or gives. In real
    time its store may end fuller than it starts, and a plain one may draw up to `max_extra_mwh` more than it owes.
    """

    actuator: Ints
    baseline_mw: Floats  # [step, load] from which shifting costs
    least_mwh: Floats  # [step, load] drawn from the horizon's start to the step's end; −inf where nothing is owed
    most_mwh: Floats  # [step, load]
    has_store: Mask
    shift_cost_per_mwh: Floats

    def missed_mwh(self, actuators: Actuators, step_hours: float, rounding_mwh: float = 1e-8) -> Floats:
        """[step, load] By how much the power limits force it below `least_mwh` (negative) or above `most_mwh`."""
        missed, (lowest, highest) = np.zeros(self.baseline_mw.shape), np.zeros((2, len(self.actuator)))
        for step, (least, most) in enumerate(zip(self.least_mwh, self.most_mwh, strict=True)):
            lowest = lowest + step_hours * actuators.low[step, self.actuator]
            highest = highest + step_hours * actuators.high[step, self.actuator]
            missed[step] = np.maximum(lowest - most, 0) - np.maximum(least - highest, 0)
            lowest, highest = np.clip([lowest, highest], least, most)
        return np.where(np.abs(missed) > rounding_mwh, missed, 0)


def read_flexible_loads(
    actuators: Actuators, element: Ints, rows: Rows, elements: Elements, step_hours: float, start: StartState | None
) -> FlexibleLoads:
    actuator, shift_cost = actuators.find(element, "p_mw"), rows.numbers("shift_cost_per_mwh", 0, low=0, high=1e9)
    due_mwh, store_mwh = rows.numbers("energy_due_mwh", low=0, high=1e9), rows.numbers("max_e_mwh", low=0, high=1e9)
    has_windows, has_store = ~np.isnan(due_mwh), ~np.isnan(store_mwh)
    if start is not None:
        inherited = (
            frame[rows.index].to_numpy(float) for frame in (start.baseline_mw, start.least_mwh, start.most_mwh)
        )
        baseline, least, most = inherited
        return FlexibleLoads(actuator, baseline, least, most, has_store, shift_cost)

    rows.reject(has_windows & has_store, "it has both energy_due_mwh and a store of max_e_mwh. Clear one.")
    rows.warn(has_windows & elements.follows_profile[element], "energy_due_mwh applies, so its profile is not used.")
    baseline = elements.p_mw[:, element].copy()
    most_mw = np.maximum(actuators.high[:, actuator], 0)
    owes, is_cut_short = np.zeros(baseline.shape, bool), np.zeros(len(rows), bool)
    for load in np.flatnonzero(has_windows):
        share, owes[:, load] = _windows(most_mw[:, load])
        baseline[:, load] = due_mwh[load] * share / step_hours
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

    stored_mwh = np.full(len(rows), np.nan)
    stored_mwh[has_store] = rows.where(has_store).defaulted("soc_percent", 50, 0, 100) / 100 * store_mwh[has_store]
    behind, ahead = (np.where(has_store, room, np.inf) for room in (stored_mwh, store_mwh - stored_mwh))
    drawn = step_hours * np.cumsum(baseline, axis=0)
    least, most = drawn - np.where(owes, 0, behind), drawn + np.where(owes, 0, ahead)
    extra_mwh = rows.numbers("max_extra_mwh", 0, low=0, high=1e9)
    rows.reject((extra_mwh > 0) & (has_windows | has_store), "max_extra_mwh is for a plain flexible load. Clear it.")
    most[-1] += np.where(has_store & actuators.real_time[actuator], ahead, extra_mwh)
    loads = FlexibleLoads(actuator, baseline, least, most, has_store, shift_cost)
    _reject_unreachable(rows, loads.missed_mwh(actuators, step_hours), has_windows, has_store, step_hours)
    return loads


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
