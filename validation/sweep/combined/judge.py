"""What the package says of a study, and whether pandapower agrees. It uses public names only."""

import copy
import tempfile
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import adn_dispatch as adn
from validation.sweep.combined.operation import NoRest, Step, apply_day, hard_days, time_series
from validation.sweep.combined.study import Study
from validation.sweep.errors import column
from validation.sweep.limits import UNIT_TABLES, Flow, broken_in_net, broken_in_units, stored_mwh
from validation.sweep.promises import Finding

FALSE_PROOF = "FALSE PROOF"
BROKEN_UNIT = "BROKEN UNIT"  # a unit's own limits hold with or without a proof
RAW_ERROR = "RAW ERROR"
FAULTS = FALSE_PROOF, BROKEN_UNIT, RAW_ERROR

# How far two flows of one state may differ, as pandapower's controllers stop short of their rest.
_STOPPING = {"vm_pu": 2e-6, "loading_percent": 5e-3, "p_mw": 1e-4, "q_mvar": 1e-4}
_STOPPING |= {f"vm_{phase}_pu": _STOPPING["vm_pu"] for phase in "abc"} | {"unbalance_percent": 2e-4}
_SOC_ROUNDING_PERCENT = 1e-3


@dataclass
class Verdict:
    outcome: str = "failed"  # or proven, undecided, refuted, infeasible or refused
    reason: str = ""
    findings: list[Finding] = field(default_factory=list)
    violations: pd.DataFrame | None = None  # of an infeasible study


def judge(study: Study, make: Callable | None = None, examine: Callable | None = None) -> Verdict:
    """By default, of its schedule."""
    verdict, make, examine = Verdict(), make or _schedule, examine or findings
    try:
        schedule = make(study)
        certificate = adn.certify(study.net, schedule)
        verdict = Verdict(certificate.outcome, "" if certificate.holds else certificate.reason)
        for finding in examine(study, schedule, certificate):
            verdict.findings.append(finding)  # one by one, so that an error loses none
    except adn.AdnError as error:
        if verdict.outcome != "failed":
            verdict.findings.append(("REFUSED LATER", f"{type(error).__name__}: {error}"))
        elif isinstance(error, adn.InfeasibleError):
            verdict = Verdict("infeasible", str(error), violations=error.violations)
        else:
            verdict = Verdict("refused", f"{type(error).__name__}: {error}")
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        verdict.findings.append((RAW_ERROR, f"{error!r} at {Path(place.filename).name}:{place.lineno}"))
    return verdict


def findings(study: Study, schedule: adn.Schedule, certificate: adn.Certificate) -> Iterator[Finding]:
    """Without a proof, one day is run all the same: it must raise no error, and keep the units' limits."""
    if study.options.get("certified") and not certificate.holds:
        yield FALSE_PROOF, "certified=True gave a schedule that certify does not prove"
    days = hard_days(schedule, np.random.default_rng(0))
    if not certificate.holds:
        days = {"swing": days["swing"]}
    try:
        lived = {name: apply_day(study, copy.deepcopy(study.net), schedule, errors) for name, errors in days.items()}
        yield from _of_days(study, certificate, lived)
        flows = time_series(study, schedule, days["swing"])
        if certificate.holds:
            yield from flow_findings(study, certificate, flows, "run_timeseries")
            yield from _disagreements(flows, lived["swing"])
    except NoRest as error:
        if certificate.holds:
            yield FALSE_PROOF, f"pandapower finds no rest: {error}"
        return
    if study.is_replanned:
        yield from _of_replan(study, schedule, days["swing"])


def _schedule(study: Study) -> adn.Schedule:
    schedule = adn.run_dispatch(study.net, study.scenario, **study.options)
    if not study.is_saved:
        return schedule
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "schedule.json")
        schedule.save(path)
        return adn.load_schedule(path)


def _of_replan(study: Study, schedule: adn.Schedule, error_mw: pd.DataFrame) -> Iterator[Finding]:
    """The first step is lived with these errors, and the rest is planned from what is then measured."""
    net = copy.deepcopy(study.net)
    past = apply_day(study, net, schedule, error_mw[:1])
    p_mw = {}
    for table in ("sgen", "gen", "load"):
        is_dispatched = column(net[table], "controllable", 0) > 0
        if is_dispatched.any():
            p_mw[table] = pd.Series(past[0].power[table].real, net[table].index)[is_dispatched]
    drawn_mwh = p_mw.pop("load") * study.step_hours if "load" in p_mw else None
    soc_percent = net.storage.soc_percent if len(net.storage) else None
    rest = adn.replan(net, schedule, 1, soc_percent=soc_percent, previous_p_mw=p_mw or None, drawn_mwh=drawn_mwh)
    certificate = adn.certify(study.net, rest)
    days = hard_days(rest, np.random.default_rng(0))
    try:
        lived = {
            f"replanned {name}": past + apply_day(study, copy.deepcopy(net), rest, days[name])
            for name in ("swing", "counter-swing")
        }
        yield from _of_days(study, certificate, lived, rest.first_step)
    except NoRest as error:
        if certificate.holds:
            yield FALSE_PROOF, f"pandapower finds no rest after replan: {error}"


def _of_days(
    study: Study, certificate: adn.Certificate, days: dict[str, list[Step]], first_step: int = 0
) -> Iterator[Finding]:
    """The days are whole, and the certificate begins at `first_step`."""
    if certificate.holds:
        for name, day in days.items():
            yield from flow_findings(study, certificate, [step.flow for step in day[first_step:]], name)
    power = {table: np.array([[step.power[table] for step in day] for day in days.values()]) for table in UNIT_TABLES}
    for limit in broken_in_units(study.net, power, study.profiles, study.step_hours):
        yield BROKEN_UNIT, f"{limit} ({', '.join(days)})"
    soc_percent = np.array([[step.soc_percent for step in day] for day in days.values()])
    for place, (index, unit) in enumerate(study.net.storage.iterrows()):
        true_percent = 100 * stored_mwh(unit, power["storage"][..., place].real, study.step_hours) / unit.max_e_mwh
        if (gap := np.abs(soc_percent[..., place] - true_percent).max()) > _SOC_ROUNDING_PERCENT:
            yield BROKEN_UNIT, f"storage {index} soc_percent is {gap:.3g} away from what its powers give"


def flow_findings(study: Study, certificate: adn.Certificate, flows: list[Flow], day: str) -> Iterator[Finding]:
    for step, flow in enumerate(flows):
        for limit in broken_in_net(study.net, flow):
            yield FALSE_PROOF, f"breaks {limit} ({day}, step {step})"
        for key, values in flow.items():
            if key in certificate.highest:
                above = values - certificate.highest[key].iloc[step]
                below = certificate.lowest[key].iloc[step] - values
                if gap := _beyond_stopping(key, np.maximum(above, below)):
                    yield FALSE_PROOF, f"leaves the proven bounds: {gap} ({day}, step {step})"


def _disagreements(flows: list[Flow], applied: list[Step]) -> Iterator[Finding]:
    for step, (flow, reference) in enumerate(zip(flows, applied, strict=True)):
        for key, values in flow.items():
            if gap := _beyond_stopping(key, (values - reference.flow[key]).abs()):
                yield FALSE_PROOF, f"run_timeseries differs from apply: {gap} (step {step})"


def _beyond_stopping(key: str, gaps: pd.Series) -> str:
    """Names the largest of the gaps, unless it is negligible."""
    return f"{key} {gaps.idxmax()} by {gaps.max():.3g}" if gaps.max() > _STOPPING[key.split(".")[1]] else ""
