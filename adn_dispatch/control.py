"""A schedule as a pandapower controller."""

import json
import warnings
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from adn_dispatch.arrays import Net
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.live import outcomes
from adn_dispatch.grid.live.controllers import automatic_tap_pos
from adn_dispatch.grid.live.outcomes import Actual, Powers
from adn_dispatch.grid.live.set_points import record_other_controllers, write_set_points
from adn_dispatch.grid.live.snapshot import Cells
from adn_dispatch.grid.live.user_net import require_operable_net
from adn_dispatch.grid.live.written import Written, still_held
from adn_dispatch.grid.support import require_net
from adn_dispatch.json_encoding import Profiles, decode_profiles, encode_profiles
from adn_dispatch.recourse.outcome import meet
from adn_dispatch.schedule.plan_file import plan_from_text, plan_to_text
from adn_dispatch.schedule.schedule import Schedule, plan_of
from adn_dispatch.scheduling.plan import Plan

FORMAT_VERSION = 1


class DispatchControl(Controller):
    """Drives a net by a schedule inside `run_timeseries`, whose time steps count from 0.

    Args:
        net: The net that was scheduled. The controller adds itself to it.
        schedule: What `run_dispatch` or `load_schedule` returned.
        actual: The outcomes, shaped like a scenario's profiles. By default they are what the net's `ConstControl`s
            write. An element without one follows its forecast.
        recourse: As in `Schedule.apply`.
    """

    def __init__(
        self, net: Net, schedule: Schedule, actual: Profiles | None = None, *, recourse: str | None = None
    ) -> None:
        require_net(net)
        plan = plan_of(schedule)
        recourse = plan.applied_recourse(recourse)
        if actual is not None:
            actual = outcomes.checked_actual(plan.case, actual)
            outcomes.read_actual(plan.case, actual)  # for its errors and warnings
        _require_operable_net(net, plan.case)
        record_other_controllers(net, plan.case)

        # These attributes are the stored format. They are text where JSON would round a table.
        self.format_version = FORMAT_VERSION
        self.schedule_text = plan_to_text(plan)
        self.actual_text = None if actual is None else json.dumps(encode_profiles(actual))
        self.recourse = recourse
        self.told: list[str] = []
        self.step: int | None = None
        self.written = self.solved = False
        # ConstControl's level, so that both share one power flow. A recycled flow would miss our set-points.
        super().__init__(net, level=-1, order=0, recycle=False, initial_run=False)

    @property
    def data_source(self) -> DFData:
        """`run_timeseries` asks its first controller for this where it is given no time steps."""
        return DFData(pd.DataFrame(index=range(self._load()[0].case.steps)))

    def time_step(self, net: Net, time: Any) -> None:
        labels = self._load()[0].case.scenario.price.index
        numbered = pd.api.types.is_integer_dtype(labels) and labels[0] != 0
        if numbered and labels.min() >= len(labels) and time in labels:  # rows of a longer table, as SimBench's
            time = labels.get_loc(time)
        elif numbered and self.actual_text is None and any(labels.isin(rows).all() for rows in outcomes.data_rows(net)):
            self._warn(
                f"Time steps count from 0, so the ConstControls read their first rows, not the scenario's "
                f"{labels[0]} to {labels[-1]}. Cut their data to these rows, and number them from 0."
            )
        if not isinstance(time, Integral) or not 0 <= int(time) < len(labels):
            raise InputError(f"Time step {time} is outside the schedule. Give time_steps from 0 to {len(labels) - 1}.")
        self.step, self.written = int(time), False

    def initialize_control(self, net: Net) -> None:
        """pandapower calls this after every controller's `time_step`, and before any power flow."""
        if self.step is None:
            raise InputError("DispatchControl has no time step. Use run_timeseries, or Schedule.apply for one step.")
        self.solved = False
        if not self.written:  # a second look would take our own set-points for outcomes
            self._write(net, self.step)
            self.written = True

    def is_converged(self, net: Net) -> bool:
        return self.solved

    def control_step(self, net: Net) -> None:
        self.solved = True

    def finalize_step(self, net: Net, time: Any) -> None:
        record_other_controllers(net, self._load()[0].case)  # they may have acted after us

    def _load(self) -> tuple[Plan, Actual | None]:
        if self.format_version != FORMAT_VERSION:
            raise InputError(
                f"This DispatchControl has format version {self.format_version!r}; this release reads version "
                f"{FORMAT_VERSION}. Upgrade adn_dispatch."
            )
        return _parsed(self.schedule_text, self.actual_text)

    def _warn(self, message: str) -> None:
        if message not in self.told:
            self.told.append(message)
            warnings.warn(message, AdnWarning, stacklevel=4)

    def _write(self, net: Net, step: int) -> None:
        plan, actual = self._load()
        case = plan.case
        if len(ours := outcomes.controllers_of_kind(net, DispatchControl)) > 1:
            raise InputError(f"controller {listed(ours.index)} are each a DispatchControl. Keep one in service.")
        if "left" in vars(self):
            _move_into_record(net, self.__dict__.pop("left"))
        for message in _require_operable_net(net, case, still_held(net, Written.of(net).by_others)):
            self._warn(message)
        outcome = outcomes.with_outcomes(case, step, *self._outcomes(net, case, actual, step))
        if actual is not None:
            outcome = replace(outcome, asymmetric=actual.asymmetric)
        operation, error_mw = meet(plan.operation, outcome)
        tap_pos = automatic_tap_pos(net, case)[:, None]
        values, flows = operation.respond(self.recourse, step, error_mw[step, :, None], tap_pos)
        write_set_points(net, outcome, step, values[:, 0], 0.0, operation.set_points, flows.quantities[:, 0])

    def _outcomes(self, net: Net, case: Case, actual: Actual | None, step: int) -> Powers:
        """P and Q [element], with a warning for what is overruled or capped."""
        observed = outcomes.observed_cells(net)
        if actual is None:
            p_mw, q_mvar = outcomes.observed_powers(case, observed, step)
            if overruled := outcomes.overruled_words(case, observed):
                self._warn(f"The schedule sets {overruled}, so the ConstControl there has no effect.")
        else:
            p_mw, q_mvar = (power[step] for power in actual.powers)
            if observed:
                columns = listed(f"{table}.{column}" for table, column in observed)
                self._warn(f"actual gives the outcomes, so the ConstControls on {columns} have no effect.")

        cap = np.full(len(p_mw), np.inf)
        cap[case.uncertain.element] = case.uncertain.forecast.max_p_mw
        for index in case.elements.index[p_mw > cap + 1e-9]:
            self._warn(f"sgen {index}: the outcome exceeds max_p_mw and is capped there.")
        return np.minimum(p_mw, cap), q_mvar


