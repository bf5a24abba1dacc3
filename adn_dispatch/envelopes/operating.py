"""The envelopes' entry point."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, require_choice
from adn_dispatch.choices import FAIRNESSES
from adn_dispatch.envelopes.binding import firm_power_error
from adn_dispatch.envelopes.case import EnvelopeCase, read_envelope_case
from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.envelopes.steps import StepEnvelopes, grant_steps
from adn_dispatch.envelopes.table import grant_table
from adn_dispatch.exceptions import InfeasibleError
from adn_dispatch.grid.live.series import record_series
from adn_dispatch.grid.live.set_points import stale_net_warning
from adn_dispatch.grid.phases import checked_phases
from adn_dispatch.parallel import Progress, check_progress, run_tasks
from adn_dispatch.problems import warn_of
from adn_dispatch.proof.coverage import uncovered
from adn_dispatch.proof.result import Result, StepResult
from adn_dispatch.scenario import Scenario
from adn_dispatch.worst_case.limits import MonitoredLimits

# The steps of a task share their set-up, and each starts from the one before. So the tasks do not depend on the cores.
_MOST_STEPS_A_TASK, _NODE_STEPS_A_TASK = 24, 70_000
_WORTH_PROCESSES = 500_000  # nodes × steps: starting a process takes seconds


def operating_envelopes(
    net: Net,
    scenario: Scenario,
    fairness: str = "proportional",
    *,
    phases: int | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Envelopes:
    """Find what each flexible connection may draw and feed in at each step, and prove that this is safe.

    The net's limits hold in AC for every use of the envelopes, together with every error of the other elements in its
    range. No unit is dispatched. If the proof does not succeed, a warning says why.

    Args:
        net: A pandapower net. A load, sgen or storage with `max_import_mw` or `max_export_mw` is a connection. It is
            granted its `firm_import_mw` and `firm_export_mw` in any case.
        scenario: The forecasts and the model of the errors. The prices have no effect.
        fairness: How the room above the firm powers is shared. "proportional" maximises the sum of the grants'
            logarithms, and "total" their sum. "equal" maximises the least share of what a connection asks for, and
            then the next least.
        phases: As in `run_dispatch`.
        client: A `dask.distributed.Client` to do the work. The result is the same.
        workers: How many local cores to use. By default all, if the work is large.
        progress: Called with the steps done and their total.

    Returns:
        The import limit and the export limit of each connection and step.

    Raises:
        InputError: The net, the scenario or an argument is wrong.
        InfeasibleError: Even the firm powers are unsafe.
    """
    findings = Findings()
    for check, *arguments in (
        (require_choice, "fairness", fairness, FAIRNESSES),
        (checked_phases, phases),
        (check_progress, progress),
    ):
        with findings.collecting():
            check(*arguments)
    findings.raise_problems()
    case = read_envelope_case(net, scenario, checked_phases(phases))
    record_series(net, case)
    case.findings.warnings += stale_net_warning(net)
    case.issue_warnings()

    steps = _grant_all_steps(case, fairness, client, workers, progress)
    if unsafe := [each.unsafe for each in steps if len(each.unsafe)]:
        raise firm_power_error(pd.concat(unsafe, ignore_index=True))
    proofs = [each.proof for each in steps if each.proof]
    _tell_of_missing_proof(case, proofs)
    case = replace(case, granted_mw=np.array([each.granted_mw for each in steps]))
    binding = pd.concat([each.binding for each in steps], ignore_index=True)
    return Envelopes(grant_table(case), fairness, binding, case, tuple(proofs))


def _grant_all_steps(
    case: EnvelopeCase, fairness: str, client: Any, workers: int | None, progress: Progress | None
) -> list[StepEnvelopes]:
    size = int(np.clip(_NODE_STEPS_A_TASK // case.network.nodes, 1, _MOST_STEPS_A_TASK))
    tasks = [range(first, min(first + size, case.steps)) for first in range(0, case.steps, size)]
    if client is None and workers is None and case.network.nodes * case.steps < _WORTH_PROCESSES:
        workers = 1
    steps: list[StepEnvelopes] = []
    shared = MonitoredLimits(case), fairness
    for done in run_tasks(grant_steps, shared, tasks, client=client, workers=workers, processes=True):
        steps += done
        if progress:
            progress(len(steps), case.steps)
    return steps


def _tell_of_missing_proof(case: EnvelopeCase, proofs: list[StepResult]) -> None:
    """An omission has had its own warning."""
    reason = " ".join(uncovered(case, "none"))
    if proofs and not (result := Result.of_steps(case, proofs, [])).holds:
        if result.counterexample:
            raise InfeasibleError(f"No envelopes were found that are safe. {result.reason}", result.open_limits())
        reason = result.reason
    if reason:
        warn_of([f"The envelopes are not proven, though the search found no use that breaks a limit. {reason}"], 3)
