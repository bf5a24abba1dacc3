"""The work of `replan`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import adn_dispatch as adn
from adn_dispatch.checks import Findings, listed, require_integer
from adn_dispatch.cli.job import Job
from adn_dispatch.cli.schedules import check_options, open_schedule, validate_and_answer, with_alpha
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.continuation import remaining_scenario
from adn_dispatch.studies.schema import ValidationOptions
from adn_dispatch.studies.study import read_study


def replan_saved(
    job: Job,
    path: Path,
    step: int,
    measured: dict[str, list[str]],
    peak_so_far_mw: float | None,
    newer: tuple[str | None, Path | None, float | None],
    validation: dict[str, Any],
) -> None:
    """`measured` has the texts of the flags for the state. `newer` is a study, a file of profiles, and α."""
    schedule = open_schedule(job, path)
    case, findings = schedule._plan.case, Findings()
    name, profiles, alpha = newer
    study = None if name is None else read_study(name)
    validation = (study.validation if study else ValidationOptions()).model_dump(exclude_none=True) | validation
    check_options(findings, {"method": schedule.method}, validation)
    with findings.collecting():
        require_integer("--step", step, 0, case.steps - 1)
        scenario = _with_profiles(case, step, remaining_scenario(case, step, study and study.scenario), profiles)
        scenario = replace(scenario, errors=with_alpha(scenario.errors, alpha, "schedule"))
    state = {
        "soc_percent": _by_index("--soc", measured["soc"], "0=42.5", findings),
        "drawn_mwh": _by_index("--drawn", measured["drawn"], "3=1.2", findings),
        "previous_p_mw": _by_table("--previous", measured["previous"], findings),
        "generated_mwh": _by_table("--generated", measured["generated"], findings),
    }
    findings.raise_problems()
    if job.folder:
        job.folder.require_room_for_schedule()
    net, cores = study.net if study else case.net, job.cores()
    with job.stage("Re-planning") as progress:
        rest = adn.replan(
            net, schedule, step, scenario=scenario, peak_so_far_mw=peak_so_far_mw, progress=progress, **state
        )
    if job.folder:
        job.folder.write_schedule(rest.save)
    title = f"{study.name if study else path.name}, re-planned"
    validate_and_answer(job, title, net, rest, validation | cores, study)


def _with_profiles(case: Case, step: int, scenario: adn.Scenario, path: Path | None) -> adn.Scenario:
    """The file's columns in place of the scenario's."""
    if path is None:
        return scenario
    if not isinstance(known := scenario.profiles, pd.DataFrame):
        raise adn.InputError("--profiles gives factors, but the schedule's profiles are absolute. Re-plan in Python.")
    table = adn.read_profiles(path)
    if unknown := [repr(column) for column in table if column not in known]:
        raise adn.InputError(
            f"{path} has the column {listed(unknown)}, which the schedule's profiles lack. Use only "
            f"{listed(map(repr, known.columns))}, and give newer prices with --study."
        )
    newer: Any = remaining_scenario(case, step, adn.Scenario(table, 0, step_hours=case.step_hours)).profiles
    profiles = known.copy()
    profiles[newer.columns] = newer.to_numpy()
    return replace(scenario, profiles=profiles)


def _by_index(flag: str, texts: list[str], example: str, findings: Findings) -> pd.Series | None:
    pairs = []
    for text in texts:
        index, _, value = text.partition("=")
        try:
            pairs.append((int(index), float(value)))
        except ValueError:
            findings.problems.append(f"{flag} {text!r} is not understood. Write it like {flag} {example}.")
    return pd.Series([value for _, value in pairs], [index for index, _ in pairs]) if pairs else None


def _by_table(flag: str, texts: list[str], findings: Findings) -> Any:
    by_table: dict[str, list[str]] = {}
    for text in texts:
        table, _, rest = text.partition(":")
        if table not in ("sgen", "gen"):
            findings.problems.append(f"{flag} {text!r} names no sgen or gen. Write it like {flag} sgen:2=0.4.")
        else:
            by_table.setdefault(table, []).append(rest)
    return {table: _by_index(flag, rest, "sgen:2=0.4", findings) for table, rest in by_table.items()} or None