@lru_cache(maxsize=4)  # not on the controller, whose attributes pandapower stores, copies and compares
def _parsed(schedule_text: str, actual_text: str | None) -> tuple[Plan, Actual | None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdnWarning)  # told when the controller was made
        plan = plan_from_text(schedule_text, "The schedule of this DispatchControl")
        if actual_text is None:
            return plan, None
        return plan, outcomes.read_actual(plan.case, decode_profiles(json.loads(actual_text)))


def _require_operable_net(net: Net, case: Case, *excused: Cells) -> list[str]:
    """Outcomes are no change either. Returns the warnings."""
    observed = {key: values.index for key, values in outcomes.observed_cells(net).items()}
    try:
        return require_operable_net(net, case, observed, *excused)
    except InputError as error:
        hint = "Outcomes come only from actual, or from ConstControls on p_mw, q_mvar or scaling."
        raise InputError(f"{error} {hint}") from None


def _move_into_record(net: Net, left: dict[str, dict[str, list[float]]]) -> None:
    """A stored controller may carry `left`: each column's values, in the order of the indices, as it last saw them."""
    written = Written.of(net)
    for table, columns in left.items():
        index = net[table].index.sort_values()
        for column, values in columns.items():
            if len(values) == len(index):
                written.by_others[table, column] = pd.Series(values, index, dtype=float)
    written.keep_in(net)
