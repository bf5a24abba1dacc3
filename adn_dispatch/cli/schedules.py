"""The work of `run` and `validate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import adn_dispatch as adn
from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, require_integer
from adn_dispatch.choices import RULE_RECOURSES
from adn_dispatch.cli.job import Code, Job
from adn_dispatch.grid.case import MAX_SEED, read_case
from adn_dispatch.montecarlo.validator import MAX_SAMPLES
from adn_dispatch.proof.coverage import PROVABLE
from adn_dispatch.reporting.correlation import moving_together
from adn_dispatch.reporting.proof_summary import outcome_values, with_proof
from adn_dispatch.reporting.run_summary import run_summary, run_values
from adn_dispatch.reporting.run_tables import run_tables
from adn_dispatch.scheduling.cost_bounds.proven_bound import require_provable
from adn_dispatch.scheduling.options import OPTION_OWNER, checked_options
from adn_dispatch.studies.study import Study, read_study
from adn_dispatch.uncertainty.model import ErrorModel


def run(
    job: Job,
    name: str,
    alpha: float | None,
    dispatch: dict[str, Any],
    validation: dict[str, Any],
    bound: bool,
    proven: bool,
) -> None:
    study, findings = open_study(job, name), Findings()
    dispatch, validation = study_options(study, dispatch, validation)
    scenario = study.scenario
    with findings.collecting():
        scenario = replace(scenario, errors=with_alpha(scenario.errors, alpha, "study"))
    check_options(findings, dispatch, validation)
    if findings.problems:
        with findings.collecting():
            read_case(study.net, scenario)  # to tell of its problems in the same breath
    findings.raise_problems()
    if proven:
        dispatch = {"phases": 1} | dispatch  # the proven bound is of a balanced net
        require_provable(checked_options(**dispatch).read_case(study.net, scenario))
    if job.folder:
        job.folder.require_room_for_schedule()
    cores = job.cores()

    with job.stage("Scheduling") as progress:
        schedule = adn.run_dispatch(study.net, scenario, **dispatch, progress=progress)
    if job.folder:
        job.folder.write_schedule(schedule.save)
    validate_and_answer(job, study.name, study.net, schedule, validation | cores, study, bound, proven)


def validate_saved(job: Job, path: Path, name: str | None, alpha: float | None, validation: dict[str, Any]) -> None:
    schedule = open_schedule(job, path)
    case = schedule._plan.case
    case.issue_warnings()
    study = None if name is None else read_study(name)
    errors = with_alpha(schedule.scenario.errors, alpha, "schedule")
    settings = validation | job.cores() | {"errors": errors}
    if job.folder and not job.folder.holds_schedule(path):
        job.folder.write_schedule(schedule.save)
    validate_and_answer(job, path.name, study.net if study else case.net, schedule, settings, study)


def validate_and_answer(
    job: Job,
    title: str,
    net: Net,
    schedule: adn.Schedule,
    settings: dict[str, Any],
    study: Study | None,
    bound: bool = False,
    proven: bool = False,
) -> None:
    """`settings` are the arguments of `validate`."""
    with job.stage("Validating") as progress:
        report = adn.validate(net, schedule, **settings, progress=progress)
    joint = None
    if not (study and study.states_correlation) and (errors := moving_together(report)):
        with job.stage("Validating under errors that move together") as progress:
            correlated: dict[str, Any] = settings | {"errors": errors}
            joint = adn.validate(net, schedule, **correlated, progress=progress)
    lower_bound = None
    if bound:
        with job.stage("Finding the lower bound"):
            lower_bound = schedule.lower_bound(proven)
    with job.stage("Proving"):
        recourse = report.recourse if report.recourse in PROVABLE else None
        certificate = adn.certify(net, schedule, report.errors, recourse=recourse)
    summary = with_proof(run_summary(title, report, lower_bound, joint, proven), certificate, report.recourse)
    if job.folder:
        from adn_dispatch.reporting.pictures import run_pictures  # only now is matplotlib needed

        job.write(summary, run_tables(report), run_pictures(report))
    job.answer(summary, run_values(report, lower_bound, joint) | {"proof": outcome_values(certificate)})
    refuted = certificate.outcome == "refuted" and certificate.recourse == report.recourse
    job.code = Code.VIOLATIONS if report.violation_rate > 0 or refuted else Code.FINE


def open_schedule(job: Job, path: Path) -> adn.Schedule:
    job.check_flags()
    if path.suffix.lower() == ".toml":
        raise adn.InputError(f"{path} is a study, not a schedule. Make one: adn-dispatch run {path} --out DIR")
    job.inputs.add(path)
    with job.stage("Reading the schedule"):
        return adn.load_schedule(path)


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
    check_sampling(findings, validation)
    if dispatch["method"] != "dro" and validation.get("recourse") in RULE_RECOURSES:
        findings.problems.append(
            f"The recourse {validation['recourse']!r} needs a rule, which only the method 'dro' gives. "
            "Use 'optimal' or 'none'."
        )


def check_sampling(findings: Findings, validation: dict[str, Any]) -> None:
    for name, low, high in (("samples", 1, MAX_SAMPLES), ("seed", 0, MAX_SEED)):
        with findings.collecting():
            require_integer(name, validation[name], low, high)


def require_beta_errors(errors: ErrorModel | None, owner: str) -> None:
    if errors is not None and not isinstance(errors, adn.BetaErrors):
        source = "learns its errors from history" if isinstance(errors, adn.HistoricalErrors) else "has quantiles"
        raise adn.InputError(
            f"--alpha sets the range of β errors, but this {owner} {source}. Leave --alpha out, "
            'or use a study with model = "beta" under [errors].'
        )


def with_alpha(errors: ErrorModel | None, alpha: float | None, owner: str) -> ErrorModel | None:
    if alpha is None:
        return errors
    require_beta_errors(errors, owner)
    return replace(errors, alpha=alpha) if isinstance(errors, adn.BetaErrors) else adn.BetaErrors(alpha)
