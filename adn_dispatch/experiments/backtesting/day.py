"""One method's day in a backtest: learn, schedule, and live through the outcome."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.choices import RULE_RECOURSES
from adn_dispatch.exceptions import InfeasibleError, InputError, SolverError
from adn_dispatch.experiments.backtesting.data import Timeline
from adn_dispatch.experiments.backtesting.intraday import with_replans
from adn_dispatch.experiments.backtesting.variants import Variant
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.live.outcomes import outcome_problems
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.montecarlo.report import sample_table
from adn_dispatch.montecarlo.simulation import Simulation
from adn_dispatch.parallel import overheard
from adn_dispatch.powerflow.flow import PowerFlow
from adn_dispatch.problems import as_problem
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.recourse.outcome import meet
from adn_dispatch.scheduling.options import checked_options
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.scheduling.planning import find_plan
from adn_dispatch.uncertainty.history.errors import HistoricalErrors
from adn_dispatch.units.fleet import STORAGE

Charge = dict[str, float]
"""What a day hands on, with text keys for JSON: `soc_percent` by storage index, hours on by unit, and the `PEAK`."""
PEAK = "peak_mw"

_SOLVER_NOISE_PERCENT = 1e-4


@dataclass(frozen=True, eq=False)
class Day:
    variant: Variant
    date: dt.date
    charge: Charge  # at its start


def run_day(shared: tuple[Net, Timeline], days: list[Day]) -> list[dict[str, Any]]:
    """For days that differ only in their recourse: the table's "row", the "charge" at the end, and the "problems"."""
    day = days[0]
    with overheard() as heard:
        case, outcome = read_day(*shared, day)
        heard += map(as_problem, case.findings.warnings)
        heard += outcome_problems(case, outcome)
        plan, row = _plan(outcome if day.variant.perfect else case, day.variant.options)
        lived = [_live(plan, outcome, shared[1], each, row["fallback"] == "idle") for each in days]

    row |= {"planned_cost": sum(plan.costs.values())}
    row |= {f"planned_cost_{item}": plan.costs.get(item, 0.0) for item in COST_ITEMS}
    problems = list(dict.fromkeys(heard))
    return [{"row": row | figures, "charge": charge, "problems": problems} for figures, charge in lived]


def first_charge(case: Case) -> Charge:
    storage = case.units.storage
    percent = case.net.storage.soc_percent[case.actuators.index[storage.actuator]].to_numpy(float)
    return _handed_on(case, percent, case.units.commitment.hours_on, peak_mw=0.0)


def _handed_on(case: Case, soc_percent: Floats, hours_on: Floats, peak_mw: float) -> Charge:
    keys = [*map(str, case.actuators.index[case.units.storage.actuator]), *_committable_keys(case)]
    charge = dict(zip(keys, [*soc_percent.tolist(), *hours_on.tolist()], strict=True))
    return charge | ({PEAK: peak_mw} if case.tariff.peak_cost else {})


def _committable_keys(case: Case) -> list[str]:
    return [f"{case.actuators.table[row]} {case.actuators.index[row]}" for row in case.units.commitment.actuator]


def _soc_percent(charge: Charge) -> dict[int, float]:
    return {int(key): percent for key, percent in charge.items() if key.lstrip("-").isdecimal()}


def read_day(net: Net, timeline: Timeline, day: Day) -> tuple[Case, Case]:
    """The day as it was forecast, and as it came."""
    variant = day.variant
    first_percent = net.storage.soc_percent
    net = working_copy(net)
    if percent := _soc_percent(day.charge):
        net.storage["soc_percent"] = net.storage.soc_percent.astype(float)
        net.storage.loc[list(percent), "soc_percent"] = list(percent.values())
    try:
        errors: Any = variant.errors
        if errors is None and not variant.perfect:
            if not timeline.rows[day.date].start:
                raise InputError("There is no earlier day to learn the errors from. Give a later start.")
            errors = HistoricalErrors(*timeline.before(day.date, timeline.forecast), **variant.learning)
        forecast, actual = (
            replace(timeline.scenario(day.date, each), peak_so_far_mw=day.charge.get(PEAK, 0.0))
            for each in (timeline.forecast, timeline.actual)
        )
        case = variant.read_case(net, replace(forecast, errors=errors))
        outcome = case.with_scenario(actual)
    except InputError as error:
        raise InputError(*(f"On {day.date}: {problem}" for problem in error.problems)) from error
    # Ending no emptier than it starts, a storage could never spend a charge that an earlier day left it.
    storage = case.units.storage
    end_percent = first_percent.loc[case.actuators.index[storage.actuator]].to_numpy(float)
    storage = storage.ending_with(end_percent / 100 * storage.max_e_mwh)
    missed_mwh = storage.missed_mwh(case.actuators.low[:, storage.actuator], case.actuators.high[:, storage.actuator])
    storage = storage.ending_with(storage.end_e_mwh + missed_mwh.sum(axis=0))
    commitment = case.units.commitment
    hours_on = [day.charge.get(*each) for each in zip(_committable_keys(case), commitment.hours_on, strict=True)]
    units = replace(case.units, commitment=commitment.since(np.array(hours_on, float)))
    case = replace(case, units=units.with_stores({STORAGE: storage}))
    # A flexible load is certain: it must draw the same energy under every method.
    return case, replace(
        outcome, units=replace(case.units, ratings=outcome.units.ratings), cost_curves=case.cost_curves
    )


