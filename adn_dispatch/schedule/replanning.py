"""Scheduling the rest of a horizon again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import Findings, listed, require_integer, require_number
from adn_dispatch.exceptions import InfeasibleError, InputError, SolverError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.continuation import Past, continued, remaining_scenario
from adn_dispatch.grid.live.snapshot import Cells
from adn_dispatch.grid.live.user_net import require_operable_net
from adn_dispatch.grid.live.written import Written, still_held
from adn_dispatch.grid.support import require_net
from adn_dispatch.parallel import Progress, check_progress
from adn_dispatch.scenario import Scenario
from adn_dispatch.schedule.schedule import Schedule, plan_of
from adn_dispatch.scheduling.options import unused_options
from adn_dispatch.scheduling.plan import Options
from adn_dispatch.scheduling.planning import find_plan
from adn_dispatch.units.constraints import Store

_METER_ROUNDING = 1e-4  # of the power scale, for an hour


def replan(
    net: Net,
    schedule: Schedule,
    step: int,
    *,
    soc_percent: pd.Series | None = None,
    scenario: Scenario | None = None,
    previous_p_mw: Mapping[str, pd.Series] | None = None,
    drawn_mwh: pd.Series | None = None,
    generated_mwh: Mapping[str, pd.Series] | None = None,
    peak_so_far_mw: float | None = None,
    progress: Progress | None = None,
) -> Schedule:
    """Schedule the steps from `step` on again, by the same method and options.

    The first plan's end charge and flexible energy still stand, ramps continue from the step before, and the tap
    changes, the units' times on or off and the peak so far count. What is not measured went as planned.

    Args:
        net: The net that was scheduled. It may hold what `apply` or the controller wrote.
        schedule: The plan so far, which may itself be a re-plan.
        step: The first step to plan again, counted in `schedule` from 0.
        soc_percent: The measured charge at the start of that step, by storage index.
        scenario: Newer forecasts, prices and errors, for the remaining steps or for the whole horizon.
        previous_p_mw: The measured power of microturbines in the step before, as `{"sgen": Series, "gen": Series}`.
        drawn_mwh: The energy that flexible loads have drawn since the start of `schedule`, by load index.
        generated_mwh: The same for generators whose energy is limited, in the form of `previous_p_mw`.
        peak_so_far_mw: The measured highest import of the billing period, for a peak charge.
        progress: As in `run_dispatch`.

    Returns:
        A schedule of the remaining steps, which it counts from 0. Its `first_step` says where it begins.

    Raises:
        InputError: The net has changed, or an argument is wrong.
        InfeasibleError: No schedule keeps the limits and meets the end state. The message says why.
        SolverError: No solver found an optimum, or the one that was named refused.
    """
    plan = plan_of(schedule)
    case, findings = plan.case, Findings()
    require_net(net)
    step = require_integer("step", step, 0, case.steps - 1)
    with findings.collecting():
        others = still_held(net, Written.of(net).by_others)
        findings.warnings += require_operable_net(net, case, others, _measured_cells(soc_percent))
    with findings.collecting():
        check_progress(progress)
    with findings.collecting():
        remaining = remaining_scenario(case, step, scenario)
    past = Past.of(case, plan.operation.set_points[:step].copy(), plan.operation.planned_exchange_mw[:step])
    if peak_so_far_mw is not None:
        with findings.collecting():
            past = replace(past, peak_mw=require_number("peak_so_far_mw", peak_so_far_mw, low=0))
    past.energy_mwh.update(_measured_energy(case, past, soc_percent, drawn_mwh, generated_mwh, findings))
    past.values[-1:] = _measured_power(case, past, previous_p_mw, findings)
    findings.raise_problems()
    if peak_so_far_mw is not None:
        remaining = replace(remaining, peak_so_far_mw=past.peak_mw)
        if not remaining.peak_cost_per_mw:
            findings.warnings.append("The scenario has no peak_cost_per_mw, so peak_so_far_mw has no effect.")
    rest = continued(case, past, remaining)
    rest.findings.warnings += unused_options(plan.options, rest) + findings.warnings
    rest.issue_warnings()
    try:
        return Schedule(find_plan(rest, plan.options, progress=progress))
    except InfeasibleError as error:
        if cause := _end_charge_as_cause(rest, plan.options):
            raise InfeasibleError(f"{error}\n{cause}", error.violations, error.max_alpha) from None
        raise


def _measured_cells(soc_percent: Any) -> Cells:
    """The measured charge may also stand in the net."""
    if not isinstance(soc_percent, pd.Series | Mapping):
        return {}
    return {("storage", "soc_percent"): list(soc_percent.keys())}


def _measured_energy(
    case: Case, past: Past, soc: Any, drawn: Any, generated: Any, findings: Findings
) -> dict[str, Floats]:
    """[unit] Of each store; as planned where nothing is measured."""
    storage = case.units.storage
    percent = _by_unit("soc_percent", soc, "storage", case.actuators.index[storage.actuator], findings, 0, 100)
    stored = np.concatenate([store.actuator for store in case.units.stores.values()])
    metered = _by_actuator(case, "drawn_mwh", {"load": drawn}, stored, findings)
    generated = _by_actuator(case, "generated_mwh", _tables("generated_mwh", generated, findings), stored, findings)
    energy_mwh = {}
    for key, store in case.units.stores.items():
        measured = store.start_e_mwh + np.fmax(metered, generated)[store.actuator]
        if store is storage:
            measured = percent / 100 * storage.max_e_mwh
        if case.units.declared[key].kind.marked_by:
            findings.warnings += _meter_warnings(case, store, len(past.values), measured)
        energy_mwh[key] = np.where(np.isnan(measured), past.energy_mwh[key], measured)
    return energy_mwh


def _meter_warnings(case: Case, store: Store, step: int, measured_mwh: Floats) -> list[str]:
    """For the readings that are missing though they matter, and for those that the store's limits do not allow."""
    least, most = (store.least_e_mwh[step - 1], store.most_e_mwh[step - 1]) if step else (store.start_e_mwh,) * 2
    complaints = {
        "its energy is taken to be as planned, though it acts in real time. Give its meter's reading, or the re-plan "
        "can break its limits": np.isnan(measured_mwh)
        & case.actuators.holds_reserve[:step, store.actuator].any(axis=0),
        "its meter's reading lies outside its energy limits. Check that it counts from the schedule's start": (
            np.abs(measured_mwh - np.clip(measured_mwh, least, most)) > _METER_ROUNDING * case.power_scale_mw
        ),
    }
    return [
        f"{case.actuators.table[row]} {case.actuators.index[row]}: {complaint}."
        for complaint, applies in complaints.items()
        for row in store.actuator[applies]
    ]


