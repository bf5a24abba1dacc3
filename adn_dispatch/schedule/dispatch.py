"""The scheduler's entry point."""

from collections.abc import Sequence
from contextlib import suppress

from adn_dispatch.arrays import Net
from adn_dispatch.exceptions import AdnError, InfeasibleError, SolverError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.live.series import record_series
from adn_dispatch.grid.live.set_points import stale_net_warning
from adn_dispatch.parallel import Progress, check_progress
from adn_dispatch.scenario import Scenario
from adn_dispatch.schedule.schedule import Schedule
from adn_dispatch.scheduling.options import checked_options, unused_options
from adn_dispatch.scheduling.planning import find_plan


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
    phases: int | None = None,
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
        phases: 3 keeps the limits on each phase, and 1 takes the net as balanced. By default 3 where the net is
            unbalanced and has the data for it. If that has no schedule, a balanced one is returned, with a warning.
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
        method, cutoffs, rule, solver, scenarios, range_confidence, certified, formulation, decomposition, phases
    )
    check_progress(progress)

    def prepared(case: Case) -> Case:
        record_series(net, case)
        case.findings.warnings += unused_options(options, case) + stale_net_warning(net)
        return case

    case = prepared(options.read_case(net, scenario))
    case.issue_warnings()
    try:
        return Schedule(find_plan(case, options, progress=progress))
    except (InfeasibleError, SolverError) as error:
        if options.phases or case.network.phases == 1:
            raise
        with suppress(AdnError):  # a call without `phases` that has a balanced schedule keeps getting it
            balanced = prepared(read_case(net, scenario, phases=1))
            balanced.findings.omit(f"The flow is balanced, because phases=3 fails: {' '.join(str(error).split())}")
            plan = find_plan(balanced, options, search_alpha=False, progress=progress)
            balanced.issue_warnings()
            return Schedule(plan)
        raise
