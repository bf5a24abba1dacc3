"""From a case and its options to a plan, or to the reason why there is none."""

from dataclasses import replace

from adn_dispatch.arrays import Mask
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
from adn_dispatch.scheduling.model.peak import with_peak_limits
from adn_dispatch.scheduling.plan import Options, Plan
from adn_dispatch.scheduling.tightening import Tightening
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.surplus import generators_to_cap

_NEEDED = 1e-3  # a step on weighs this little against a step that needs the unit


def find_plan(case: Case, options: Options, *, search_alpha: bool = True, progress: Progress | None = None) -> Plan:
    """Where there is none, `search_alpha` lets the error name the largest α that has one."""

    def is_feasible(scenario: Scenario) -> bool:
        try:
            return _solve(case.with_scenario(scenario), options, until_feasible=True)[2].feasible
        except SolverError:
            return False

    def solved(case: Case) -> tuple[SuccessiveLinearisation, Ambiguity, Iterate]:
        scheduler, ambiguity, solution = _solve(case, options, progress=progress)
        if not solution.feasible:
            uncertain = options.method != "deterministic" and bool(ambiguity.uncertain.any())
            alpha = largest_alpha(case.scenario, is_feasible) if uncertain and search_alpha else None
            raise infeasible(scheduler.limits, solution.worst, uncertain, alpha)
        return scheduler, ambiguity, solution

    with single_threaded():
        if options.certified:
            Tightening(case, options.method)  # raises where the proof does not cover the net
        scheduler, ambiguity, solution = solved(case)
        notes = solution.notes * (solution.on is not None)
        if solution.on is not None:  # only with these as bounds does a unit that is off give no Q and no reserve
            case = _committed(case, solution.on > 0, options)
            scheduler, ambiguity, solution = solved(case)
        if options.certified:
            solution = Tightening(case, options.method).run(scheduler, solution)
        decisions = solution.set_points, options.method == "deterministic", solution.rule, solution.reserve
        operation = Operation(case, scheduler.limits.flow, *decisions, peak_mw=solution.peak_mw)
        if operation.rule is not None:
            operation = replace(operation, is_capped=generators_to_cap(scheduler.limits, operation))
    if progress:
        progress(MAX_ITERATIONS, MAX_ITERATIONS)
    bounds = solution.bounds if options.method == "robust" else ()
    prices = None if solution.limit_prices is None else solution.limit_prices[:, : len(case.limits)]
    return Plan(
        options, operation, ambiguity, solution.costs.by_item, solution.gap, notes + solution.notes, prices, bounds
    )


def _committed(case: Case, on: Mask, options: Options) -> Case:
    """While its state is open, a gen holds its voltage. So gens are started for the steps that fail without that."""
    commitment = case.units.commitment
    is_gen = case.actuators.table[commitment.actuator] == "gen"
    while (is_gen & ~on).any():
        scheduler, _, solution = _solve(case.committed(on), options, until_feasible=True)
        fails = (solution.worst > scheduler.limits.accepted).any(axis=1, keepdims=True) & (not solution.feasible)
        more = commitment.nearest(1.0 * (on | (fails & is_gen)), _NEEDED)
        if more.sum() <= on.sum():
            break
        on = more
    return case.committed(on)


def _solve(
    case: Case, options: Options, until_feasible: bool = False, progress: Progress | None = None
) -> tuple[SuccessiveLinearisation, Ambiguity, Iterate]:
    limits = MonitoredLimits(with_peak_limits(case))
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
