"""From a case and its options to a plan, or to the reason why there is none."""

from adn_dispatch.exceptions import SolverError
from adn_dispatch.grid.case import Case
from adn_dispatch.parallel import Progress, single_threaded
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.scenario import Scenario
from adn_dispatch.scheduling.cutoffs import ambiguity_for_limits
from adn_dispatch.scheduling.infeasibility import infeasible, largest_alpha, require_consistent_units, require_mendable
from adn_dispatch.scheduling.loop.convergence import MAX_ITERATIONS
from adn_dispatch.scheduling.loop.iterate import Iterate
from adn_dispatch.scheduling.loop.linearisation import SuccessiveLinearisation
from adn_dispatch.scheduling.methods.registry import STAGES
from adn_dispatch.scheduling.methods.robust import sampled_range
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.scheduling.tightening import Tightening
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.limits import MonitoredLimits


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
        require_consistent_units(case)
        require_mendable(limits, ambiguity, options.method)
    stage = STAGES[options.method](limits, ambiguity, options)
    scheduler = SuccessiveLinearisation(stage, options.solver, formulation=options.formulation)
    return scheduler, ambiguity, scheduler.run(until_feasible, progress)


def _ambiguity(limits: MonitoredLimits, options: Options) -> Ambiguity:
    if options.method == "robust" and options.range_confidence:
        return sampled_range(limits.case, options.range_confidence)
    return ambiguity_for_limits(limits) if options.cutoffs == "auto" else limits.case.ambiguity(options.cutoffs)
