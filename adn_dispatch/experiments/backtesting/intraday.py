"""Planning again during a backtest's day."""

import datetime as dt
import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.exceptions import AdnWarning, InfeasibleError, InputError, SolverError
from adn_dispatch.experiments.backtesting.data import Timeline
from adn_dispatch.experiments.backtesting.variants import Variant
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.continuation import Past, continued, remaining_scenario
from adn_dispatch.recourse.outcome import meet
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.scheduling.planning import find_plan
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.history.errors import HistoricalErrors


def check_replanning(timeline: Timeline, variants: list[Variant]) -> list[str]:
    """Returns the warnings."""
    last = max((step for variant in variants for step in variant.replan_steps), default=0)
    if last >= (steps := round(24 / timeline.step_hours)):
        raise InputError(f"replan_steps has {last}, but a day has {steps} steps. Give steps from 1 to {steps - 1}.")
    if timeline.intraday is not None and not last:
        return ["No method plans again, so intraday has no effect. Give replan_steps."]
    return []


def with_replans(plan: Plan, outcome: Case, recourse: str, timeline: Timeline, date: dt.date, variant: Variant) -> Plan:
    """The day as one plan, in which each step is as the latest plan had it. Where a re-plan fails, the last stands."""
    newer = plan.case.scenario
    if timeline.intraday is not None:
        errors = variant.errors or HistoricalErrors(*timeline.before(date, timeline.intraday), **variant.learning)
        newer = replace(timeline.scenario(date, timeline.intraday), errors=errors)
    for step in (step for step in variant.replan_steps if step < plan.case.steps):
        try:
            rest = continued(
                plan.case, _past(plan, outcome, recourse, step), remaining_scenario(plan.case, step, newer)
            )
            plan = _spliced(plan, find_plan(rest, plan.options, search_alpha=False), step)
        except (InfeasibleError, SolverError) as error:
            why = "is infeasible" if isinstance(error, InfeasibleError) else "failed in the solver"
            message = f"The re-plan of {variant.label!r} at step {step} {why}, so the plan before it stands."
            warnings.warn(message, AdnWarning, stacklevel=1)
    return plan


def _past(plan: Plan, outcome: Case, recourse: str, step: int) -> Past:
    """What the units really did. No later outcome enters."""
    operation, error_mw = meet(plan.operation, outcome)
    values, flows = zip(
        *(operation.respond(recourse, each, error_mw[each, :, None]) for each in range(step)), strict=True
    )
    return Past.of(
        plan.case, np.hstack(values).T, plan.case.exchange_mw(np.hstack([each.quantities for each in flows]))
    )


def _spliced(first: Plan, rest: Plan, step: int) -> Plan:
    """`first` up to `step`, and then `rest`, with its forecast."""

    def joined(before: Any, after: Any) -> Any:
        if isinstance(before, dict):
            return {key: joined(before[key], after[key]) for key in before}
        if isinstance(before, pd.DataFrame):
            return pd.concat([before.iloc[:step], after])
        return before[:step] + after if isinstance(before, list) else np.concatenate([before[:step], after])

    scenario = first.case.scenario
    scenario = replace(scenario, profiles=joined(scenario.profiles, rest.case.scenario.profiles))
    case = continued(first.case, Past.of(first.case, first.operation.set_points[:0], np.zeros(0)), scenario)
    # What the units owe is the first plan's, and their limits are those that each step was planned with.
    by_step = {
        name: joined(*(getattr(each.case.actuators, name) for each in (first, rest))) for name in ("low", "high")
    }
    case = replace(case, actuators=replace(case.actuators, **by_step))
    case = replace(
        case, units=replace(first.case.units, ratings=case.units.ratings), cost_curves=first.case.cost_curves
    )
    if first.case.units.commitment.on is not None:
        case = case.committed(joined(*(each.case.units.commitment.on for each in (first, rest))))
    decisions = {
        field.name: joined(getattr(first.operation, field.name), value)
        for field in fields(rest.operation)
        if isinstance(value := getattr(rest.operation, field.name), np.ndarray | list)
    }
    decisions["peak_mw"] = max(first.operation.peak_mw, rest.operation.peak_mw)
    bands = first.operation.band, rest.operation.band
    decisions["reserve"] = Band(joined(*(each.down for each in bands)), joined(*(each.up for each in bands)), True)
    before, after = first.ambiguity, rest.ambiguity
    ambiguity = Ambiguity(joined(before.points, after.points), joined(before.sigma, after.sigma))
    return replace(first, operation=replace(first.operation, case=case, **decisions), ambiguity=ambiguity)
