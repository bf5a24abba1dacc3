"""The scheduler's result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.checks import require_integer
from adn_dispatch.exceptions import InputError
from adn_dispatch.files import write_atomically
from adn_dispatch.grid.errors import errors_as_array
from adn_dispatch.grid.results import state_tables
from adn_dispatch.grid.set_points import driven_cells, require_same_net, was_written, write_set_points
from adn_dispatch.scenario import Scenario
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.scheduling.plan_file import plan_from_text, plan_to_text


class Schedule:
    """First-stage set-points for every step and, for `method="dro"`, the recourse rule. `run_dispatch` makes it."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __repr__(self) -> str:
        return f"<Schedule {self.method}, {self._plan.case.steps} steps, cost {self.cost:,.2f}>"

    @property
    def method(self) -> str:
        return self._plan.options.method

    @property
    def scenario(self) -> Scenario:
        return replace(self._plan.case.scenario)

    @property
    def cost(self) -> float:
        """The optimised objective: by method, the cost at the forecast, or the expected, worst expected or worst."""
        return float(self.costs.sum())

    @property
    def costs(self) -> pd.Series:
        """`cost` by item."""
        return pd.Series(self._plan.costs, name="cost").rename_axis("item")

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The last lower and upper bound of the robust method's decomposition; None for other methods."""
        return (self.cost - self._plan.gap, self.cost) if self.method == "robust" else None

    @property
    def notes(self) -> list[str]:
        """The defaults that stood in for missing input, such as limits."""
        return list(dict.fromkeys(self._plan.case.findings.notes))

    @cached_property
    def output(self) -> dict[str, pd.DataFrame]:
        """The AC state at the forecast, keyed like "res_bus.vm_pu". Rows are steps, columns the net's indices."""
        operation = self._plan.operation
        flows = operation.planned
        state = operation.set_points, flows.quantities, flows.voltage
        return state_tables(self._plan.case, *state)

    def lower_bound(self) -> float:
        """A cost below which no recourse, however clever, can bring this method's objective."""
        return self._lower_bound

    def apply(
        self, net: Net, step: int, error_mw: Mapping[str, Any] | None = None, *, recourse: str | None = None
    ) -> None:
        """Write a step's set-points and outcomes into `net`, ready for `runpp`.

        `error_mw` is {"sgen": Series, "load": Series}: outcome less forecast, by element index; missing means 0.
        `recourse` is as in `validate`, except that a deterministic schedule takes none by default.
        """
        case, operation = self._plan.case, self._plan.operation
        require_same_net(net, case, driven_cells(case) if was_written(net) else {})
        step = require_integer("step", step, 0, case.steps - 1)
        recourse = self._plan.applied_recourse(recourse)
        error = errors_as_array(case, step, error_mw)
        values, _ = operation.respond(recourse, step, error[:, None])
        write_set_points(net, case, step, values[:, 0], error, operation.planned_energy_mwh[step])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file that also holds the net's tables and the scenario. `load_schedule` reads it."""
        write_atomically(path, plan_to_text(self._plan))

    @cached_property
    def _lower_bound(self) -> float:
        if self.method != "dro":
            return self.cost - self._plan.gap  # their recourse is free already
        from adn_dispatch.scheduling.methods.bound import lower_bound  # only this needs cvxpy

        return lower_bound(self._plan)


def load_schedule(path: str | os.PathLike[str]) -> Schedule:
    """Read a file that `Schedule.save` wrote, in this release or an earlier one."""
    try:
        text = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a file that Schedule.save wrote.") from error
    return Schedule(plan_from_text(text, str(path)))


def plan_of(schedule: Any) -> Plan:
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is a {type(schedule).__name__}. Give what run_dispatch or load_schedule returns.")
    return schedule._plan
