"""The rest of a horizon as a case of its own: it starts where the steps before it left the units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.exceptions import InfeasibleError, InputError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.network_actuators import tap_budgets
from adn_dispatch.grid.start_state import Label, StartState
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.history.errors import HistoricalErrors

_TIMED = (pd.DatetimeIndex, pd.TimedeltaIndex, pd.PeriodIndex)
_ROUNDING = 1e-6  # of a storage's capacity, or of an hour of the net's power


@dataclass(frozen=True, eq=False)
class Past:
    """What the units did before a step."""

    values: Floats  # [earlier step, actuator]
    stored_mwh: Floats  # [storage] now
    drawn_mwh: Floats  # [flexible load] since the horizon's start

    @classmethod
    def of(cls, case: Case, values: Floats) -> "Past":
        storage, loads = case.units.storage, case.units.flexible_loads
        energy = np.vstack([storage.start_e_mwh, storage.energy_mwh(values[:, storage.actuator], case.step_hours)])
        return cls(values, energy[-1], case.step_hours * values[:, loads.actuator].sum(axis=0))


def first_step(case: Case) -> int:
    """Of the first plan, at which the case's horizon begins."""
    return case.start.step if case.start else 0


def _at_rows(scenario: Scenario, rows: Any) -> Scenario:
    """The scenario at some of its rows, given by position."""
    return _with_tables(scenario, lambda table: table.iloc[rows])


def _with_tables(scenario: Scenario, change: Callable[[Any], Any]) -> Scenario:
    given = scenario.profiles
    profiles = change(given) if isinstance(given, pd.DataFrame) else {key: change(each) for key, each in given.items()}
    export_price = None if scenario.export_price is None else change(scenario.export_price)
    return replace(scenario, profiles=profiles, price=change(scenario.price), export_price=export_price)


def remaining_scenario(case: Case, step: int, newer: Any = None) -> Scenario:
    """The steps from `step` on, of the case's scenario or of a newer one for the whole horizon or for its rest."""
    rest = _at_rows(case.scenario, slice(step, None)) if newer is None else _rest_of_newer(case, step, newer)
    if isinstance(rest.errors, HistoricalErrors) and not isinstance(rest.price.index, _TIMED):
        # History takes steps without times to begin at midnight, which these do not.
        time = pd.to_timedelta(case.step_hours * (first_step(case) + np.arange(step, case.steps)), unit="h")
        return _with_tables(rest, lambda table: table.set_axis(time))
    return rest


def _rest_of_newer(case: Case, step: int, newer: Any) -> Scenario:
    if not isinstance(newer, Scenario):
        raise InputError(f"scenario is a {type(newer).__name__}. Give an adn_dispatch.Scenario.")
    if not np.isclose(newer.step_hours, case.step_hours):
        raise InputError(f"The scenario's steps last {newer.step_hours:g} h. Give steps of {case.step_hours:g} h.")
    wanted, given = case.scenario.price.index[step:], newer.price.index
    if isinstance(wanted, pd.DatetimeIndex) and isinstance(given, pd.DatetimeIndex):
        if (wanted.tz is None) != (given.tz is None):
            raise InputError("Of the scenario and the schedule, only one has a time zone. Give both the same.")
        if len(missing := wanted[~wanted.isin(given)]):
            raise InputError(f"The scenario has no row for {missing[0]}. Give it {wanted[0]} to {wanted[-1]}.")
        return _at_rows(newer, given.get_indexer(wanted))
    if len(given) not in (len(wanted), case.steps, first_step(case) + case.steps):
        raise InputError(
            f"The scenario has {len(given)} steps. Give the {len(wanted)} that remain, or the schedule's {case.steps}."
        )
    return _at_rows(newer, slice(-len(wanted), None))


def continued(case: Case, past: Past, scenario: Scenario) -> Case:
    """For the `scenario` of the remaining steps. Raises InfeasibleError where a unit cannot reach its end state."""
    rest = read_case(case.net, scenario, _start_state(case, past), case.passive)
    rest = _with_newer_demand(case, rest)
    missed = _missed_charge(rest) + _missed_energy(rest)
    if missed:
        lines = ["No schedule meets the first plan's end state.", *(f"- {words}" for _, words in missed)]
        lines.append("Give these units more room, or schedule the remaining steps afresh with run_dispatch.")
        columns = ["table", "element", "limit", "bound", "step", "excess"]
        raise InfeasibleError("\n".join(lines), pd.DataFrame([row for row, _ in missed], columns=columns), None)
    return _without_rounding(rest)


