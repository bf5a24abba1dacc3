"""The work of `compare`, `backtest`, `check` and `init`."""

import os
import shlex
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from adn_dispatch.checks import Findings, listed
from adn_dispatch.cli.job import Code, Job
from adn_dispatch.cli.schedules import check_options, open_study, require_beta_errors, study_options
from adn_dispatch.exceptions import AdnWarning
from adn_dispatch.experiments.backtesting.replay import backtest, study_arguments
from adn_dispatch.experiments.comparison import compare, own_options
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.connections import read_connections
from adn_dispatch.grid.live.series import record_series
from adn_dispatch.reporting.backtest_summary import PERFECT, backtest_summary, backtest_totals
from adn_dispatch.reporting.compare_summary import compare_summary
from adn_dispatch.reporting.inventory import inventory
from adn_dispatch.scheduling.methods.benders import require_no_real_time
from adn_dispatch.scheduling.model.cone_network import require_branch_flow
from adn_dispatch.scheduling.options import SHARED_OPTIONS, checked_options, unused_options
from adn_dispatch.scheduling.tightening import Tightening
from adn_dispatch.studies.starter import write_starter_study
from adn_dispatch.studies.study import Study
from adn_dispatch.uncertainty.beta import BetaErrors


def compare_methods(
    job: Job,
    name: str,
    alphas: list[float] | None,
    methods: list[str],
    dispatch: dict[str, Any],
    sampling: dict[str, Any],
) -> None:
    study = open_study(job, name)
    study = replace(study, dispatch=study.dispatch.model_copy(update=dispatch))
    if alphas:
        require_beta_errors(study.scenario.errors, "study")
    given = study.dispatch.model_dump(exclude_none=True)
    options = {key: value for method in methods for key, value in own_options(method, given).items()}
    options |= dispatch | study.validation.model_dump(include={"samples", "seed"}) | sampling | job.cores()
    with job.stage("Comparing") as progress:
        table = compare(
            study.net,
            study.scenario,
            methods=methods,
            alphas=alphas and sorted(alphas),
            solver=study.dispatch.solver,
            progress=progress,
            **options,
        )
    findings = _case_of(study).findings
    summary = compare_summary(study.name, table, study.scenario, list(dict.fromkeys(findings.notes)))
    summary = summary.with_omissions(findings.omissions)
    if job.folder:
        from adn_dispatch.reporting.pictures import compare_pictures

        job.write(summary, {"compare": table}, compare_pictures(table, study.net, study.scenario))
    job.answer(summary, {"rows": table})
    job.code = Code.FINE if table.feasible.any() else Code.INFEASIBLE


def backtest_methods(
    job: Job, name: str, methods: list[str], replan_steps: list[int] | None, dispatch: dict[str, Any]
) -> None:
    study = open_study(job, name)
    study = replace(study, dispatch=study.dispatch.model_copy(update=dispatch))
    arguments = study_arguments(study, [*methods, PERFECT])
    findings = _read_case(study).findings  # without the net's series: the history replaces them
    notes = list(dict.fromkeys(findings.notes))
    if steps := replan_steps or arguments["replan_steps"]:
        arguments["replan_steps"] = steps
        notes.append(f"The methods plan again at step {listed(sorted(steps))} of each day.")
    if isinstance(study.scenario.errors, BetaErrors):
        notes.append("The study's β errors do not apply: a backtest learns the errors from the earlier days.")
    store, cores = job.folder.path / "days" if job.folder else None, job.cores()
    with job.stage("Backtesting") as progress:
        table = backtest(**arguments, store=store, progress=progress, **cores)
    summary = backtest_summary(study.name, table, notes).with_omissions(findings.omissions)
    tables = {"totals": backtest_totals(table), "backtest": table.assign(day=table.day.dt.date)}
    if job.folder:
        from adn_dispatch.reporting.pictures import backtest_pictures

        job.write(summary, tables, backtest_pictures(table))
    job.answer(summary, {"totals": tables["totals"], "rows": tables["backtest"]})
    job.code = Code.FINE if (table.status == "scheduled").any() else Code.INFEASIBLE


def check(job: Job, name: str) -> None:
    study, findings = open_study(job, name), Findings()
    dispatch, validation = study_options(study, {}, {})
    check_options(findings, dispatch, validation)
    with findings.collecting():
        case = _case_of(study)
        case.issue_warnings()
        read_connections(case.net, case.network, case.elements, findings)  # for its problems
    findings.raise_problems()
    for message in unused_options(checked_options(**dispatch), case):
        warnings.warn(message, AdnWarning, stacklevel=1)
    summary = inventory(study.name, case, study.dispatch.method)
    if study.dispatch.certified:
        Tightening(case, study.dispatch.method)  # raises where the proof does not cover the net
        summary = replace(summary, facts=[*summary.facts, ("Certified", "tightened until the limits are proven")])
    if study.dispatch.formulation == "cone":
        require_branch_flow(case)
        summary = replace(summary, facts=[*summary.facts, ("Formulation", "the second-order-cone branch flow")])
    if study.dispatch.decomposition == "benders" and study.dispatch.method == "robust":
        require_no_real_time(case)
        summary = replace(summary, facts=[*summary.facts, ("Decomposition", "Benders")])
    job.answer(summary.with_omissions(case.findings.omissions))


def init(job: Job, net: str, folder: Path) -> None:
    paths = write_starter_study(net, folder)
    study = subprocess.list2cmdline([paths[0]]) if os.name == "nt" else shlex.quote(str(paths[0]))
    lines = [f"Wrote {path}" for path in paths] + [f"Warning: {warning}" for warning in job.warnings]
    lines += ["Put in your own values, then:", *(f"  adn-dispatch {command} {study}" for command in ("check", "run"))]
    job.stdout.print("\n".join(lines), soft_wrap=True)


def _case_of(study: Study) -> Case:
    case = _read_case(study)
    record_series(study.net, case)
    return case


def _read_case(study: Study) -> Case:
    shared = {name: given for name in SHARED_OPTIONS if (given := getattr(study.dispatch, name)) is not None}
    return checked_options(**shared).read_case(study.net, study.scenario)
