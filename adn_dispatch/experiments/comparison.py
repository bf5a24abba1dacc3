"""Methods against α, on the same sampled days, under the assumed errors and under wrong ones."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, require_choice, require_integer, require_number
from adn_dispatch.choices import METHODS
from adn_dispatch.exceptions import InfeasibleError, InputError, SolverError
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.case import MAX_SEED, Case, read_case
from adn_dispatch.grid.live.series import record_series
from adn_dispatch.grid.live.set_points import stale_net_warning
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.montecarlo.validator import MAX_SAMPLES, validate
from adn_dispatch.parallel import Progress, check_progress, overheard, run_tasks
from adn_dispatch.problems import Problem, as_problem, warn_of
from adn_dispatch.scenario import Scenario
from adn_dispatch.schedule.schedule import Schedule
from adn_dispatch.scheduling.options import OPTION_OWNER, checked_options, own_options
from adn_dispatch.scheduling.plan import Options
from adn_dispatch.scheduling.planning import find_plan
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.model import ErrorModel

ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5)
TEST_ERRORS: dict[str, Callable[[Any], ErrorModel]] = {
    "assumed": lambda errors: errors,
    "skewed": lambda errors: replace(errors, a=6, b=2) if errors.a < errors.b else replace(errors, a=2, b=6),
    "u_shaped": lambda errors: replace(errors, a=0.5, b=0.5),
    "correlated": lambda errors: replace(errors, correlation=0.9, autocorrelation=0.9),
    "wider": lambda errors: _scaled(errors, 1.5),
}
COLUMNS = (
    *("method", "alpha", "errors", "recourse", "feasible", "objective"),
    *("mean_cost", "mean_cost_low", "mean_cost_high", "worst_cost"),
    *("violation_rate", "violation_rate_low", "violation_rate_high", "outside_range_rate", "diverged_rate"),
    *(f"{kind}_{energy}_mwh" for energy in ("curtailed", "shed") for kind in ("mean", "worst")),
    *(f"{kind}_cost_{item}" for kind in ("mean", "worst") for item in COST_ITEMS),
    *("samples", "solve_seconds", "message"),
)
_OWN_RECOURSE = {"dro": ["rule"], "deterministic": ["none"]}


@dataclass(frozen=True, eq=False)
class _Cell:
    options: Options
    alpha: float
    assumed: ErrorModel
    tests: dict[str, ErrorModel]


def compare(
    net: Net,
    scenario: Scenario,
    *,
    methods: Sequence[str] = METHODS,
    alphas: Sequence[float] | None = None,
    errors: Sequence[str] | Mapping[str, Any] | None = None,
    samples: int = 5000,
    seed: int = 0,
    cutoffs: Sequence[float] | str | None = None,
    rule: str = "auto",
    solver: str | None = None,
    scenarios: int | None = None,
    range_confidence: float | None = None,
    certified: bool = False,
    formulation: str = "auto",
    decomposition: str = "auto",
    phases: int | None = None,
    client: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Schedule by each method at each α, and validate every schedule on the same sampled days.

    Args:
        net: As in `run_dispatch`.
        scenario: The day. Its error model is the one that the schedules assume.
        methods: Those of `run_dispatch` to compare.
        alphas: Each replaces the α of the scenario's `BetaErrors`, by default 0.1 to 0.5. `HistoricalErrors` have no α,
            and the column `alpha` is then NaN.
        errors: The errors to test under, by default all of "assumed", "skewed", "u_shaped", "correlated" and "wider".
            Or a dict from a label to such a name, an error model, or a function of the assumed model. With
            `HistoricalErrors`, of the names only "assumed" applies.
        samples: As in `validate`.
        seed: As in `validate`.
        cutoffs: As in `run_dispatch`, for "dro".
        rule: As in `run_dispatch`, for "dro".
        solver: As in `run_dispatch`, for all methods.
        scenarios: As in `run_dispatch`, for "stochastic".
        range_confidence: As in `run_dispatch`, for "robust".
        certified: As in `run_dispatch`, for "dro".
        formulation: As in `run_dispatch`, for all methods.
        decomposition: As in `run_dispatch`, for "robust".
        phases: As in `run_dispatch`, for all methods.
        client: A `dask.distributed.Client` with one thread a worker, to do the work.
        workers: How many local processes to use, by default one a core.
        progress: Called with the schedules done and their total.

    Returns:
        A row for each `method`, `alpha`, `errors` and `recourse`. Every method gets the recourse "optimal"; "dro" also
        its "rule", and "deterministic" also "none". Intervals are at 95 %. The other columns:

        - feasible, message: where no schedule was found, False and the reason; the figures are then NaN
        - objective: `Schedule.cost`
        - mean_cost, mean_cost_low, mean_cost_high, worst_cost: over the samples that converged
        - violation_rate, violation_rate_low, violation_rate_high, diverged_rate: shares of the samples
        - outside_range_rate: the share of steps with an error beyond the range that was scheduled for
        - mean_curtailed_mwh, worst_curtailed_mwh, mean_shed_mwh, worst_shed_mwh: the mean and the largest
        - `mean_cost_<item>`, `worst_cost_<item>`: the mean and the dearest sample by item of `Schedule.costs`
        - samples, solve_seconds
    """
    check_progress(progress)
    findings = Findings()
    given = {"cutoffs": cutoffs, "rule": rule, "scenarios": scenarios, "range_confidence": range_confidence}
    given |= {"certified": certified, "formulation": formulation, "decomposition": decomposition, "phases": phases}
    options = []
    with findings.collecting():
        checked = checked_options(solver=solver, **given)
        for method in distinct("methods", methods):
            options.append(checked_options(method, solver=solver, **own_options(method, given)))
    for check in (("samples", samples, 1, MAX_SAMPLES), ("seed", seed, 0, MAX_SEED)):
        with findings.collecting():
            require_integer(*check)
    with findings.collecting(), overheard():  # the tasks will tell
        case = options[0].read_case(net, scenario) if options else read_case(net, scenario)
        record_series(net, case)
        assumed = assumed_errors(scenario, alphas)
        tests = [_test_errors(case, model, errors) for _, model in assumed]
    findings.raise_problems()
    if not len(case.uncertain):
        raise InputError("Nothing is uncertain, so the methods do not differ. Give an sgen or a load a `profile`.")

    messages = [*case.findings.warnings, *stale_net_warning(net)]
    for name, owner in OPTION_OWNER.items():
        if owner not in list(methods) and getattr(checked, name) not in (None, False, "auto"):
            messages.append(f"{name} has no effect: it is an option of {owner!r}, which is not among methods.")
    cells = [_Cell(each, *level, test) for each in options for level, test in zip(assumed, tests, strict=True)]
    shared = case.net, scenario, samples, seed
    rows = []
    told: set[str] = set()
    results = run_tasks(_run_cell, shared, cells, client=client, workers=workers, processes=True)
    for done, (own_rows, heard) in enumerate(results, 1):
        rows += own_rows
        news = [problem for problem in [*messages, *heard] if str(problem) not in told]
        told.update(map(str, news))
        warn_of(news, stacklevel=2)
        if progress:
            progress(done, len(cells))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def distinct(name: str, values: Any) -> list[Any]:
    """An argument that lists things, each once."""
    listing = isinstance(values, list | tuple | range | np.ndarray | pd.Index | pd.Series)
    if not listing or not all(map(np.isscalar, values)) or not len(values):
        raise InputError(f"{name} is {values!r}. Give a list of at least one.")
    if len(set(values)) < len(values):
        raise InputError(f"{name} is {list(values)}, with a repeat. Give each once.")
    return list(values)


