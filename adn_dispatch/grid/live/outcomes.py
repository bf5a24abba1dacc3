"""Reading a step's real outcomes: from a controller's `actual`, or from what the net's ConstControls write."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData

from adn_dispatch.arrays import Floats, Net
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.asymmetric import Asymmetric
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.settings import OUTCOME_COLUMNS, gives_outcomes
from adn_dispatch.grid.live.written import Values
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.problems import Problem, as_problem, warn_of
from adn_dispatch.scenario import PROFILE_TABLES, Scenario

Powers = tuple[Floats, Floats]
"""P and Q. NaN stands for an element without an outcome."""


class Actual(NamedTuple):
    powers: Powers  # [step, element]
    asymmetric: Asymmetric


def controllers_of_kind(net: Net, kind: type) -> pd.Series:
    active = net.controller.object[net.controller.in_service.astype(bool)]
    return active[np.array([isinstance(controller, kind) for controller in active], dtype=bool)]


def data_rows(net: Net) -> list[pd.Index]:
    sources = [control.data_source for control in controllers_of_kind(net, ConstControl)]
    return [source.df.index for source in sources if isinstance(source, DFData)]


def observed_cells(net: Net) -> Values:
    """The cells that ConstControls fill. Asking them, unlike watching for changes, also finds a repeated value."""
    indices: dict[tuple[str, str], list[Any]] = {}
    for control in controllers_of_kind(net, ConstControl):
        # Without a data source it writes back what it finds, which is our last set-point.
        if gives_outcomes(control) and control.data_source is not None:
            indices.setdefault((control.element, control.variable), []).extend(np.atleast_1d(control.element_index))
    cells = {
        (table, column): net[table][column][net[table].index.isin(index)] for (table, column), index in indices.items()
    }
    for control in controllers_of_kind(net, DERController):  # it reads a profile too, but writes it only later
        if control.data_source is not None and control.p_profile is not None:
            # Its p_mw may already hold the net's old power again, if it is initialised before the schedule.
            read_mw = getattr(control, "p_series_mw", control.p_mw)
            own = pd.Series(np.asarray(read_mw, float), control.element_index)
            cells[control.element, "p_mw"] = own.combine_first(cells.get((control.element, "p_mw"), own))
    return cells


def observed_powers(case: Case, observed: Values, step: int) -> Powers:
    """P and Q [element] as runpp would take them without us; NaN where nothing was written."""
    for (table, column), values in observed.items():
        if len(bad := values.index[~np.isfinite(pd.to_numeric(values, errors="coerce").to_numpy(float))]):
            raise InputError(
                f"A ConstControl gave {table} {listed(bad)} no finite {column} at step {step}. Check its data source."
            )
    return powers_of_cells(case, observed)


def powers_of_cells(case: Case, cells: Values) -> Powers:
    """P and Q [element] with `scaling`; NaN for an element without a cell."""
    p_mw, q_mvar, scaling = (_by_element(case, cells, column) for column in OUTCOME_COLUMNS)
    only_scaled = np.isnan(p_mw) & ~np.isnan(scaling)
    p_mw = np.where(only_scaled, _nominal(case, "p_mw"), p_mw)
    q_mvar = np.where(only_scaled & np.isnan(q_mvar), _nominal(case, "q_mvar"), q_mvar)
    scaling = np.where(np.isnan(scaling), _nominal(case, "scaling"), scaling)
    return p_mw * scaling, q_mvar * scaling


def checked_actual(case: Case, actual: Any) -> Profiles:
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


def read_actual(case: Case, actual: Profiles) -> Actual:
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
        outcome = case.with_scenario(replace(case.scenario, profiles=profiles, errors=None))
        warn_of(outcome_problems(case, outcome), stacklevel=3)
        return Actual((outcome.elements.p_mw, outcome.elements.q_mvar), outcome.asymmetric)
    for (table, column), frame in actual.items():
        if strangers := [repr(label) for label in frame if label not in case.net[table].index]:
            raise InputError(
                f"actual[{(table, column)}] has the column {listed(strangers)}, which is not an index of net.{table}. "
                "Name each column by its element's index, as an integer."
            )
    steps = [{key: frame.iloc[step] for key, frame in actual.items()} for step in range(case.steps)]
    if overruled := overruled_words(case, steps[0]):
        warnings.warn(f"The schedule sets {overruled}, so actual has no effect there.", AdnWarning, stacklevel=3)
    powers = np.array([[_by_element(case, cells, column) for cells in steps] for column in ("p_mw", "q_mvar")])
    p_mw, q_mvar = powers * _nominal(case, "scaling")
    return Actual((p_mw, q_mvar), case.asymmetric)


def outcome_problems(case: Case, outcome: Case) -> list[Problem]:
    """What the outcome's case warns of beyond the forecast's. It was read as if it were a forecast."""
    news = [as_problem(each) for each in outcome.findings.warnings if each not in case.findings.warnings]
    actuators = case.committed(None).actuators
    if outcome.actuators.labels == actuators.labels:
        other = ~np.isclose([outcome.actuators.low, outcome.actuators.high], [actuators.low, actuators.high])
        for row in np.flatnonzero(other.any(axis=(0, 1)) & (actuators.quantity == "p_mw")):
            unit = f"{actuators.table[row]} {actuators.index[row]}"
            news.append(as_problem(f"{unit}: its availability counts as certain, so that in actual has no effect."))
    return [replace(problem, kind=problem.kind.replace("the forecast", "the outcome")) for problem in news]


def overruled_words(case: Case, cells: Values) -> str:
    """Those of the cells that the schedule sets itself, in words."""
    elements, actuators, words = case.elements, case.actuators, []
    for (table, column), values in cells.items():
        decided = elements.role == "dispatched"
        decided[actuators.element[actuators.quantity == column]] = True
        if len(index := values.index.intersection(elements.index[decided & (elements.table == table)])):
            words.append(f"{column} of {table} {listed(index)}")
    return "; ".join(words)


def with_outcomes(case: Case, step: int, p_mw: Floats, q_mvar: Floats) -> Case:
    """A missing P is the forecast, and a missing Q keeps the forecast's power factor."""
    elements = case.elements
    given, p_steps, q_steps = elements.role != "dispatched", elements.p_mw.copy(), elements.q_mvar.copy()
    p_steps[step] = np.where(given & ~np.isnan(p_mw), p_mw, p_steps[step])
    q_steps[step] += (p_steps[step] - elements.p_mw[step]) * elements.q_per_p[step]
    q_steps[step] = np.where(given & ~np.isnan(q_mvar), q_mvar, q_steps[step])
    # Every element is written, so that none keeps an outcome of an earlier run.
    every = np.ones(len(given), bool)
    return replace(case, elements=replace(elements, p_mw=p_steps, q_mvar=q_steps, follows_profile=every))


def _by_element(case: Case, cells: Values, column: str) -> Floats:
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
