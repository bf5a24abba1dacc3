"""The rest of a horizon as a case of its own: it starts where the steps before it left the units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.exceptions import InfeasibleError, InputError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.commitment import HOURS_ON
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.history.errors import HistoricalErrors
from adn_dispatch.units.constraints import Store
from adn_dispatch.units.fleet import Units
from adn_dispatch.units.kinds.storage import Storage
from adn_dispatch.units.start_state import Label, Owed, StartState

_TIMED = (pd.DatetimeIndex, pd.TimedeltaIndex, pd.PeriodIndex)
_ROUNDING = 1e-6  # of a storage's capacity, or of an hour of the power scale

Missed = tuple[tuple[Any, ...], str]
"""A row of `InfeasibleError.violations`, and its words."""


@dataclass(frozen=True, eq=False)
class Past:
    """What the units did before a step."""

    values: Floats  # [earlier step, actuator]
    energy_mwh: dict[str, Floats]  # [unit] of each store, now
    peak_mw: float  # of the billing period

    @classmethod
    def of(cls, case: Case, values: Floats, exchange_mw: Floats) -> "Past":
        energy = {key: store.after(values[:, store.actuator]).start_e_mwh for key, store in case.units.stores.items()}
        return cls(values, energy, float(np.fmax.reduce(exchange_mw, initial=case.tariff.peak_so_far_mw)))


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
    errors = scenario.errors and scenario.errors._with_rows(change, scenario.price.index)
    return replace(scenario, profiles=profiles, price=change(scenario.price), export_price=export_price, errors=errors)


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
    start = _start_state(case, past)
    if scenario.peak_cost_per_mw:
        scenario = replace(scenario, peak_so_far_mw=max(scenario.peak_so_far_mw, past.peak_mw))
    rest = read_case(case.net, scenario, start, case.vintage, case.network.phases)
    stores: dict[str, Store] = {}
    missed: list[Missed] = []
    for key, store in rest.units.stores.items():
        missed_mwh = store.missed_mwh(rest.actuators.low[:, store.actuator], rest.actuators.high[:, store.actuator])
        if isinstance(store, Storage):
            missed += _missed_charge(rest, store, -missed_mwh.sum(axis=0))
            stores[key] = store.ending_with(store.end_e_mwh + missed_mwh.sum(axis=0))
        else:
            missed += _missed_energy(rest, store, missed_mwh)
            stores[key] = store.shifted(np.cumsum(missed_mwh, axis=0))
    if missed:
        lines = ["No schedule meets the first plan's end state.", *(f"- {words}" for _, words in missed)]
        lines.append("Give these units more room, or schedule the remaining steps afresh with run_dispatch.")
        columns = ["table", "element", "limit", "bound", "step", "excess"]
        raise InfeasibleError("\n".join(lines), pd.DataFrame([row for row, _ in missed], columns=columns), None)
    # A unit that was to work flat out may lack its last digits. These are forgiven, or the program is infeasible.
    units = rest.units.with_stores(stores)
    return replace(rest, units=units, start=replace(start, **_inherited(rest, units)))


def _start_state(case: Case, past: Past) -> StartState:
    actuators, step = case.actuators, len(past.values)
    previous = case.start.previous if case.start else {}
    if step:
        last = zip(actuators.labels, past.values[-1].tolist(), actuators.curtails, strict=True)
        previous = {label: value for label, value, curtails in last if not curtails}
    commitment = case.units.commitment
    hours_on = commitment.hours_on_after(past.values[:, commitment.actuator]).tolist()
    labels = [(table, index, HOURS_ON) for table, index, _ in (actuators.labels[row] for row in commitment.actuator)]
    previous = previous | dict(zip(labels, hours_on, strict=True))
    remaining = {
        key: replace(store.after(past.values[:, store.actuator]), start_e_mwh=past.energy_mwh[key])
        for key, store in case.units.stores.items()
    }
    inherited = _inherited(case, case.units.with_stores(remaining))
    return StartState(first_step(case) + step, previous, tap_changes=_tap_changes(case, past), **inherited)


def _inherited(case: Case, units: Units) -> dict[str, Any]:
    """The `storage` and `owed` of a start state, from the stores of the remaining steps."""
    storage, index = units.storage, case.actuators.index
    energy = {"start_e_mwh": np.clip(storage.start_e_mwh, 0, storage.max_e_mwh), "end_e_mwh": storage.end_e_mwh}
    owed = {key: Owed.of(store, index[store.actuator]) for key, store in units.stores.items() if store is not storage}
    return {"storage": pd.DataFrame(energy, index=index[storage.actuator]), "owed": owed}


def _tap_changes(case: Case, past: Past) -> dict[Label, float]:
    actuators, spent = case.actuators, case.start.tap_changes if case.start else {}
    tap, before = np.flatnonzero(actuators.is_position), case.tap_budgets[0]
    changes = np.abs(np.diff(past.values[:, tap], axis=0, prepend=before[None])).sum(axis=0)
    labels = [actuators.labels[row] for row in tap]
    return {label: spent.get(label, 0) + count for label, count in zip(labels, changes.tolist(), strict=True)}


def _missed_charge(case: Case, storage: Storage, short_mwh: Floats) -> list[Missed]:
    missed = []
    now, owed, short = (100 * mwh / storage.max_e_mwh for mwh in (storage.start_e_mwh, storage.end_e_mwh, short_mwh))
    for unit in np.flatnonzero(short > 100 * _ROUNDING):
        index = int(case.actuators.index[storage.actuator[unit]])
        words = (
            f"storage {index} holds {now[unit]:.4g} % and must end with {owed[unit]:.4g} %, but charging at full power "
            f"for the remaining {case.steps * case.step_hours:g} h brings it only to {owed[unit] - short[unit]:.4g} %."
        )
        missed.append((("storage", index, "soc_percent", owed[unit], case.steps - 1, short[unit]), words))
    return missed


def _missed_energy(case: Case, store: Store, missed_mwh: Floats) -> list[Missed]:
    missed = []
    beyond = np.abs(missed_mwh) > _ROUNDING * case.power_scale_mw
    for unit in np.flatnonzero(beyond.any(axis=0)):
        table, index, _ = case.actuators.labels[store.actuator[unit]]
        step = int(beyond[:, unit].argmax())
        miss = missed_mwh[step, unit]
        bound, side = (store.least_e_mwh[step, unit], "least") if miss < 0 else (store.most_e_mwh[step, unit], "most")
        words = (
            f"{table} {index} is to {'draw' if table == 'load' else 'give'} at {side} {bound:.4g} MWh more by the end "
            f"of the re-plan's step {step}, which its power limits and availability miss by {abs(miss):.4g} MWh."
        )
        missed.append(((table, index, "energy_mwh", bound, step, abs(miss)), words))
    return missed
