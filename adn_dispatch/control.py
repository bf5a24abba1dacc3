"""A schedule as a pandapower controller."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, TrafoController
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.grid.set_points import require_same_net, write_set_points
from adn_dispatch.grid.snapshot import require_net
from adn_dispatch.json_encoding import Profiles, decode_profiles, encode_profiles
from adn_dispatch.recourse.outcome import meet
from adn_dispatch.scenario import PROFILE_TABLES, Scenario
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.scheduling.plan_file import plan_from_text, plan_to_text
from adn_dispatch.scheduling.schedule import Schedule, plan_of

FORMAT_VERSION = 1
_OUTCOMES = ("p_mw", "q_mvar", "scaling")
_SET_POINTS = (*_OUTCOMES, "soc_percent", "vm_pu")

Powers = tuple[Floats, Floats]
Cells = dict[tuple[str, str], pd.Series]
"""Values by table and column, and then by element index."""


class DispatchControl(Controller):
    """Drives a net by a schedule inside `run_timeseries`, whose time steps count from 0.

    The outcomes are `actual`, shaped like a scenario's profiles, or else what the net's `ConstControl`s write; an
    element without one follows its forecast. `recourse` is as in `Schedule.apply`.
    """

    def __init__(
        self, net: Net, schedule: Schedule, actual: Profiles | None = None, *, recourse: str | None = None
    ) -> None:
        require_net(net)
        plan = plan_of(schedule)
        recourse = plan.applied_recourse(recourse)
        if actual is not None:
            actual = _checked_actual(plan.case, actual)
            _actual_powers(plan.case, actual)  # for its errors and warnings
        _require_same_net(net, plan.case, {})

        # These attributes are the stored format. They are text where JSON would round a table.
        self.format_version = FORMAT_VERSION
        self.schedule_text = plan_to_text(plan)
        self.actual_text = None if actual is None else json.dumps(encode_profiles(actual))
        self.recourse = recourse
        self.left = _set_points(net)  # as we last saw them: no outcome, and no change to the net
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
        elif numbered and self.actual_text is None and any(labels.isin(rows).all() for rows in _data_rows(net)):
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
            self.written, self.left = True, _set_points(net)

    def is_converged(self, net: Net) -> bool:
        return self.solved

    def control_step(self, net: Net) -> None:
        self.solved = True

    def finalize_step(self, net: Net, time: Any) -> None:
        self.left = _set_points(net)  # other controllers may have acted after us

    def _load(self) -> tuple[Plan, Powers | None]:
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
        if len(ours := _controllers(net, DispatchControl)) > 1:
            raise InputError(f"controller {listed(ours.index)} are each a DispatchControl. Keep one in service.")
        _require_same_net(net, case, self.left)
        observed = _observed(net)
        if actual is None:
            p_mw, q_mvar = _observed_powers(case, observed, step)
            if overruled := _decided(case, observed):
                self._warn(f"The schedule sets {overruled}, so the ConstControl there has no effect.")
        else:
            p_mw, q_mvar = (power[step] for power in actual)
            if observed:
                columns = listed(f"{table}.{column}" for table, column in observed)
                self._warn(f"actual gives the outcomes, so the ConstControls on {columns} have no effect.")

        cap = np.full(len(p_mw), np.inf)
        cap[case.uncertain.element] = case.uncertain.forecast.max_p_mw
        for index in case.elements.index[p_mw > cap + 1e-9]:
            self._warn(f"sgen {index}: the outcome exceeds max_p_mw and is capped there.")
        outcome = _with_outcomes(case, step, np.minimum(p_mw, cap), q_mvar)
        operation, error_mw = meet(plan.operation, outcome)
        values, _ = operation.respond(self.recourse, step, error_mw[step, :, None])
        write_set_points(net, outcome, step, values[:, 0], 0.0, operation.planned_energy_mwh[step])


@lru_cache(maxsize=4)  # not on the controller, whose attributes pandapower stores, copies and compares
def _parsed(schedule_text: str, actual_text: str | None) -> tuple[Plan, Powers | None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AdnWarning)  # told when the controller was made
        plan = plan_from_text(schedule_text, "The schedule of this DispatchControl")
        if actual_text is None:
            return plan, None
        return plan, _actual_powers(plan.case, decode_profiles(json.loads(actual_text)))


def _controllers(net: Net, kind: type) -> pd.Series:
    active = net.controller.object[net.controller.in_service.astype(bool)]
    return active[np.array([isinstance(controller, kind) for controller in active], dtype=bool)]


def _data_rows(net: Net) -> list[pd.Index]:
    sources = [control.data_source for control in _controllers(net, ConstControl)]
    return [source.df.index for source in sources if isinstance(source, DFData)]


def _observed(net: Net) -> Cells:
    """The cells that ConstControls fill. Asking them, unlike watching for changes, also finds a repeated value."""
    indices: dict[tuple[str, str], list[Any]] = {}
    for control in _controllers(net, ConstControl):
        # Without a data source it writes back what it finds, which is our last set-point.
        if control.element in PROFILE_TABLES and control.variable in _OUTCOMES and control.data_source is not None:
            indices.setdefault((control.element, control.variable), []).extend(np.atleast_1d(control.element_index))
    return {
        (table, column): net[table][column][net[table].index.isin(index)] for (table, column), index in indices.items()
    }


def _set_points(net: Net) -> dict[str, dict[str, list[Any]]]:
    return {
        table: {
            column: pd.to_numeric(net[table][column].sort_index(), errors="coerce").fillna(0).tolist()
            for column in _SET_POINTS
            if column in net[table]
        }
        for table in PROFILE_TABLES
    }


def _require_same_net(net: Net, case: Case, left: dict[str, dict[str, list[Any]]]) -> None:
    """Apart from outcomes, set-points that we wrote, and taps that a controller moves."""
    excused = {key: values.index for key, values in _observed(net).items()}
    excused |= {(each.element, "tap_pos"): net[each.element].index for each in _controllers(net, TrafoController)}
    for table, columns in _set_points(net).items():
        index = net[table].index.sort_values()
        for column, values in columns.items():
            if len(past := left.get(table, {}).get(column, [])) == len(index):
                kept = index[np.isclose(values, past, rtol=1e-9, atol=1e-12)]
                excused[table, column] = kept.union(excused.get((table, column), []))
    try:
        require_same_net(net, case, excused)
    except InputError as error:
        hint = "Outcomes come only from actual, or from ConstControls on p_mw, q_mvar or scaling."
        raise InputError(f"{error} {hint}") from None


def _by_element(case: Case, cells: Cells, column: str) -> Floats:
    """[element] NaN where there is no cell."""
    elements = case.elements
    values = np.full(len(elements.index), np.nan)
    for (table, name), series in cells.items():
        if name == column:
            values[elements.table == table] = series.reindex(elements.index[elements.table == table]).to_numpy(float)
    return values


def _nominal(case: Case, column: str) -> Floats:
    tables = [table for table in PROFILE_TABLES if column in case.net[table]]
    return _by_element(case, {(table, column): case.net[table][column] for table in tables}, column)


def _observed_powers(case: Case, observed: Cells, step: int) -> Powers:
    """P and Q [element] as runpp would take them without us; NaN where nothing was written."""
    for (table, column), values in observed.items():
        if len(bad := values.index[~np.isfinite(pd.to_numeric(values, errors="coerce").to_numpy(float))]):
            raise InputError(
                f"A ConstControl gave {table} {listed(bad)} no finite {column} at step {step}. Check its data source."
            )
    p_mw, q_mvar, scaling = (_by_element(case, observed, column) for column in _OUTCOMES)
    only_scaled = np.isnan(p_mw) & ~np.isnan(scaling)
    p_mw = np.where(only_scaled, _nominal(case, "p_mw"), p_mw)
    q_mvar = np.where(only_scaled & np.isnan(q_mvar), _nominal(case, "q_mvar"), q_mvar)
    scaling = np.where(np.isnan(scaling), _nominal(case, "scaling"), scaling)
    return p_mw * scaling, q_mvar * scaling


def _decided(case: Case, cells: Cells) -> str:
    """Those of the cells that the schedule sets itself, in words."""
    elements, actuators, words = case.elements, case.actuators, []
    for (table, column), values in cells.items():
        decided = elements.role == "dispatched"
        decided[actuators.element[actuators.quantity == column]] = True
        if len(index := values.index.intersection(elements.index[decided & (elements.table == table)])):
            words.append(f"{column} of {table} {listed(index)}")
    return "; ".join(words)


def _with_outcomes(case: Case, step: int, p_mw: Floats, q_mvar: Floats) -> Case:
    """A missing P is the forecast, and a missing Q keeps the forecast's power factor."""
    elements = case.elements
    given, p_steps, q_steps = elements.role != "dispatched", elements.p_mw.copy(), elements.q_mvar.copy()
    p_steps[step] = np.where(given & ~np.isnan(p_mw), p_mw, p_steps[step])
    q_steps[step] += (p_steps[step] - elements.p_mw[step]) * elements.q_per_p[step]
    q_steps[step] = np.where(given & ~np.isnan(q_mvar), q_mvar, q_steps[step])
    # Every element is written, so that none keeps an outcome of an earlier run.
    every = np.ones(len(given), bool)
    return replace(case, elements=replace(elements, p_mw=p_steps, q_mvar=q_steps, follows_profile=every))


