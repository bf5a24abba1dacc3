"""The scheduler's result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.convex.bound_history import bounds_table
from adn_dispatch.display import Displayed
from adn_dispatch.envelopes.result import Envelopes
from adn_dispatch.exceptions import InputError
from adn_dispatch.files import write_atomically
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.continuation import first_step
from adn_dispatch.grid.results import state_tables
from adn_dispatch.problems import warn_of
from adn_dispatch.scenario import Scenario
from adn_dispatch.schedule.export import rule_table, set_point_table
from adn_dispatch.schedule.plan_file import SCHEDULE_FILE, plan_from_text, plan_to_text
from adn_dispatch.schedule.shadow_prices import price_table
from adn_dispatch.scheduling.plan import Plan


class Schedule(Displayed):
    """The set-points of every step and, for `method="dro"`, the recourse rule. `run_dispatch` makes it.

    A schedule refuses a net that has changed, and names the element and column. Names, geodata, results and new columns
    that nothing reads do not count, nor do the values that `apply` wrote.
    """

    _view = "adn_dispatch.reporting.notebook:schedule_html"

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __repr__(self) -> str:
        return f"<Schedule {self.method}, {self._plan.case.steps} steps, cost {self.cost:,.2f}>"

    @property
    def first_step(self) -> int:
        """The step of the first plan at which it begins: 0, unless `replan` made it."""
        return first_step(self._plan.case)

    @property
    def method(self) -> str:
        """The method that it was made with."""
        return self._plan.options.method

    @property
    def phases(self) -> int:
        """3 if it keeps the limits on each phase, and 1 if it takes the net as balanced."""
        return self._plan.case.network.phases

    @property
    def scenario(self) -> Scenario:
        """A copy of the scenario that it was made for."""
        return replace(self._plan.case.scenario)

    @property
    def cost(self) -> float:
        """The optimised objective: by method, the cost at the forecast, or the expected, worst expected or worst."""
        return float(self.costs.sum())

    @property
    def costs(self) -> pd.Series:
        """`cost` by item.

        The items are `grid`, `losses`, `microturbines`, `storage`, `flexible_loads`, `curtailment`, `shedding`,
        `imbalance` and `peak`. A unit's starts are part of its own item.
        """
        return pd.Series(self._plan.costs, name="cost").rename_axis("item")

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The last lower and upper bound of the robust method's decomposition; None for other methods."""
        return (self.cost - self._plan.gap, self.cost) if self.method == "robust" else None

    @property
    def bounds_by_iteration(self) -> pd.DataFrame:
        """The robust method's `lower` and `upper` bound after each solve of its master problem; else empty.

        They bound the model of one `linearisation` of the AC flow, and `holds_in_ac` says whether the plan that this
        ended with keeps the limits. `optimality_cuts` and `feasibility_cuts` count what Benders decomposition added.
        """
        return bounds_table(self._plan.bounds)

    @property
    def notes(self) -> list[str]:
        """The defaults that stood in for missing input, where the solver fell short, and how tight any cones are."""
        return list(dict.fromkeys([*self._plan.case.findings.notes, *self._plan.notes]))

    @cached_property
    def output(self) -> dict[str, pd.DataFrame]:
        """The AC state at the forecast: tables with a row a step and the net's indices as columns. The keys:

        - `res_bus.vm_pu` and `.va_degree`
        - `res_line`, `res_trafo` and `res_trafo3w.loading_percent`
        - `res_sgen`, `res_load`, `res_storage`, `res_gen` and `res_ext_grid.p_mw` and `.q_mvar`
        - `storage.soc_percent`, at each step's end
        - `sgen.curtailed_mw` and `load.shed_mw`
        - `sgen.on`, `gen.on` and `load.on`, for a table with a committable unit
        - on three phases, also `res_bus_3ph.vm_a_pu`, `res_line_3ph.loading_a_percent` and their kin
        """
        operation = self._plan.operation
        flows = operation.planned
        state = operation.set_points, flows.quantities, flows.voltage
        return state_tables(self._plan.case, *state)

    @property
    def set_points(self) -> pd.DataFrame:
        """What `apply` writes at the forecast: a row for each `step`, `table`, `element` and `quantity`.

        `name` is the element's and `value` the set-point. `min`, `max`, `max_share`, `q_per_p`, `group` and `share`
        join it to `rule_table`. A forecast's `min_error_mw` and `max_error_mw` are the range of errors that the
        schedule was made for. There is a `time` where the profiles have times.
        """
        return set_point_table(self._plan.operation, self._plan.ambiguity)

    @property
    def rule_table(self) -> pd.DataFrame:
        """The rule's curves, a row a point: at `step`, the `action` of a `group` for `error_mw` in `error_group`.

        `table`, `element`, `name` and `quantity` say what acts, and `error_table`, `error_element` and `error_name`
        whose error it answers. `in_range` is false for the points that carry a curve beyond the errors' range. The
        table is empty where there is no rule.
        """
        return rule_table(self._plan.operation)

    @cached_property
    def shadow_prices(self) -> pd.DataFrame:
        """A row for each `table`, `element`, `limit` and `step` that restrains the schedule, by falling `price`.

        The price is the cost saved by relaxing that limit at that step by one of its own units, at the margin. A
        schedule from a file without prices is solved again for them.
        """
        plan = self._plan
        if plan.limit_prices is None:
            from adn_dispatch.scheduling.planning import find_plan

            plan = find_plan(plan.case, plan.options)
        assert plan.limit_prices is not None
        return price_table(plan.case.limits, plan.limit_prices)

    def lower_bound(self, proven: bool = False) -> float:
        """A cost below which no schedule and no recourse, however clever, can bring this method's objective.

        Args:
            proven: Take it from the cone relaxation of the AC flow, so that it rests on no local optimum, no
                linearisation and no solver's accuracy. Otherwise it is as exact as the scheduler's own optimum.

        Returns:
            The bound. `cost` less it is the most that a better schedule could save.

        Raises:
            InputError: With `proven`, the net has a ring, a moving tap, a controller or a voltage-dependent load,
                or the schedule was made with `phases=3`.
        """
        if proven not in (True, False):
            raise InputError(f"proven is {proven!r}. Give True or False.")
        return self._proven_lower_bound if proven else self._lower_bound

    def apply(
        self, net: Net, step: int, error_mw: Mapping[str, Any] | None = None, *, recourse: str | None = None
    ) -> None:
        """Write a step's set-points, outcomes and end-of-step `soc_percent` into `net`, ready for `runpp`.

        A real-time storage's `soc_percent` goes on from the step before, if that was the last one applied to `net`.
        Scheduled taps and shunts are written. `run_control=True` lets the controllers move the automatic taps.

        Args:
            net: The net that was scheduled, or a copy. Its key `adn_dispatch_set_points` records what was written.
            step: Counted from 0.
            error_mw: The outcomes less the forecasts, as `{"sgen": Series, "load": Series}` by element index. Missing
                means 0. An sgen's outcome is held between 0 and `max_p_mw`, with a warning.
            recourse: As in `validate`, but by default "none" for a deterministic schedule.
        """
        self._plan.apply(net, step, error_mw, recourse)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file that also holds the net's tables and the scenario. `load_schedule` reads it.

        Args:
            path: The file, which is replaced atomically.
        """
        write_atomically(path, plan_to_text(self._plan))

    @cached_property
    def _lower_bound(self) -> float:
        if self.method != "dro":
            return self.cost - self._plan.gap  # their recourse is free already
        from adn_dispatch.scheduling.cost_bounds.lower_bound import lower_bound  # only this needs a solver

        return lower_bound(self._plan)

    @cached_property
    def _proven_lower_bound(self) -> float:
        from adn_dispatch.scheduling.cost_bounds.proven_bound import proven_lower_bound

        plan = self._plan
        if plan.options.phases is None and plan.case.network.phases > 1:
            from adn_dispatch.scheduling.planning import find_plan

            warn_of(["The proven bound is that of the balanced net, so it may not hold on three phases."], stacklevel=4)
            plan = find_plan(read_case(plan.case.net, plan.case.scenario, plan.case.start, phases=1), plan.options)
        return proven_lower_bound(plan)


def load_schedule(path: str | os.PathLike[str]) -> Schedule:
    """Read a stored schedule.

    Args:
        path: A file that `Schedule.save` wrote, in this release or an earlier one.

    Returns:
        The schedule, with its scenario.
    """
    return Schedule(plan_from_text(SCHEDULE_FILE.read(path), str(path)))


def plan_of(schedule: Any) -> Plan:
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}. Give what run_dispatch or load_schedule returns.")
    return schedule._plan


def plan_to_check(subject: Any) -> Plan:
    """Of what `validate` and `certify` take."""
    return subject._plan if isinstance(subject, Envelopes) else plan_of(subject)
