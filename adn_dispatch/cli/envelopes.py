"""The work of `envelopes`, and of `validate` on their file."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import adn_dispatch as adn
from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings
from adn_dispatch.cli.folder import ENVELOPES
from adn_dispatch.cli.job import Code, Job
from adn_dispatch.cli.schedules import check_sampling, open_study, with_alpha
from adn_dispatch.envelopes.openadr import require_exportable
from adn_dispatch.reporting.envelope_summary import envelope_summary, envelope_tables, envelope_values
from adn_dispatch.studies.study import read_study


def make_envelopes(
    job: Job, name: str, alpha: float | None, options: dict[str, Any], sampling: dict[str, Any], program_id: str | None
) -> None:
    study, findings = open_study(job, name), Findings()
    sampling = study.validation.model_dump(include={"samples", "seed"}) | sampling
    check_sampling(findings, sampling)
    with findings.collecting():
        scenario = replace(study.scenario, errors=with_alpha(study.scenario.errors, alpha, "study"))
    if program_id is not None:
        with findings.collecting():
            require_exportable(study.scenario, program_id)
        if not job.folder:
            findings.problems.append("--program-id writes openadr.json into the folder of --out. Give both.")
    findings.raise_problems()

    options, cores = {"fairness": study.fairness, "phases": study.dispatch.phases} | options, job.cores()
    with job.stage("Finding and proving the envelopes") as progress:
        envelopes = adn.operating_envelopes(study.net, scenario, **options, **cores, progress=progress)
    if job.folder:
        events = None if program_id is None else json.dumps(envelopes.to_openadr(program_id), indent=1)
        job.folder.write_file(ENVELOPES, envelopes.save)
        job.folder.write_file("openadr.json", partial(Path.write_text, data=events) if events else None)
    _check_and_answer(job, study.name, study.net, envelopes, sampling | cores)


def validate_envelopes(job: Job, path: Path, study: str | None, alpha: float | None, settings: dict[str, Any]) -> None:
    envelopes = open_envelopes(job, path)
    net = envelopes._case.net if study is None else read_study(study).net
    errors = with_alpha(envelopes.scenario.errors, alpha, "file")
    _check_and_answer(job, path.name, net, envelopes, settings | job.cores() | {"errors": errors})


def open_envelopes(job: Job, path: Path) -> adn.Envelopes:
    job.check_flags()
    job.inputs.add(path)
    with job.stage("Reading the envelopes"):
        envelopes = adn.load_envelopes(path)
    envelopes._case.issue_warnings()
    return envelopes


def _check_and_answer(job: Job, title: str, net: Net, envelopes: adn.Envelopes, settings: dict[str, Any]) -> None:
    with job.stage("Validating") as progress:
        report = adn.validate(net, envelopes, **settings, progress=progress)
    with job.stage("Proving"):
        certificate = adn.certify(net, envelopes, report.errors)
    with job.stage("Comparing with fixed limits"):
        summary = envelope_summary(title, report, certificate)
    if job.folder:
        from adn_dispatch.reporting.pictures import envelope_pictures  # only now is matplotlib needed

        job.write(summary, envelope_tables(report), envelope_pictures(report))
    job.answer(summary, envelope_values(report, certificate))
    job.code = Code.VIOLATIONS if report.violation_rate > 0 or certificate.outcome == "refuted" else Code.FINE