def _measured_power(case: Case, past: Past, previous: Any, findings: Findings) -> Floats:
    """[step, actuator] The values in the last step, if there is one; as planned where nothing is measured."""
    previous = _tables("previous_p_mw", previous, findings)
    if previous and not len(past.values):
        findings.problems.append("previous_p_mw is given, but step 0 has no step before it. Leave it out.")
    p_mw = _by_actuator(case, "previous_p_mw", previous, np.flatnonzero(case.actuators.quantity == "p_mw"), findings)
    return np.where(np.isnan(p_mw), past.values[-1:], _on_or_off(case, len(past.values) - 1, p_mw, findings))


def _on_or_off(case: Case, step: int, p_mw: Floats, findings: Findings) -> Floats:
    """[actuator] A committable unit's reading below its minimum counts as the nearer of that minimum and 0."""
    commitment, p_mw = case.units.commitment, p_mw.copy()
    for row, least_mw in zip(commitment.actuator, commitment.lowest_mw[step], strict=True):
        if 0 < p_mw[row] < least_mw:
            read_mw, p_mw[row] = p_mw[row], least_mw * (p_mw[row] >= least_mw / 2)
            findings.warnings.append(
                f"{case.actuators.table[row]} {case.actuators.index[row]}: previous_p_mw of {read_mw:g} lies between "
                f"off and its minimum power, and counts as {p_mw[row]:g}."
            )
    return p_mw


def _tables(name: str, given: Any, findings: Findings) -> Mapping[str, Any]:
    if given is None or (isinstance(given, Mapping) and set(given) <= {"sgen", "gen"}):
        return given or {}
    findings.problems.append(f'{name} is not understood. Give {{"sgen": Series, "gen": Series}}, by index.')
    return {}


def _by_actuator(case: Case, name: str, by_table: Mapping[str, Any], among: Ints, findings: Findings) -> Floats:
    """[actuator] NaN where nothing is given."""
    values = np.full(len(case.actuators), np.nan)
    for table, given in by_table.items():
        own = np.unique(among[case.actuators.table[among] == table])
        values[own] = _by_unit(name, given, table, case.actuators.index[own], findings)
    return values


def _by_unit(
    name: str, given: Any, table: str, index: Ints, findings: Findings, low: float = -np.inf, high: float = np.inf
) -> Floats:
    """[unit] From a Series by element index; NaN where it has no entry."""
    unknown = np.full(len(index), np.nan)
    if given is None:
        return unknown
    if not isinstance(given, pd.Series | Mapping):
        findings.problems.append(f"{name} is a {type(given).__name__}. Give a Series by {table} index.")
        return unknown
    values = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").astype(float)
    complaints = (
        (~np.isfinite(values), "is not a finite number. Give a number, or leave it out"),
        ((values < low) | (values > high), f"is out of range. Give a value from {low:g} to {high:g}"),
        (values.index.duplicated(), "is given twice. Keep one"),
        (
            ~values.index.isin(index),
            f"names no dispatched unit that it applies to. Use only: {listed(index) or 'none'}",
        ),
    )
    problems = [f"{name} for {table} {listed(values.index[wrong])} {why}." for wrong, why in complaints if wrong.any()]
    findings.problems += problems
    return unknown if problems else values.reindex(index).to_numpy()


def _end_charge_as_cause(case: Case, options: Options) -> str:
    """Words to that effect, if the limits could be kept with the storage free to end empty."""
    storage, start = case.units.storage, case.start
    assert start
    if not len(storage.actuator):
        return ""
    released = replace(start, storage=start.storage.assign(end_e_mwh=storage.min_e_mwh))
    try:
        plan = find_plan(case.with_start(released), options, search_alpha=False)
    except (InfeasibleError, SolverError, InputError):
        return ""
    short = plan.operation.planned_energy_mwh[-1] < storage.end_e_mwh - 1e-6 * storage.max_e_mwh
    return (
        "The cause is the first plan's end charge: the limits could be kept if storage "
        f"{listed(case.actuators.index[storage.actuator[short]])} could end emptier."
    )
