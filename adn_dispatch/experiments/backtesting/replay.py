"""A day-by-day replay of history."""

import datetime as dt
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import joblib
import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed, require_integer
from adn_dispatch.exceptions import InputError
from adn_dispatch.experiments.backtesting.data import Timeline, read_timeline, with_intraday
from adn_dispatch.experiments.backtesting.day import PEAK, Charge, Day, first_charge, read_day, run_day
from adn_dispatch.experiments.backtesting.intraday import check_replanning
from adn_dispatch.experiments.backtesting.store import Store
from adn_dispatch.experiments.backtesting.variants import BACKTEST_METHODS, Variant, read_variants
from adn_dispatch.experiments.comparison import distinct
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.live.set_points import stale_net_warning
from adn_dispatch.grid.support import require_net
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.parallel import Progress, check_progress, overheard, run_tasks
from adn_dispatch.problems import Problem, merged, warn_of
from adn_dispatch.scheduling.options import own_options
from adn_dispatch.studies.study import Study
from adn_dispatch.uncertainty.history.errors import HistoricalErrors

_TEXTS = ("method", "recourse", "status", "fallback")
_COUNTS = ("steps", "violated_steps", "diverged_steps", "outside_range_steps")
_FIGURES = (
    *("cost", "planned_cost", "curtailed_mwh", "shed_mwh", "stored_mwh"),
    *("min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *(f"{kind}_{item}" for kind in ("cost", "planned_cost") for item in COST_ITEMS),
)
COLUMNS = ("day", *_TEXTS, *_COUNTS, *_FIGURES, "message")


@dataclass(eq=False)
class _Chain:
    """One method's days. Each begins with the charge that the last one left."""

    variant: Variant
    waiting: list[dt.date]
    charge: Charge
    results: dict[dt.date, dict[str, Any]] = field(default_factory=dict)

    def next_days(self, count: int) -> list[Day]:
        """Beyond the first, on the guess that the charge stays, as it mostly does. `continues_with` checks it."""
        return [Day(self.variant, date, self.charge) for date in self.waiting[:count]]

    def continues_with(self, day: Day) -> bool:
        return self.waiting[:1] == [day.date] and day.charge == self.charge

    def add(self, result: dict[str, Any]) -> None:
        date = self.waiting.pop(0)
        self.results[date], self.charge = result, result["charge"]
        if PEAK in self.charge and self.waiting and self.waiting[0].replace(day=1) > date:
            self.charge = self.charge | {PEAK: 0.0}  # each month is a billing period

    def resume(self, store: Store | None) -> None:
        while store and self.waiting and (result := store.load(self.next_days(1)[0])):
            self.add(result)


def backtest(
    net: Net,
    forecast: Profiles,
    actual: Profiles,
    price: Any,
    *,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    methods: Sequence[str] | Mapping[str, Any] = BACKTEST_METHODS,
    export_price: Any = None,
    loss_cost_per_mwh: float = 0,
    imbalance_cost_per_mwh: float = 0,
    peak_cost_per_mw: float = 0,
    replan_steps: Sequence[int] = (),
    intraday: Profiles | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """For each day: learn the errors from earlier days, schedule, replay the outcome in AC, and carry the charge over.

    Args:
        net: As in `run_dispatch`.
        forecast: The forecasts of all days, shaped like a scenario's profiles and indexed by time.
        actual: Their outcomes, in the same form.
        price: A number, a Series indexed by time, or one day's values.
        start: The first day to schedule, by default the eighth without a gap.
        end: The last day to schedule, by default the last of the data.
        methods: Methods of `run_dispatch` and "perfect" foresight, each with optimal recourse. Or a dict from a label
            to such a name, or to a dict of "method" and any of "recourse", "errors" (stated, instead of
            learning), "coverage", "confidence" and the method's own options.
        export_price: In the forms of `price`, and by default the same.
        loss_cost_per_mwh: As in `Scenario`.
        imbalance_cost_per_mwh: As in `Scenario`.
        peak_cost_per_mw: As in `Scenario`. The peak so far is carried from day to day, and is 0 as a month begins.
        replan_steps: The steps of each day at which the methods plan again, as `replan` does. A method's own
            "replan_steps" overrides it.
        intraday: The newer forecasts that these re-plans have, in the form of `forecast`, which stands where this has
            no value.
        store: A folder that keeps the finished days, from which a later call resumes.
        client: A `dask.distributed.Client` with one thread a worker, to do the work.
        workers: How many local processes to use, by default one a core.
        progress: Called with the days × methods done and their total.

    Returns:
        A row for each `day` and `method`, which holds the label. The other columns:

        - status, message: "scheduled"; "infeasible" or "solver_failed", and why; or "gap", with 0 steps and NaN figures
        - fallback: what ran on a day without a schedule, "deterministic" or "idle"; else ""
        - recourse: the one that acted
        - steps, violated_steps, diverged_steps, outside_range_steps
        - cost, `cost_<item>`: realised, by item of `Schedule.costs`; NaN where a flow diverged
        - planned_cost, `planned_cost_<item>`: the objective of the schedule that ran; NaN for idle units
        - curtailed_mwh, shed_mwh, stored_mwh (at the day's end), min_vm_pu, max_vm_pu, max_loading_percent
    """
    require_net(net)
    check_progress(progress)
    findings = Findings()
    with findings.collecting():
        variants = read_variants(methods, replan_steps)
    with findings.collecting():
        prices = {"price": price} | ({} if export_price is None else {"export_price": export_price})
        costs = {"loss_cost_per_mwh": loss_cost_per_mwh, "imbalance_cost_per_mwh": imbalance_cost_per_mwh}
        costs["peak_cost_per_mw"] = peak_cost_per_mw
        timeline, problems = read_timeline(net, forecast, actual, (start, end), prices, costs)
        timeline = timeline if intraday is None else with_intraday(timeline, intraday)
    with findings.collecting():
        cores = joblib.cpu_count() if workers is None else require_integer("workers", workers, 1, 1024)
    findings.raise_problems()
    problems += check_replanning(timeline, variants)
    with overheard():  # the day's own task will tell
        for variant in {variant.errors_key: variant for variant in variants}.values():
            case, _ = read_day(net, timeline, Day(variant, next(iter(timeline.rows)), {}))
    warn_of([*problems, *stale_net_warning(net)], stacklevel=2)

    kept = None if store is None else Store(store, case.net, timeline, variants)
    variants = [replace(variant, default_phases=kept.default_phases) for variant in variants] if kept else variants
    chains = {variant.label: _Chain(variant, list(timeline.rows), first_charge(case)) for variant in variants}
    for chain in chains.values():
        chain.resume(kept)

    def report_progress() -> None:
        if progress:
            progress(sum(len(chain.results) for chain in chains.values()), len(chains) * len(timeline.rows))

    report_progress()
    while unfinished := [chain for chain in chains.values() if chain.waiting]:
        cores = len(client.nthreads()) if hasattr(client, "nthreads") else cores
        tasks = _next_tasks(unfinished, cores)
        results = run_tasks(run_day, (case.net, timeline), tasks, client=client, workers=workers, processes=True)
        for days, own_results in zip(tasks, results, strict=True):
            for day, result in zip(days, own_results, strict=True):
                chain = chains[day.variant.label]
                if chain.continues_with(day):
                    if kept:
                        kept.save(day, result)
                    chain.add(result)
                    chain.resume(kept)
                    report_progress()

    table = _table(timeline, list(chains.values()))
    warn_of(_daily_warnings(timeline, list(chains.values())) + _failures(table), stacklevel=2)
    return table


def study_arguments(study: Study, methods: Sequence[str] = BACKTEST_METHODS) -> dict[str, Any]:
    """The arguments of `backtest` that a study sets, its net included: `backtest(**study_arguments(study))`."""
    if study.backtest is None:
        raise InputError(f"The study {study.name} has no [backtest] section. Add one, with start and end.")
    scenario, options = study.scenario, study.dispatch.model_dump(exclude_none=True)
    learning = {}
    if isinstance(scenario.errors, HistoricalErrors):
        learning = {"coverage": scenario.errors.coverage, "confidence": scenario.errors.confidence}
    variants = {
        method: {"method": method, "solver": study.dispatch.solver, **own_options(method, options)}
        | ({} if method == "perfect" else learning)
        for method in distinct("methods", methods)
    }
    costs = {
        name: getattr(scenario, name) for name in ("loss_cost_per_mwh", "imbalance_cost_per_mwh", "peak_cost_per_mw")
    }
    return {"net": study.net, **vars(study.backtest), "methods": variants, **costs}


def _next_tasks(chains: list[_Chain], cores: int) -> list[list[Day]]:
    """Enough days to fill the cores; all of them where no storage joins one day to the next."""
    if chains[0].charge:
        ready = len(_by_schedule([chain.next_days(1)[0] for chain in chains]))
        ahead = math.ceil(max(cores, 1) / ready)
    else:
        ahead = max(len(chain.waiting) for chain in chains)
    return _by_schedule([day for chain in chains for day in chain.next_days(ahead)])


def _by_schedule(days: list[Day]) -> list[list[Day]]:
    """Earliest first, and together where only the recourse differs: those need one schedule."""
    tasks: dict[Any, list[Day]] = {}
    for day in sorted(days, key=lambda day: day.date):
        key = day.date, day.variant.options, day.variant.errors_key, *day.charge.values()
        tasks.setdefault(key, []).append(day)
    return list(tasks.values())


def _table(timeline: Timeline, chains: list[_Chain]) -> pd.DataFrame:
    gap = {"status": "gap", "fallback": "", "message": "forecast or actual has a gap."} | dict.fromkeys(_COUNTS, 0)
    rows = [
        {"day": pd.Timestamp(day), "method": chain.variant.label, "recourse": chain.variant.recourse}
        | (chain.results[day]["row"] if day in chain.results else gap)
        for day in timeline.days
        for chain in chains
    ]
    types = {"day": "datetime64[ns]"} | dict.fromkeys(_COUNTS, "int64") | dict.fromkeys(_FIGURES, "float64")
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def _daily_warnings(timeline: Timeline, chains: list[_Chain]) -> list[str]:
    """Each kind of problem once, with all its days and elements, and the figures of its first day."""
    by_topic: dict[Problem, list[tuple[dt.date, Problem]]] = {}
    for day, chain in itertools.product(timeline.rows, chains):
        for problem in chain.results[day]["problems"]:
            by_topic.setdefault(problem.topic, []).append((day, problem))
    messages = []
    for found in by_topic.values():
        days = dict.fromkeys(day for day, _ in found)
        when = "" if len(days) == len(timeline.rows) else f"On {listed(days, 3)}: "
        messages.append(f"{when}{merged([problem for _, problem in found])}")
    return messages


def _failures(table: pd.DataFrame) -> list[str]:
    kinds = {
        "The solver failed on {}, so a fallback ran. The column `message` says why.": table.status == "solver_failed",
        "A power flow diverged on {}. Such a day's cost is NaN, and sums leave it out.": table.diverged_steps > 0,
    }
    where = table.day.dt.strftime("%Y-%m-%d") + " (" + table.method + ")"
    return [text.format(listed(where[rows])) for text, rows in kinds.items() if rows.any()]