def _checked_actual(case: Case, actual: Any) -> Profiles:
    """With the schedule's rows."""
    index = case.scenario.price.index

    def rows(frame: Any) -> Any:
        if not isinstance(frame, pd.DataFrame) or not frame.shape[1]:
            return frame
        timed = isinstance(index, pd.DatetimeIndex) and isinstance(frame.index, pd.DatetimeIndex)
        if frame.index.is_unique and index.isin(frame.index).all() and (timed or len(frame) == len(index)):
            return frame.loc[index]
        if timed:
            raise InputError(f"actual does not have one row for each time from {index[0]} to {index[-1]}. Give it.")
        if len(frame) != len(index):
            raise InputError(f"actual has {len(frame)} rows for {len(index)} steps. Give one row a step.")
        return frame.set_axis(index)

    actual = {key: rows(frame) for key, frame in actual.items()} if isinstance(actual, Mapping) else rows(actual)
    try:
        return Scenario(actual, 0, step_hours=case.step_hours).profiles
    except InputError as error:
        raise InputError(*(problem.replace("profiles", "actual", 1) for problem in error.problems)) from error


def _actual_powers(case: Case, actual: Profiles) -> Powers:
    """P and Q [step, element]; NaN where `actual` gives none."""
    forecast = case.scenario.profiles
    if isinstance(actual, pd.DataFrame):
        if not isinstance(forecast, pd.DataFrame):
            raise InputError("actual is a table of factors, but the schedule's profiles are absolute. Give a dict.")
        if unknown := [repr(column) for column in actual if column not in forecast]:
            raise InputError(
                f"actual has the column {listed(unknown)}, which the schedule's profiles lack. "
                f"Use only {listed(map(repr, forecast.columns))}."
            )
        profiles = pd.concat([forecast.drop(columns=actual.columns), actual.set_axis(forecast.index)], axis=1)
        outcome = read_case(case.net, replace(case.scenario, profiles=profiles, errors=None))
        for message in outcome.findings.warnings:
            if message not in case.findings.warnings:
                warnings.warn(message.replace("the forecast", "the outcome"), AdnWarning, stacklevel=3)
        return outcome.elements.p_mw, outcome.elements.q_mvar
    for (table, column), frame in actual.items():
        if strangers := [repr(label) for label in frame if label not in case.net[table].index]:
            raise InputError(
                f"actual[{(table, column)}] has the column {listed(strangers)}, which is not an index of net.{table}. "
                "Name each column by its element's index, as an integer."
            )
    steps = [{key: frame.iloc[step] for key, frame in actual.items()} for step in range(case.steps)]
    if overruled := _decided(case, steps[0]):
        warnings.warn(f"The schedule sets {overruled}, so actual has no effect there.", AdnWarning, stacklevel=3)
    powers = np.array([[_by_element(case, cells, column) for cells in steps] for column in ("p_mw", "q_mvar")])
    p_mw, q_mvar = powers * _nominal(case, "scaling")
    return p_mw, q_mvar
