"""The validator's entry point."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import Findings, listed, require_choice, require_integer
from adn_dispatch.choices import ENGINES
from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.case import MAX_SEED
from adn_dispatch.grid.controllers.settings import StoredController, active_controllers
from adn_dispatch.grid.live.user_net import omissions, require_same_net
from adn_dispatch.grid.omissions import unmodelled_controllers
from adn_dispatch.montecarlo.accumulator import FIGURES, Extremes
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.montecarlo.simulation import Simulation
from adn_dispatch.parallel import Progress, check_progress, run_tasks
from adn_dispatch.powerflow.kernel import BLOCK
from adn_dispatch.schedule.schedule import Schedule, plan_to_check
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.uncertainty.model import ErrorModel, Sampler

MAX_SAMPLES = 20_000_000
_BATCH_DRAWS, _BATCH_BLOCKS = 2_000_000, 10


def validate(
    net: Net,
    schedule: Schedule | Envelopes,
    *,
    samples: int = 5000,
    seed: int = 0,
    errors: ErrorModel | None = None,
    recourse: str | None = None,
    engine: str = "native",
    client: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Draw horizons of errors, apply the recourse, and check and price each step by its AC power flow.

    Args:
        net: The net that was scheduled.
        schedule: A schedule. Or envelopes, whose customers are then drawn too, at either end and in between.
        samples: How many horizons to draw.
        seed: A sample's errors depend on this and on its number alone.
        errors: An error model to draw from, instead of the scenario's.
        recourse: How the errors are answered. "rule" follows the schedule's rule, and is the default where there is
            one. "as_needed" takes the least share of it that keeps the limits. "optimal" solves for the cheapest
            recourse, and is the default otherwise. "none" does not react. A deterministic schedule is applied with
            "none" by default, so validating it without this argument gives a warning.
        engine: "native", or "pandapower" to send the same samples through `runpp` and all of the net's controllers,
            also those that are not modelled.
        client: A `dask.distributed.Client` to do the work. The result is the same.
        workers: How many local cores to use, by default all.
        progress: Called with the samples done and their total.

    Returns:
        The samples' costs, and the limits that they broke.
    """
    plan = plan_to_check(schedule)
    case, findings = plan.case, Findings()
    is_default = recourse is None
    recourse = plan.default_recourse if recourse is None else recourse
    for check, *arguments in (
        (require_same_net, net, case),
        (require_integer, "samples", samples, 1, MAX_SAMPLES),
        (require_integer, "seed", seed, 0, MAX_SEED),
        (require_choice, "engine", engine, ENGINES),
        (plan.check_recourse, recourse),
        (check_progress, progress),
    ):
        with findings.collecting():
            check(*arguments)
    with findings.collecting():
        errors = case.scenario.errors if errors is None else replace(case.scenario, errors=errors).errors
    findings.raise_problems()
    if case.is_certain(errors):
        warnings.warn("Nothing is uncertain, so every sample is the forecast. Give errors.", AdnWarning, stacklevel=2)
    elif is_default:
        findings.warnings += _other_recourse_warning(plan)

    ignored = unmodelled_controllers(net) if engine == "native" else {}
    controllers = None if engine == "native" else _controllers_to_run(net)
    left_out = omissions(net, case, plan.ambiguity)
    findings.warnings += left_out
    findings.issue_warnings(stacklevel=2)
    sampler = case.sampler(errors, int(seed))
    blocks = np.clip(_BATCH_DRAWS // (BLOCK * max(case.uncertain.forecast.p_mw.size, 1)), 1, _BATCH_BLOCKS)
    size = int(blocks) * BLOCK if engine == "native" else 8
    batches = [range(first, min(first + size, samples)) for first in range(0, samples, size)]
    shared = Simulation(plan, recourse, engine, controllers), sampler
    # Starting processes takes seconds, which only pays for many calls of runpp.
    processes = engine != "native" and samples * case.steps > 1000
    workers = 1 if engine != "native" and not processes and client is None else workers
    results = run_tasks(_run_batch, shared, batches, client=client, workers=workers, processes=processes)

    figures = np.empty((len(FIGURES), samples))
    extremes: Any = None
    for batch, (own_figures, own_extremes) in zip(batches, results, strict=True):
        figures[:, batch.start : batch.stop] = own_figures
        extremes = own_extremes if extremes is None else extremes | own_extremes
        if progress:
            progress(batch.stop, samples)
    return Report(schedule, plan, errors, recourse, sampler, figures, extremes, ignored, left_out)


def _other_recourse_warning(plan: Plan) -> list[str]:
    applied = plan.applied_recourse(None)
    if applied == plan.default_recourse:
        return []
    return [
        f"This validation takes recourse={plan.default_recourse!r}, but apply and DispatchControl run this schedule "
        f"with recourse={applied!r}, under which other limits may break. Give both the same recourse."
    ]


def _controllers_to_run(net: Net) -> pd.DataFrame:
    controllers = active_controllers(net)
    if stored := [
        f"{index} ({each.kind})" for index, each in controllers.items() if isinstance(each, StoredController)
    ]:
        raise InputError(
            f"A schedule's file keeps only the name of controller {listed(stored)}, so pandapower cannot run it. "
            "Validate with the original net."
        )
    return net.controller.loc[controllers.index]


def _run_batch(shared: tuple[Simulation, Sampler], batch: range) -> tuple[Floats, Extremes]:
    simulation, sampler = shared
    return simulation.run(sampler(batch.start, len(batch)))
