"""Envelopes in words, as tables, and as the values of `--json`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.margins import limit_table
from adn_dispatch.reporting.operation import step_spans
from adn_dispatch.reporting.proof_summary import outcome_values, proof_verdict
from adn_dispatch.reporting.run_summary import violation_listing
from adn_dispatch.reporting.run_tables import violation_table, with_names
from adn_dispatch.reporting.summary import Listing, Summary
from adn_dispatch.schedule.certificate import Certificate

_SHOWN_LIMITS, _JSON_VIOLATIONS = 8, 100


def brief_envelopes(envelopes: Envelopes) -> Summary:
    """What needs no power flow."""
    case = envelopes._granted
    granted = (say.amount(mwh, "MWh") for mwh in case.step_hours * case.granted_mw.sum(axis=(0, 2)))
    return Summary(
        title=f"Envelopes of {say.counted(len(case.connections), 'connection')}, {say.horizon_words(case.scenario)}",
        verdict="They allow {} of import and {} of export.".format(*granted),
        tone="neutral",
        facts=[
            ("Fairness", envelopes.fairness),
            ("Flow", "balanced" if envelopes.phases == 1 else "on three phases"),
            ("Errors", say.errors_words(case.scenario.errors)),
        ],
        listings=_binding_limits(envelopes),
        notes=envelopes.notes,
    )


def sampled_uses(report: Report) -> Summary:
    brief, samples = brief_envelopes(report.schedule), report.samples
    violated, days = int(samples.violated.sum()), say.counted(len(samples), say.sample_noun(report.schedule.scenario))
    voltages = (say.limit_value("vm_pu", value) for value in (samples.min_vm_pu.min(), samples.max_vm_pu.max()))
    facts = [
        *brief.facts[:-1],
        ("Errors", say.errors_words(report.errors)),
        ("Sampled voltage", " to ".join(voltages)),
        ("Highest sampled loading", say.amount(samples.max_loading_percent.max(), "%")),
    ]
    verdict = f"Limits were broken in {violated:,} of {days}." if violated else f"No limit was broken in {days}."
    listings = [*violation_listing(report), *brief.listings]
    return replace(brief, verdict=verdict, tone="bad" if violated else "good", facts=facts, listings=listings)


def envelope_summary(name: str, report: Report, certificate: Certificate) -> Summary:
    """The proof gives the verdict, unless a sample with errors beyond the range breaks a limit."""
    sampled, (verdict, tone) = sampled_uses(report), proof_verdict(certificate)
    reason = "" if certificate.holds or certificate._prover.omissions else f"{certificate.reason} "
    summary = replace(sampled, verdict=verdict, tone=tone, detail=reason + sampled.verdict)
    if report.violation_rate and certificate.outcome != "refuted":
        summary = replace(sampled, detail=f"{verdict} {reason}".strip())
    listings = [_energy(report.schedule), *sampled.listings]
    return replace(summary, title=f"{name}: {sampled.title}", listings=listings).with_omissions(
        certificate._prover.omissions
    )


def envelope_tables(report: Report) -> dict[str, pd.DataFrame | None]:
    """By file name."""
    envelopes, case = report.schedule, report._plan.case
    table = envelopes.table.drop(columns="name")
    table.insert(3, "name", [say.element_name(case.net, *key) for key in envelopes._case.connection_keys] * case.steps)
    if isinstance(time := case.scenario.price.index, pd.DatetimeIndex):
        table.insert(1, "time", time[table.step])
    return {
        "envelopes": table,
        "energy": envelopes.energy.reset_index(),
        "binding_limits": with_names(case, envelopes.binding_limits),
        "violations": violation_table(report),
        "limits": limit_table(report),
    }


def envelope_values(report: Report, certificate: Certificate) -> dict[str, Any]:
    envelopes, samples = report.schedule, report.samples
    return {
        "fairness": envelopes.fairness,
        "phases": envelopes.phases,
        "energy": envelopes.energy.to_dict("index"),
        "envelopes": envelopes.table,
        "binding_limits": with_names(report._plan.case, envelopes.binding_limits),
        "samples": len(samples),
        "violation_rate": report.violation_rate,
        "violation_rate_interval": report.violation_rate_interval,
        "min_vm_pu": samples.min_vm_pu.min(),
        "max_vm_pu": samples.max_vm_pu.max(),
        "max_loading_percent": samples.max_loading_percent.max(),
        "worst_violations": violation_table(report).head(_JSON_VIOLATIONS),
        "proof": outcome_values(certificate),
    }


def _energy(envelopes: Envelopes) -> Listing:
    rows = [
        [
            direction.capitalize(),
            *(say.amount(mwh, "MWh") for mwh in (row.max_mwh, row.granted_mwh, row.fixed_mwh)),
            say.percent(round(row.granted_mwh / row.fixed_mwh - 1, 3)) if row.fixed_mwh else say.MISSING,
        ]
        for direction, row in envelopes.energy.query("max_mwh > 0").iterrows()
    ]
    caption = "The fixed limits are the best that stay the same at all steps, with the same fairness."
    return Listing(
        "What they are worth", ["", "Maximum", "Granted", "With fixed limits", "Gain"], rows, caption=caption
    )


def _binding_limits(envelopes: Envelopes) -> list[Listing]:
    """For each step and direction, only the most restraining."""
    table, net = envelopes.binding_limits.drop_duplicates(["step", "direction"]), envelopes._case.net
    by_limit = [rows for _, rows in table.groupby(table.columns.drop("step").tolist(), sort=False)]
    rows = []
    for own in sorted(by_limit, key=len, reverse=True)[:_SHOWN_LIMITS]:
        row = next(own.itertuples())
        limit = [say.limited_element(net, row), row.limit, row.direction, step_spans(np.unique(own.step))]
        rows.append([*limit, say.limit_value(row.limit, row.bound)])
    caption = f"{len(rows)} of {say.counted(len(by_limit), 'limit')}. Each restrains most at these steps."
    return (
        [Listing("Why not more", ["Element", "Limit", "Restrains", "Steps", "Bound"], rows, 4, caption)] if rows else []
    )
