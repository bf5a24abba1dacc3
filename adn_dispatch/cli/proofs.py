"""The work of `certify`."""

from pathlib import Path

import adn_dispatch as adn
from adn_dispatch.cli.envelopes import open_envelopes
from adn_dispatch.cli.job import Code, Job
from adn_dispatch.cli.schedules import open_schedule, with_alpha
from adn_dispatch.envelopes.result import ENVELOPES_FILE
from adn_dispatch.reporting.proof_summary import proof_summary, proof_tables, proof_values
from adn_dispatch.studies.study import read_study


def certify_saved(job: Job, path: Path, study: str | None, alpha: float | None, recourse: str | None) -> None:
    schedule = open_envelopes(job, path) if ENVELOPES_FILE.is_of(path) else open_schedule(job, path)
    case = schedule._plan.case
    case.issue_warnings()
    net = case.net if study is None else read_study(study).net
    errors = with_alpha(schedule.scenario.errors, alpha, "schedule")
    with job.stage("Proving"):
        certificate = adn.certify(net, schedule, errors, recourse=recourse)
        summary = proof_summary(path.name, certificate)
    if job.folder:
        job.folder.warn_of_another_schedule(path)
        job.write(summary, proof_tables(certificate), [])
    job.answer(summary, proof_values(certificate))
    job.code = Code.FINE if certificate.holds else Code.VIOLATIONS