def _scaled(errors: BetaErrors, factor: float) -> BetaErrors:
    if isinstance(errors.alpha, Mapping):
        return replace(errors, alpha={name: min(factor * share, 1) for name, share in errors.alpha.items()})
    return replace(errors, alpha=min(factor * errors.alpha, 1))


def assumed_errors(scenario: Scenario, alphas: Any) -> list[tuple[float, ErrorModel]]:
    model = scenario.errors or BetaErrors(0)
    if not isinstance(model, BetaErrors):
        if alphas is not None:
            raise InputError(f"alphas is given, but {type(model).__name__} have no α. Leave it out, or use BetaErrors.")
        return [(np.nan, model)]
    levels = distinct("alphas", ALPHAS if alphas is None else alphas)
    levels = [require_number("A value of alphas", alpha, 0, 1) for alpha in levels]
    if not isinstance(model.alpha, Mapping):
        return [(alpha, replace(model, alpha=alpha)) for alpha in levels]
    if not (top := max(model.alpha.values(), default=0)):
        raise InputError("The scenario's alpha is 0 for every profile, so it cannot be scaled. Raise one.")
    return [(alpha, _scaled(model, alpha / top)) for alpha in levels]


def _test_errors(case: Case, assumed: ErrorModel, chosen: Any) -> dict[str, ErrorModel]:
    names = list(TEST_ERRORS) if isinstance(assumed, BetaErrors) else ["assumed"]
    if not isinstance(chosen, Mapping) or not chosen:
        chosen = {name: name for name in distinct("errors", names if chosen is None else chosen)}
    tests = {}
    for label, test in chosen.items():
        if isinstance(test, str):
            require_choice("A name in errors", test, TEST_ERRORS)
            if test not in names:
                raise InputError(
                    f"errors names {test!r}, which needs BetaErrors. Give a dict with a model of your own."
                )
            test = TEST_ERRORS[test]
        tests[label] = test(assumed) if callable(test) else test
        if not isinstance(label, str) or not isinstance(tests[label], ErrorModel):
            raise InputError(
                f"errors[{label!r}] is not understood. Under a text label, give a name like 'wider', an error model, "
                "or a function from the assumed model to another."
            )
        case.sampler(tests[label], 0)  # refuses a model that does not fit the net
    return tests


