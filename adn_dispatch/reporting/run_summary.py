"""A validated schedule in words, and as the values of `--json`."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.grid.phases import PHASES
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.controller_words import tap_facts
from adn_dispatch.reporting.margins import case_of, limit_table
from adn_dispatch.reporting.operation import (
    costly_limit_listing,
    costly_limits,
    operation_facts,
    schedule_listing,
    signal_counts,
)
from adn_dispatch.reporting.run_tables import cost_table, violation_table
from adn_dispatch.reporting.summary import Listing, Summary
from adn_dispatch.uncertainty.history.errors import HistoricalErrors

OBJECTIVES = {
    "dro": "worst expected cost",
    "deterministic": "cost at the forecast",
    "stochastic": "expected cost",
    "robust": "worst cost",
}
_SHOWN_VIOLATIONS, _JSON_VIOLATIONS = 8, 100
_ABOUT_LIMITS = re.compile(r"no (min_vm_pu|max_vm_pu|max_loading_percent)|placeholder")


def run_summary(
    name: str, report: Report, lower_bound: float | None = None, joint: Report | None = None, proven: bool = False
) -> Summary:
    """`joint` is the same validation under errors that move together."""
    brief, plan = brief_summary(report, lower_bound, proven), report._plan
    summary = replace(
        brief,
        title=f"{name}: {brief.title}",
        facts=[*brief.facts, ("Limits that bind", _binding(limit_table(report))), *operation_facts(plan)],
        listings=[*brief.listings, *costly_limit_listing(plan), _costs(report), schedule_listing(report.schedule)],
    )
    return summary if joint is None else _with_joint_errors(summary, report, joint)


def brief_summary(report: Report, lower_bound: float | None = None, proven: bool = False) -> Summary:
    """What needs no further power flow."""
    schedule, samples = report.schedule, report.samples
    noun = say.sample_noun(schedule.scenario)
    violated = int(samples.violated.sum())
    low, high = map(say.percent, report.violation_rate_interval)
    detail = f"The violation rate is {say.percent(report.violation_rate)} (exact 95 % interval: {low} to {high})."
    under = say.UNDER_RECOURSE[report.recourse]
    verdict = f"No limit was broken in {say.counted(len(samples), noun)} {under}."
    if violated:
        verdict = f"Limits were broken in {violated:,} of {say.counted(len(samples), noun)} {under}."
    certain = samples.cost.nunique() <= 1 and not report._sampler(0, 8).any()
    if certain:
        verdict = f"{'Limits are' if violated else 'No limit is'} broken at the forecast."
        detail = "Nothing is uncertain, so no forecast error was tested."
    if diverged := int((~samples.converged).sum()):
        detail += f" In {say.counted(diverged, noun)} a power flow did not converge; the costs leave those out."
    if any(_ABOUT_LIMITS.search(note) for note in schedule.notes):
        detail += " Some limits are defaults, not your own: see the notes."
    notes = schedule.notes
    if isinstance(report.errors, HistoricalErrors):
        notes.append("The samples repeat past days, so the intervals hold for that history. A backtest tries new days.")
    return Summary(
        title=f"{say.method_words(schedule.method)} schedule, {say.horizon_words(schedule.scenario)}",
        verdict=verdict,
        tone="bad" if violated else "neutral" if certain else "good",
        detail=detail,
        facts=_cost_facts(report, lower_bound, proven) + _grid_facts(report),
        listings=violation_listing(report),
        notes=notes,
    )


def _with_joint_errors(summary: Summary, report: Report, joint: Report) -> Summary:
    errors: Any = joint.errors
    rate, (low, high) = say.percent(joint.violation_rate), map(say.percent, joint.violation_rate_interval)
    detail = (
        f"{summary.detail} These errors are independent, as no correlation is stated. Under errors that move together "
        f"(correlation {errors.correlation:g}, autocorrelation {errors.autocorrelation:g}) the rate is {rate} "
        f"({low} to {high})."
    )
    if report.violation_rate or not joint.violation_rate:
        return replace(summary, detail=detail)
    verdict = f"{summary.verdict.removesuffix('.')}, but limits break in {rate} of them if errors move together."
    return replace(summary, verdict=verdict, tone="doubtful", detail=detail)


def run_values(report: Report, lower_bound: float | None = None, joint: Report | None = None) -> dict[str, Any]:
    schedule, samples = report.schedule, report.samples
    costs = cost_table(report).set_index("item").drop("total")
    return {
        "method": schedule.method,
        "phases": schedule.phases,
        "cost": schedule.cost,
        "costs": costs.scheduled.to_dict(),
        "bounds": schedule.bounds,
        "lower_bound": lower_bound,
        "recourse": report.recourse,
        "samples": len(samples),
        "mean_cost": report.mean_cost,
        "mean_cost_interval": report.mean_cost_interval,
        "mean_costs": costs["mean"].to_dict(),
        "violation_rate": report.violation_rate,
        "violation_rate_interval": report.violation_rate_interval,
        "correlated_violation_rate": joint and joint.violation_rate,
        "correlated_violation_rate_interval": joint and joint.violation_rate_interval,
        "outside_range_rate": report.outside_range_rate,
        "min_vm_pu": samples.min_vm_pu.min(),
        "max_vm_pu": samples.max_vm_pu.max(),
        "ignored_controllers": report.ignored_controllers,
        "mean_tap_operations": samples.tap_operations.mean() if "tap_operations" in samples else 0.0,
        "max_loading_percent": samples.max_loading_percent.max(),
        "worst_violations": violation_table(report).head(_JSON_VIOLATIONS),
        "costly_limits": costly_limits(schedule._plan).drop(columns="steps").head(_JSON_VIOLATIONS),
        "signals": signal_counts(schedule._plan),
        "first_step": schedule.first_step,
    }


def _cost_facts(report: Report, lower_bound: float | None, proven: bool) -> list[tuple[str, str]]:
    schedule = report.schedule
    facts = [("Scheduled cost", f"{say.money(schedule.cost)} (the {OBJECTIVES[schedule.method]})")]
    if schedule.bounds:
        facts.append(("Robust bounds", " to ".join(map(say.money, schedule.bounds))))
    if lower_bound is not None:
        gap = schedule.cost - lower_bound
        share = f", or {say.percent(round(gap / abs(lower_bound), 5))}" if lower_bound else ""
        label = "Proven bound" if proven else "Lower bound"
        facts.append((label, f"{say.money(lower_bound)} (a gap of {say.money(gap)}{share})"))
    low, high = map(say.money, report.mean_cost_interval)
    interval = "" if low == say.MISSING else f" (95 % interval: {low} to {high})"
    return [*facts, ("Mean cost", say.money(report.mean_cost) + interval)]


def _grid_facts(report: Report) -> list[tuple[str, str]]:
    samples, made_for = report.samples, report.schedule.scenario.errors
    errors = say.errors_words(report.errors)
    if errors != say.errors_words(made_for):
        errors += f" (scheduled for: {say.errors_words(made_for)})"
    outside = f"{say.percent(report.outside_range_rate)} of the steps had an error outside the scheduled range"
    if report.schedule.method == "deterministic":
        outside = outside.replace("the scheduled range", "the scenario's range")
    curtailed, shed = (say.amount(samples[column].mean(), "MWh") for column in ("curtailed_mwh", "shed_mwh"))
    voltages = (say.limit_value("vm_pu", value) for value in (samples.min_vm_pu.min(), samples.max_vm_pu.max()))
    return [
        ("Errors", errors),
        ("Outside the range", outside),
        ("Recourse", f"{report.recourse}; on average {curtailed} curtailed and {shed} shed"),
        ("Voltage", " to ".join(voltages)),
        *_phase_facts(report),
        ("Highest loading", say.amount(samples.max_loading_percent.max(), "%")),
        *tap_facts(report),
    ]


def _phase_facts(report: Report) -> list[tuple[str, str]]:
    if report.schedule.phases == 1:
        return []
    facts = []
    for phase in PHASES:
        key = f"res_bus_3ph.vm_{phase}_pu"
        ends = report.lowest[key].min().min(), report.highest[key].max().max()
        facts.append((f"Voltage of phase {phase}", " to ".join(say.limit_value("vm_pu", each) for each in ends)))
    at_forecast = report.schedule.output["res_bus_3ph.unbalance_percent"].max().max()
    return [*facts, ("Highest unbalance", f"{say.amount(at_forecast, '%')} at the forecast")]


def _binding(limits: pd.DataFrame) -> str:
    bound = limits[limits.status != "free"]
    places = []
    for (table, limit), rows in bound.groupby(["table", "limit"], sort=False):
        phases = sorted(set(rows.get("phase", ())) - {""})
        places.append(
            f"{limit} of {table} {listed(rows.element.unique())}" + f" (phase {listed(phases)})" * bool(phases)
        )
    return "; ".join(places) or "none"


def _costs(report: Report) -> Listing:
    table = cost_table(report).set_index("item")
    table = table[(table.round(2).fillna(0) != 0).any(axis=1) | (table.index == "total")]
    rows = [[say.item_words(item), *map(say.money, values)] for item, values in table.iterrows()]
    caption = "The worst is the most expensive sample."
    return Listing("Cost by item", ["Item", "Scheduled", "Mean", "Worst"], rows, caption=caption)


def violation_listing(report: Report) -> list[Listing]:
    table = report.violations
    case = case_of(report)
    if table.empty:
        return []
    keys = ["table", "element", "limit"]
    table = table.assign(rate=table.groupby(keys).rate.transform("max"))
    by_element = table.sort_values(["rate", "excess"], ascending=False).drop_duplicates(keys, ignore_index=True)
    # Each kind of limit gets a row, so that a frequent kind hides no other.
    first = ~by_element.duplicated(["table", "limit"])
    shown = pd.concat([by_element[first], by_element[~first]]).head(_SHOWN_VIOLATIONS).sort_index()
    rows = [
        [
            say.limited_element(case.net, row),
            row.limit,
            say.step_words(case.scenario, row.step),
            say.limit_value(row.limit, row.bound),
            say.limit_value(row.limit, row.worst),
            say.percent(row.rate),
        ]
        for row in shown.itertuples()
    ]
    caption = (
        f"{len(shown)} of {say.counted(len(by_element), 'broken limit')}, each at its worst step. "
        "The rate is the highest of any step."
    )
    return [Listing("Worst violations", ["Element", "Limit", "Step", "Bound", "Worst", "Rate"], rows, 2, caption)]
