"""Results as a notebook shows them: a short summary, with nothing simulated and nothing drawn."""

from dataclasses import replace

from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.correlation import moving_together
from adn_dispatch.reporting.envelope_summary import brief_envelopes, sampled_uses
from adn_dispatch.reporting.operation import costly_limit_listing, operation_facts
from adn_dispatch.reporting.run_summary import OBJECTIVES, brief_summary
from adn_dispatch.reporting.summary import Listing, Summary
from adn_dispatch.reporting.templating import render
from adn_dispatch.schedule.schedule import Schedule


def schedule_html(schedule: Schedule) -> str:
    plan, scenario = schedule._plan, schedule._plan.case.scenario
    costs = [[say.item_words(item), say.money(cost)] for item, cost in schedule.costs.items() if round(cost, 2)]
    summary = Summary(
        title=f"{say.method_words(schedule.method)} schedule, {say.horizon_words(scenario)}",
        verdict=f"The {OBJECTIVES[schedule.method]} is {say.money(schedule.cost)}.",
        tone="neutral",
        facts=[("Errors", say.errors_words(scenario.errors)), *operation_facts(plan), *_notes(schedule)],
        listings=[Listing("Cost by item", ["Item", "Cost"], costs), *costly_limit_listing(plan)],
    )
    return render("notebook.html", summary=summary.with_omissions(plan.case.findings.omissions))


def envelopes_html(envelopes: Envelopes) -> str:
    return render(
        "notebook.html", summary=brief_envelopes(envelopes).with_omissions(envelopes._case.findings.omissions)
    )


def report_html(report: Report) -> str:
    if isinstance(report.schedule, Envelopes):
        return render("notebook.html", summary=sampled_uses(report).with_omissions(report._omissions))
    summary = brief_summary(report)
    if not report.violation_rate and moving_together(report):
        hint = "These errors are independent, which flatters a schedule: also try BetaErrors(..., correlation=0.9)."
        summary = replace(summary, detail=f"{summary.detail} {hint}")
    summary = replace(summary, facts=[*summary.facts, *_notes(report.schedule)])
    return render("notebook.html", summary=summary.with_omissions(report._omissions))


def _notes(schedule: Schedule) -> list[tuple[str, str]]:
    count = len(schedule.notes)
    return [("Notes", f"{say.counted(count, 'note')} in the schedule's .notes")] if count else []