def _run_cell(shared: tuple[Net, Scenario, int, int], cell: _Cell) -> tuple[list[dict[str, Any]], list[Problem]]:
    net, scenario, samples, seed = shared
    method, rows = cell.options.method, []
    with overheard() as heard:
        _warm_up(method, cell.options.solver)
        schedule, message = None, ""
        start = time.perf_counter()
        case = cell.options.read_case(net, replace(scenario, errors=cell.assumed))
        try:
            schedule = Schedule(find_plan(case, cell.options, search_alpha=False))
        except InfeasibleError as error:
            message = str(error)
        except SolverError as error:
            message = str(error)
            heard.append(as_problem(f"{method} at α = {cell.alpha:g} has no schedule, though one may exist: {error}"))
        common = {"method": method, "alpha": cell.alpha, "feasible": schedule is not None, "message": message}
        common |= {"solve_seconds": time.perf_counter() - start, "samples": samples if schedule else 0}
        for label, errors in cell.tests.items():
            for recourse in ["optimal", *_OWN_RECOURSE.get(method, [])]:
                rows.append(common | {"errors": label, "recourse": recourse})
                if schedule:
                    report = validate(
                        net, schedule, samples=samples, seed=seed, errors=errors, recourse=recourse, workers=1
                    )
                    rows[-1] |= _figures(report)
    return rows, heard


def _figures(report: Report) -> dict[str, float]:
    priced = report.samples[report.samples.converged]
    dearest = priced.nlargest(1, "cost")
    row = {"objective": report.schedule.cost, "mean_cost": report.mean_cost, "worst_cost": priced.cost.max()}
    row["mean_cost_low"], row["mean_cost_high"] = report.mean_cost_interval
    row["violation_rate_low"], row["violation_rate_high"] = report.violation_rate_interval
    row |= {"violation_rate": report.violation_rate, "outside_range_rate": report.outside_range_rate}
    row["diverged_rate"] = 1 - len(priced) / len(report.samples)
    for energy in ("curtailed_mwh", "shed_mwh"):
        row[f"mean_{energy}"], row[f"worst_{energy}"] = priced[energy].mean(), priced[energy].max()
    for cost in (f"cost_{item}" for item in COST_ITEMS):
        row[f"mean_{cost}"], row[f"worst_{cost}"] = priced[cost].mean(), dearest[cost].max()
    return row


@cache
def _warm_up(method: str, solver: str) -> None:
    """Schedule a toy, so that imports and compilation do not count as a method's time."""
    try:
        find_plan(_toy(), checked_options(method, solver=solver), search_alpha=False)
    except SolverError:
        return  # the real case will say so, if it fails too


@cache
def _toy() -> Case:
    net = pp.create_empty_network(add_stdtypes=False)
    near, far = pp.create_buses(net, 2, 10, min_vm_pu=0.95, max_vm_pu=1.02)
    pp.create_ext_grid(net, near)
    pp.create_line_from_parameters(net, near, far, 1, 2, 1, 0, 1)
    pp.create_sgen(net, far, 2, profile="x")
    pp.create_load(net, far, 1, profile="x")
    return read_case(net, Scenario(pd.DataFrame({"x": [1.0, 0.5]}), 100, errors=BetaErrors(0.3), step_hours=1))
