"""The scheduler's entry point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, require_choice, require_integer, require_number
from adn_dispatch.choices import RULES
from adn_dispatch.exceptions import InputError, SolverError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.series import record_series
from adn_dispatch.grid.set_points import stale_net_warning
from adn_dispatch.parallel import Progress, check_progress, single_threaded
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scenario import Scenario
from adn_dispatch.scheduling.cutoffs import ambiguity_for_limits
from adn_dispatch.scheduling.infeasibility import infeasible, largest_alpha, require_mendable
from adn_dispatch.scheduling.iterate import Iterate
from adn_dispatch.scheduling.linearisation import MAX_ITERATIONS, SuccessiveLinearisation
from adn_dispatch.scheduling.methods.registry import DECOMPOSITIONS, STAGES
from adn_dispatch.scheduling.methods.robust import sampled_range
from adn_dispatch.scheduling.model.convex_program import FORMULATIONS
from adn_dispatch.scheduling.model.solver import choose_solver
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.scheduling.schedule import Schedule
from adn_dispatch.scheduling.worst_case.limits import MonitoredLimits
from adn_dispatch.scheduling.worst_case.proof.tightening import Tightening
from adn_dispatch.uncertainty.ambiguity import Ambiguity

OPTION_OWNER = {
    "cutoffs": "dro",
    "rule": "dro",
    "certified": "dro",
    "scenarios": "stochastic",
    "range_confidence": "robust",
    "decomposition": "robust",
}
SHARED_OPTIONS = ("formulation",)  # of every method
MAX_CUTOFFS = 25
MAX_SCENARIOS = 1_000


def run_dispatch(
    net: Net,
    scenario: Scenario,
    method: str = "dro",
    *,
    cutoffs: Sequence[float] | str | None = None,
    rule: str = "auto",
    solver: str | None = None,
    scenarios: int | None = None,
    range_confidence: float | None = None,
    certified: bool = False,
    formulation: str = "auto",
    decomposition: str = "auto",
    progress: Progress | None = None,
) -> Schedule:
    """Schedule the net's units over the scenario's horizon.

    Args:
        net: A pandapower net, whose columns say what is uncertain, what is dispatched and what is limited.
        scenario: The forecasts, the prices and the model of the errors.
        method: "dro" minimises the worst expected cost, with a rule that keeps the limits for all errors in their
            range. "deterministic" trusts the forecast, "stochastic" minimises the expected cost over scenarios, and
            "robust" the cost at the worst errors.
        cutoffs: For "dro": where the errors' spread is bounded and the rule may bend. Fractions of the range, where −1
            is its low end, 0 the mean and 1 its high end. By default (−2/3, −1/3, 0) for β errors; history chooses its
            own. "auto" puts seven on both sides of the forecast, closer together where a limit is at risk.
        rule: For "dro": which errors an actuator sees. "coupled" is all that matter, "auto" a thinned form of that on
            large nets, "local" only its element's own, and "affine" is "auto" with straight curves.
        solver: "clarabel", "highs" or another solver of cvxpy. By default MOSEK where it is licensed, else Clarabel.
        scenarios: For "stochastic": how many each step keeps, by default 40.
        range_confidence: For "robust": narrows each range to the central interval that holds this share of 5,000
            samples. The paper takes 0.95.
        certified: Keep as far inside the limits as `certify` needs to prove them. For "dro", and for "deterministic",
            whose set-points must then hold for all errors without recourse.
        formulation: How the program states the planned flow. "auto" linearises the AC flow, and "cone" takes the
            paper's second-order-cone branch flow, for radial nets. `Schedule.notes` then says how tight the cones are.
        decomposition: For "robust": "auto" is column-and-constraint generation, and "benders" the paper's Benders
            decomposition, which takes no real-time units.
        progress: Called with the iterations done and the most that there can be. Most schedules need under ten, and
            the last call gives the total twice.

    Returns:
        The set-points of every step and, for "dro", the rule.

    Raises:
        InputError: The net, the scenario or an option is wrong.
        InfeasibleError: No schedule keeps the limits or, with `certified`, none can be proven to.
        SolverError: No solver found an optimum, or the one that was named refused.
    """
    options = checked_options(
        method, cutoffs, rule, solver, scenarios, range_confidence, certified, formulation, decomposition
    )
    check_progress(progress)
    case = read_case(net, scenario)
    record_series(net, case)
    case.findings.warnings += unused_options(options, case) + stale_net_warning(net)
    case.issue_warnings()
    return Schedule(find_plan(case, options, progress=progress))


def find_plan(case: Case, options: Options, *, search_alpha: bool = True, progress: Progress | None = None) -> Plan:
    """Where there is none, `search_alpha` lets the error name the largest α that has one."""

    def is_feasible(scenario: Scenario) -> bool:
        try:
            return _solve(case.with_scenario(scenario), options, until_feasible=True)[2].feasible
        except SolverError:
            return False

    tightening = Tightening(case, options.method) if options.certified else None
    with single_threaded():
        scheduler, ambiguity, solution = _solve(case, options, progress=progress)
        if not solution.feasible:
            uncertain = options.method != "deterministic" and bool(ambiguity.uncertain.any())
            alpha = largest_alpha(case.scenario, is_feasible) if uncertain and search_alpha else None
            raise infeasible(scheduler.limits, solution.worst, uncertain, alpha)
        if tightening:
            solution = tightening.run(scheduler, solution)
    if progress:
        progress(MAX_ITERATIONS, MAX_ITERATIONS)
    curtails_day_ahead, flow = options.method == "deterministic", scheduler.limits.flow
    operation = Operation(case, flow, solution.set_points, curtails_day_ahead, solution.rule, solution.reserve)
    bounds = solution.bounds if options.method == "robust" else ()
    costs, prices = solution.costs.by_item, solution.limit_prices
    return Plan(options, operation, ambiguity, costs, solution.gap, solution.notes, prices, bounds)


def _solve(
    case: Case, options: Options, until_feasible: bool = False, progress: Progress | None = None
) -> tuple[SuccessiveLinearisation, Ambiguity, Iterate]:
    limits = MonitoredLimits(case)
    ambiguity = _ambiguity(limits, options)
    if not until_feasible:
        require_mendable(limits, ambiguity, options.method)
    stage = STAGES[options.method](limits, ambiguity, options)
    scheduler = SuccessiveLinearisation(stage, options.solver, formulation=options.formulation)
    return scheduler, ambiguity, scheduler.run(until_feasible, progress)


def _ambiguity(limits: MonitoredLimits, options: Options) -> Ambiguity:
    if options.method == "robust" and options.range_confidence:
        return sampled_range(limits.case, options.range_confidence)
    return ambiguity_for_limits(limits) if options.cutoffs == "auto" else limits.case.ambiguity(options.cutoffs)


def checked_options(
    method: Any = "dro",
    cutoffs: Any = None,
    rule: Any = "auto",
    solver: Any = None,
    scenarios: Any = None,
    range_confidence: Any = None,
    certified: Any = False,
    formulation: Any = "auto",
    decomposition: Any = "auto",
) -> Options:
    findings, options = Findings(), Options(method, None, rule, "", None, None)
    for name, given, choices in (
        ("method", method, STAGES),
        ("rule", rule, RULES),
        ("formulation", formulation, FORMULATIONS),
        ("decomposition", decomposition, DECOMPOSITIONS),
    ):
        with findings.collecting():
            require_choice(name, given, choices)
    with findings.collecting():
        options = replace(options, solver=choose_solver(solver))
    if cutoffs is not None:
        with findings.collecting():
            options = replace(options, cutoffs=_checked_cutoffs(cutoffs))
    if scenarios is not None:
        with findings.collecting():
            options = replace(options, scenarios=require_integer("scenarios", scenarios, 1, MAX_SCENARIOS))
    if range_confidence is not None:
        with findings.collecting():
            options = replace(options, range_confidence=require_number("range_confidence", range_confidence, 0.01, 1))
    if not isinstance(certified, bool | np.bool_):
        findings.problems.append(f"certified is {certified!r}. Give True or False.")
    elif certified and method in ("stochastic", "robust"):
        findings.problems.append(f"certified needs a rule to prove, which method={method!r} does not give. Use 'dro'.")
    findings.raise_problems()
    return replace(options, certified=bool(certified), formulation=formulation, decomposition=decomposition)


def _checked_cutoffs(cutoffs: Any) -> tuple[float, ...] | str:
    if isinstance(cutoffs, str) and cutoffs == "auto":
        return cutoffs
    if np.ndim(cutoffs) != 1 or len(cutoffs) > MAX_CUTOFFS:
        raise InputError(
            f"cutoffs is {cutoffs!r}. Give a list of up to {MAX_CUTOFFS} fractions of the range, or 'auto'."
        )
    fractions = sorted(require_number("A value of cutoffs", cutoff) for cutoff in cutoffs)
    if (np.diff([-1, *fractions, 1]) < 1e-6).any():
        raise InputError(f"cutoffs is {list(cutoffs)}. Give distinct fractions that lie strictly between −1 and 1.")
    return tuple(fractions)


def own_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value for name, value in options.items() if OPTION_OWNER.get(name) == method or name in SHARED_OPTIONS
    }


def unused_options(options: Options, case: Case) -> list[str]:
    messages = [
        f"{name} has no effect on method={options.method!r}; it is an option of {owner!r}."
        for name, owner in OPTION_OWNER.items()
        if owner != options.method and name != "certified" and getattr(options, name) not in (None, "auto")
    ]
    if options.method in ("stochastic", "robust") and (unmeasured := case.uncertain.unmeasured_words):
        messages.append(
            f"method={options.method!r} counts on a recourse that reads every error, also what is not measured "
            f"({unmeasured}). The real one cannot, so limits may break. Use method='dro'."
        )
    if case.scenario.errors is None and options.method != "deterministic":
        messages.append(
            "The scenario has no errors, so the schedule trusts the forecast. Give errors=BetaErrors(alpha)."
        )
    return messages