def _plan(case: Case, options: Options) -> tuple[Plan, dict[str, Any]]:
    """The method's plan, else the deterministic one, else idle units: a hard day must not go unpriced."""
    row: dict[str, Any] = {"status": "scheduled", "fallback": "", "message": ""}
    fallbacks = {"": options}
    if options.method != "deterministic":
        fallbacks["deterministic"] = checked_options("deterministic", solver=options.solver)
    for fallback, attempt in fallbacks.items():
        try:
            return find_plan(case, attempt, search_alpha=False), row | {"fallback": fallback}
        except (InfeasibleError, SolverError) as error:
            if not fallback:
                status = "infeasible" if isinstance(error, InfeasibleError) else "solver_failed"
                row |= {"status": status, "message": str(error)}
    return _idle(case, options), row | {"fallback": "idle"}


def _idle(case: Case, options: Options) -> Plan:
    """Every set-point as near to zero as it may be; flexible loads, voltages and taps as the net gives them."""
    commitment = case.units.commitment
    is_load = case.actuators.table[commitment.actuator] == "load"
    if len(commitment):  # a generator stops as soon as it may
        case = case.committed(commitment.nearest(is_load + np.zeros(commitment.is_available.shape), 0.5))
    actuators, set_points = case.actuators, case.actuators.idle.copy()
    regulating = (actuators.quantity == "vm_pu") & (actuators.table == "gen")
    set_points[:, regulating] = case.net.gen.vm_pu.loc[actuators.index[regulating]].to_numpy(float)
    set_points = np.clip(set_points, actuators.low, actuators.high)
    operation = Operation(case, PowerFlow(case.network), set_points, curtails_day_ahead=False, rule=None)
    return Plan(options, operation, case.ambiguity(), dict.fromkeys(COST_ITEMS, np.nan), 0.0)


def _live(plan: Plan, outcome: Case, timeline: Timeline, day: Day, idle: bool) -> tuple[dict[str, Any], Charge]:
    """The day's figures, and the charge at its end."""
    recourse = day.variant.recourse
    if plan.operation.rule is None and recourse in RULE_RECOURSES:  # a fallback has no rule
        recourse = "optimal"
    plan.operation.check_recourse(recourse)  # for its warning
    if day.variant.replan_steps and not idle:
        plan = with_replans(plan, outcome, recourse, timeline, day.date, day.variant)
    operation, error_mw = meet(plan.operation, outcome)
    figures, extremes = Simulation(replace(plan, operation=operation), recourse).run(error_mw[:, :, None])
    (row,) = sample_table(figures, outcome).drop(columns=["converged", "violated"]).to_dict("records")
    row |= {"recourse": recourse, "steps": outcome.steps, "diverged_steps": int(extremes.diverged.sum())}

    storage, start = plan.case.units.storage, np.array(list(_soc_percent(day.charge).values()))
    end = np.minimum(storage.soc_percent(extremes.stored_mwh[0, -1]), 100)
    end = np.where(np.abs(end - start) < _SOLVER_NOISE_PERCENT, start, end)
    case, commitment = plan.case, plan.case.units.commitment
    hours_on = commitment.hours_on_after(plan.operation.set_points[:, commitment.actuator])
    peak_mw = float(np.fmax.reduce(case.exchange_mw(extremes.highest.T), initial=case.tariff.peak_so_far_mw))
    return row | {"stored_mwh": float(end @ storage.max_e_mwh / 100)}, _handed_on(case, end, hours_on, peak_mw)
