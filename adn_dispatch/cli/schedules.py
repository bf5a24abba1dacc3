"""The work of `run` and `validate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import adn_dispatch as adn
from adn_dispatch.checks import Findings, require_integer
from adn_dispatch.cli.job import Code, Job
from adn_dispatch.experiments.backtesting.variants import RULE_RECOURSES
from adn_dispatch.grid.case import MAX_SEED, read_case
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.montecarlo.validator import MAX_SAMPLES
from adn_dispatch.reporting.run_summary import run_summary, run_values
from adn_dispatch.reporting.run_tables import run_tables
from adn_dispatch.scheduling.dispatch import OPTION_OWNER, checked_options
from adn_dispatch.studies.study import Study, read_study
from adn_dispatch.uncertainty.model import ErrorModel


def run(
    job: Job, name: str, alpha: float | None, dispatch: dict[str, Any], validation: dict[str, Any], bound: bool
) -> None:
    study, findings = open_study(job, name), Findings()
    dispatch, validation = study_options(study, dispatch, validation)
    scenario = study.scenario
    with findings.collecting():
        scenario = replace(scenario, errors=_with_alpha(scenario.errors, alpha, "study"))
    check_options(findings, dispatch, validation)
    if findings.problems:
        with findings.collecting():
            read_case(study.net, scenario)  # to tell of its problems in the same breath
    findings.raise_problems()
    cores = job.cores()

    with job.stage("Scheduling"):
        schedule = adn.run_dispatch(study.net, scenario, **dispatch)
    _save(job, schedule)
    with job.stage("Validating") as progress:
        report = adn.validate(study.net, schedule, **validation, **cores, progress=progress)
    lower_bound = None
    if bound:
        with job.stage("Finding the lower bound"):
            lower_bound = schedule.lower_bound()
    _answer(job, study.name, report, lower_bound)


def validate_saved(job: Job, path: Path, study: str | None, alpha: float | None, validation: dict[str, Any]) -> None:
    job.check_flags()
    if path.suffix.lower() == ".toml":
        raise adn.InputError(f"{path} is a study, not a schedule. Make one: adn-dispatch run {path} --out DIR")
    with job.stage("Reading the schedule"):
        schedule = adn.load_schedule(path)
        case = schedule._plan.case
        case.issue_warnings()
        net = case.net if study is None else read_study(study).net
    errors = _with_alpha(schedule.scenario.errors, alpha, "schedule")
    cores = job.cores()
    with job.stage("Validating") as progress:
        report = adn.validate(net, schedule, errors=errors, **validation, **cores, progress=progress)
    _save(job, schedule)
    _answer(job, path.name, report, None)


def open_study(job: Job, name: str) -> Study:
    job.check_flags()
    with job.stage("Reading the study"):
        return read_study(name)


def study_options(
    study: Study, dispatch: dict[str, Any], validation: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The study's options under the flags. Those that belong to another method than --method fall away."""
    own_dispatch, own_validation = (part.model_dump(exclude_none=True) for part in (study.dispatch, study.validation))
    if method := dispatch.get("method"):
        own_dispatch = {key: value for key, value in own_dispatch.items() if OPTION_OWNER.get(key, method) == method}
        if method != "dro" and own_validation.get("recourse") in RULE_RECOURSES:
            del own_validation["recourse"]
    return own_dispatch | dispatch, own_validation | validation


def check_options(findings: Findings, dispatch: dict[str, Any], validation: dict[str, Any]) -> None:
    """Also those of the validation, which would otherwise fail only after the scheduling."""
    with findings.collecting():
        checked_options(**dispatch)
    for name, low, high in (("samples", 1, MAX_SAMPLES), ("seed", 0, MAX_SEED)):
        with findings.collecting():
            require_integer(name, validation[name], low, high)
    if dispatch["method"] != "dro" and validation.get("recourse") in RULE_RECOURSES:
        findings.problems.append(
            f"The recourse {validation['recourse']!r} needs a rule, which only the method 'dro' gives. "
            "Use 'optimal' or 'none'."
        )


def refuse_alpha_for_history(errors: ErrorModel | None, owner: str) -> None:
    if isinstance(errors, adn.HistoricalErrors):
        raise adn.InputError(
            f"--alpha sets the range of β errors, but this {owner} learns its errors from history. Leave --alpha out, "
            'or use a study with model = "beta" under [errors].'
        )


def _with_alpha(errors: ErrorModel | None, alpha: float | None, owner: str) -> ErrorModel | None:
    if alpha is None:
        return errors
    refuse_alpha_for_history(errors, owner)
    return replace(errors, alpha=alpha) if isinstance(errors, adn.BetaErrors) else adn.BetaErrors(alpha)


def _save(job: Job, schedule: adn.Schedule) -> None:
    if job.folder:
        job.folder.write_schedule(schedule.save)


def _answer(job: Job, name: str, report: Report, lower_bound: float | None) -> None:
    summary = run_summary(name, report, lower_bound)
    if job.folder:
        from adn_dispatch.reporting.pictures import run_pictures  # only now is matplotlib needed

        job.write(summary, run_tables(report), run_pictures(report))
    job.answer(summary, run_values(report, lower_bound))
    job.code = Code.VIOLATIONS if report.violation_rate > 0 else Code.FINE