def _start_state(case: Case, past: Past) -> StartState:
    actuators, storage, loads, step = case.actuators, case.units.storage, case.units.flexible_loads, len(past.values)
    previous = case.start.previous if case.start else {}
    if step:
        last = zip(actuators.labels, past.values[-1].tolist(), actuators.curtails, strict=True)
        previous = {label: value for label, value, curtails in last if not curtails}
    energy = {"start_e_mwh": np.clip(past.stored_mwh, 0, storage.max_e_mwh), "end_e_mwh": storage.end_e_mwh}

    def by_load(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values[step:], columns=actuators.index[loads.actuator])

    return StartState(
        step=first_step(case) + step,
        previous=previous,
        storage=pd.DataFrame(energy, index=actuators.index[storage.actuator]),
        baseline_mw=by_load(loads.baseline_mw),
        least_mwh=by_load(loads.least_mwh - past.drawn_mwh),
        most_mwh=by_load(loads.most_mwh - past.drawn_mwh),
        tap_changes=_tap_changes(case, past),
    )


def _tap_changes(case: Case, past: Past) -> dict[Label, float]:
    actuators, spent = case.actuators, case.start.tap_changes if case.start else {}
    tap, before = np.flatnonzero(actuators.quantity == "tap_pos"), tap_budgets(case.net, actuators, case.start)[0]
    changes = np.abs(np.diff(past.values[:, tap], axis=0, prepend=before[None])).sum(axis=0)
    labels = [actuators.labels[row] for row in tap]
    return {label: spent.get(label, 0) + count for label, count in zip(labels, changes.tolist(), strict=True)}


def _with_newer_demand(case: Case, rest: Case) -> Case:
    """A store is drained by the real demand, so its load follows the newer forecast and keeps the store's end level."""
    loads = rest.units.flexible_loads
    demand_mw = rest.elements.p_mw[:, rest.actuators.element[loads.actuator]]
    more_mw = np.where(loads.has_store, demand_mw - loads.baseline_mw, 0)
    if not more_mw.any():
        return rest
    more_mwh = case.step_hours * np.cumsum(more_mw, axis=0)
    assert rest.start
    start = replace(
        rest.start,
        baseline_mw=rest.start.baseline_mw + more_mw,
        least_mwh=rest.start.least_mwh + more_mwh,
        most_mwh=rest.start.most_mwh + more_mwh,
    )
    return rest.with_start(start)


def _most_stored_mwh(case: Case) -> Floats:
    storage = case.units.storage
    charged = storage.energy_mwh(case.actuators.high[:, storage.actuator], case.step_hours)[-1]
    return np.minimum(charged, storage.max_e_mwh)


def _missed_charge(case: Case) -> list[tuple[tuple[Any, ...], str]]:
    storage, missed = case.units.storage, []
    energies = storage.start_e_mwh, _most_stored_mwh(case), storage.end_e_mwh
    now, most, owed = (100 * energy / storage.max_e_mwh for energy in energies)
    for unit in np.flatnonzero(owed - most > 100 * _ROUNDING):
        index = int(case.actuators.index[storage.actuator[unit]])
        words = (
            f"storage {index} holds {now[unit]:.4g} % and must end with {owed[unit]:.4g} %, but charging at full "
            f"power for the remaining {case.steps * case.step_hours:g} h brings it only to {most[unit]:.4g} %."
        )
        missed.append((("storage", index, "soc_percent", owed[unit], case.steps - 1, owed[unit] - most[unit]), words))
    return missed


def _missed_energy(case: Case) -> list[tuple[tuple[Any, ...], str]]:
    loads, missed = case.units.flexible_loads, []
    missed_mwh = loads.missed_mwh(case.actuators, case.step_hours)
    beyond = np.abs(missed_mwh) > _ROUNDING * case.power_scale_mw
    for load in np.flatnonzero(beyond.any(axis=0)):
        index, step = int(case.actuators.index[loads.actuator[load]]), int(beyond[:, load].argmax())
        miss = missed_mwh[step, load]
        bound, side = (loads.least_mwh[step, load], "least") if miss < 0 else (loads.most_mwh[step, load], "most")
        words = (
            f"load {index} is to draw at {side} {bound:.4g} MWh more by the end of the re-plan's step {step}, which "
            f"its power limits and availability miss by {abs(miss):.4g} MWh."
        )
        missed.append((("load", index, "energy_mwh", bound, step, abs(miss)), words))
    return missed


def _without_rounding(case: Case) -> Case:
    """A unit that was to work flat out may lack its last digits, which must not make the program infeasible."""
    start, loads = case.start, case.units.flexible_loads
    assert start
    missed_mwh = loads.missed_mwh(case.actuators, case.step_hours, rounding_mwh=0)
    end_e_mwh = np.minimum(case.units.storage.end_e_mwh, _most_stored_mwh(case))
    if not missed_mwh.any() and (end_e_mwh == case.units.storage.end_e_mwh).all():
        return case
    shift = np.cumsum(missed_mwh, axis=0)
    bounds = {"least_mwh": start.least_mwh + shift, "most_mwh": start.most_mwh + shift}
    return case.with_start(replace(start, storage=start.storage.assign(end_e_mwh=end_e_mwh), **bounds))
