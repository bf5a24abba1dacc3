"""A certificate in words, as tables, and as the values of `--json`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.envelopes.plan import EnvelopePlan
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.run_tables import labelled, with_names
from adn_dispatch.reporting.summary import Listing, Summary, Tone
from adn_dispatch.schedule.certificate import Certificate

_VERDICTS: dict[str, tuple[str, Tone]] = {
    "proven": ("Proven: no error in the range breaks a limit", "good"),
    "refuted": ("Refuted: errors in the range break a limit", "bad"),
    "undecided": ("Undecided: there is neither a proof nor a counterexample", "doubtful"),
}
_OF_ENVELOPES = {
    "proven": "Proven: no use of the envelopes breaks a limit, with any error in the range.",
    "refuted": "Refuted: a use of the envelopes breaks a limit.",
    "undecided": "Undecided: there is neither a proof nor a use that breaks a limit.",
}
_SHOWN, _JSON_ROWS = 8, 100


def with_proof(summary: Summary, certificate: Certificate, recourse: str) -> Summary:
    """The summary of a validation under `recourse`, with the schedule's outcome."""
    under = say.UNDER_RECOURSE[certificate.recourse]
    summary = replace(
        summary, facts=[("Proof", f"{certificate.outcome} {under}. {_reason(certificate)}"), *summary.facts]
    )
    if certificate.outcome == "refuted" and summary.tone == "good":
        but = "other errors in the range break one"
        if certificate.recourse != recourse:
            but = f"errors in the range break one {under}, as it is applied by default"
        summary = replace(summary, verdict=f"{summary.verdict.removesuffix('.')}, but {but}.", tone="doubtful")
    return summary.with_omissions(certificate._prover.omissions)


def proof_verdict(certificate: Certificate) -> tuple[str, Tone]:
    verdict, tone = _VERDICTS[certificate.outcome]
    if isinstance(certificate._plan, EnvelopePlan):
        return _OF_ENVELOPES[certificate.outcome], tone
    return f"{verdict} {say.UNDER_RECOURSE[certificate.recourse]}.", tone


def proof_summary(name: str, certificate: Certificate) -> Summary:
    plan = certificate._plan
    verdict, tone = proof_verdict(certificate)
    subject = "Envelopes" if isinstance(plan, EnvelopePlan) else f"{say.method_words(plan.options.method)} schedule"
    facts = [("Errors", say.errors_words(certificate.errors)), ("Recourse", certificate.recourse)]
    low, high, loading = _extremes(certificate).values()
    if np.isfinite([low, high]).all():
        facts.append(("Voltage", f"within {say.limit_value('vm_pu', low)} to {say.limit_value('vm_pu', high)}"))
    if np.isfinite(loading):
        facts.append(("Loading", f"at most {say.amount(loading, '%')}"))
    return Summary(
        title=f"{name}: {subject}, {say.horizon_words(plan.case.scenario)}",
        verdict=verdict,
        tone=tone,
        detail=_reason(certificate),
        facts=facts,
        listings=_open_limits(certificate),
        notes=list(dict.fromkeys(plan.case.findings.notes)),
    ).with_omissions(certificate._prover.omissions)


def outcome_values(certificate: Certificate) -> dict[str, Any]:
    errors = _error_table(certificate)
    named = ("outcome", "holds", "reason", "recourse", "step")
    return {name: getattr(certificate, name) for name in named} | {"error_mw": errors}


def proof_values(certificate: Certificate) -> dict[str, Any]:
    open_limits = with_names(certificate._plan.case, certificate.open_limits.head(_JSON_ROWS))
    return outcome_values(certificate) | _extremes(certificate) | {"open_limits": open_limits}


def proof_tables(certificate: Certificate) -> dict[str, pd.DataFrame | None]:
    """By file name; None where there is nothing to put in it."""
    case = certificate._plan.case
    open_limits = None if certificate.holds else with_names(case, certificate.open_limits)
    tables = {"open_limits": open_limits, "counterexample": _error_table(certificate)}
    for side, bounds in (("lowest", certificate.lowest), ("highest", certificate.highest)):
        for key, frame in bounds.items():
            tables[f"{side}.{key.removeprefix('res_')}"] = labelled(case, key, frame.where(np.isfinite(frame)))
    return tables


def _reason(certificate: Certificate) -> str:
    """A summary lists the omissions by themselves."""
    return "A proof needs the whole net to be honoured." if certificate._prover.omissions else certificate.reason


def _extremes(certificate: Certificate) -> dict[str, float]:
    loadings = [frame for key, frame in certificate.highest.items() if key.endswith("loading_percent")]
    return {
        "min_vm_pu": certificate.lowest["res_bus.vm_pu"].min().min(),
        "max_vm_pu": certificate.highest["res_bus.vm_pu"].max().max(),
        "max_loading_percent": pd.concat(loadings, axis=1).max().max(),
    }


def _error_table(certificate: Certificate) -> pd.DataFrame | None:
    if certificate.error_mw is None:
        return None
    errors = pd.concat(certificate.error_mw, names=["table", "element"]).reset_index()
    return with_names(certificate._plan.case, errors.assign(step=certificate.step))


def _open_limits(certificate: Certificate) -> list[Listing]:
    case, table = certificate._plan.case, certificate.open_limits
    table = table[np.isfinite(table.excess)].drop_duplicates(["table", "element", "limit"])
    if table.empty:
        return []
    rows = []
    for row in table.head(_SHOWN).itertuples():
        sign = 1 if row.limit.startswith("max") else -1
        values = (say.limit_value(row.limit, row.bound + sign * beyond) for beyond in (0, row.found, row.excess))
        element = say.limited_element(case.net, row)
        rows.append([element, row.limit, say.step_words(case.scenario, row.step), *values])
    caption = f"{len(rows)} of {say.counted(len(table), 'limit')}, each at its worst step."
    return [
        Listing("Limits without a proof", ["Element", "Limit", "Step", "Bound", "Found", "At worst"], rows, 2, caption)
    ]
