"""A schedule at work in pandapower: through `apply` and `runpp`, or through `run_timeseries`."""

import copy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, run_timeseries

import adn_dispatch as adn
from validation.sweep.combined.study import Study
from validation.sweep.limits import UNIT_TABLES, Flow, availability, flow_of, written_power

# pandapower's default of 30 moves is too few for a tap that travels far beside a damped inverter.
FLOW_OPTIONS = {"numba": False, "max_iter": 100}


class NoRest(Exception):
    """pandapower finds no flow, or its controllers do not come to rest."""


@dataclass(frozen=True)
class Step:
    flow: Flow
    power: dict[str, np.ndarray]  # by table, as `apply` wrote it
    soc_percent: np.ndarray


def forecast_rows(schedule: adn.Schedule) -> pd.DataFrame:
    """A row a step. The columns are `value`, `min_error_mw` and `max_error_mw`, each by table and element."""
    rows = schedule.set_points.query("quantity == 'forecast_mw'")
    return rows.pivot(index="step", columns=["table", "element"], values=["value", "min_error_mw", "max_error_mw"])


def hard_days(schedule: adn.Schedule, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Errors [step, element]. The two swings reach surplus and shortage at each step, and move the taps most."""
    rows = forecast_rows(schedule)
    low = rows.min_error_mw
    is_sgen = low.columns.get_level_values("table") == "sgen"
    swing = is_sgen ^ (low.index.to_numpy()[:, None] % 2 == 1)
    ends_or_inside = rng.uniform(-1, 2, low.shape).clip(0, 1)
    places = {"swing": swing, "counter-swing": ~swing, "random": ends_or_inside}
    return {name: low + place * (rows.max_error_mw - low) for name, place in places.items()}


def apply_day(study: Study, net: pp.pandapowerNet, schedule: adn.Schedule, error_mw: pd.DataFrame) -> list[Step]:
    """Changes `net`, which carries the taps' positions and the storage's charge from step to step."""
    steps = []
    for step, errors in error_mw.iterrows():
        schedule.apply(net, step, {table: errors[table] for table in errors.index.unique("table")})
        power = {table: written_power(net, table) for table in UNIT_TABLES}
        with _outages(net, study.profiles, schedule.first_step + step), expecting_rest():
            study.run(net, run_control=True, **FLOW_OPTIONS | study.flow_options)
            steps.append(Step(flow_of(net), power, net.storage.soc_percent.to_numpy(float, copy=True)))
    return steps


def time_series(study: Study, schedule: adn.Schedule, error_mw: pd.DataFrame) -> list[Flow]:
    """The flow in which each step comes to rest under `DispatchControl`."""
    net = copy.deepcopy(study.net)
    outcome_mw = forecast_rows(schedule).value + error_mw
    actual = {}
    for table in outcome_mw.columns.unique("table"):
        actual[table, "p_mw"] = outcome_mw[table].clip(lower=0) / net[table].scaling[outcome_mw[table].columns]
    if study.has_const_outcomes:
        for (table, name), values in actual.items():
            ConstControl(net, table, name, list(values), profile_name=list(values), data_source=DFData(values))
    adn.DispatchControl(net, schedule, None if study.has_const_outcomes else actual)
    flows = []

    def record(net: pp.pandapowerNet, step: int, has_flow: bool, has_rest: bool, *_: Any) -> None:
        flows.append(flow_of(net))

    with expecting_rest():
        options = FLOW_OPTIONS | study.flow_options
        run_timeseries(net, error_mw.index.tolist(), run=study.run, verbose=False, output_writer_fct=record, **options)
    return flows


@contextmanager
def expecting_rest() -> Iterator[None]:
    try:
        yield
    except (ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged) as error:
        raise NoRest(type(error).__name__) from error
    except ValueError as error:  # pandapower raises this where an inverter's area allows no Q at all
        if traceback.extract_tb(error.__traceback__)[-1].name != "q_flexibility":
            raise
        raise NoRest(str(error)) from error


@contextmanager
def _outages(net: pp.pandapowerNet, profiles: pd.DataFrame, step: int) -> Iterator[None]:
    """A unit at availability 0 is out, whatever `apply` wrote. It is put back, as `apply` refuses a changed net."""
    written = {table: net[table].in_service.copy() for table in UNIT_TABLES if "availability" in net[table]}
    for table, in_service in written.items():
        is_up = [availability(unit, profiles)[step] > 0 for _, unit in net[table].iterrows()]
        net[table]["in_service"] = in_service & np.array(is_up, bool)
    yield
    for table, in_service in written.items():
        net[table]["in_service"] = in_service
