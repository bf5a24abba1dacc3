"""The day to schedule: forecasts, prices and the model of the forecasts' errors."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.checks import Findings, listed, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.uncertainty.model import ErrorModel

MAX_STEPS = 2_000
COST_FIELDS = ("loss_cost_per_mwh", "imbalance_cost_per_mwh", "peak_cost_per_mw", "peak_so_far_mw")
PROFILE_TABLES = ("load", "sgen", "storage", "gen")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Forecasts and prices over a horizon. It is frozen: vary it with `dataclasses.replace`.

    Args:
        profiles: The forecasts, a row a step. Either a table of factors, from which each element's `profile` column
            chooses, or absolute values as SimBench gives them: `{("load", "p_mw"): frame, ...}`.
        price: Of a MWh from the external grid: a number, or one a step.
        errors: `BetaErrors`, `QuantileErrors` or `HistoricalErrors`. Without them the forecasts are certain.
        step_hours: The length of a step. Needed unless `profiles` has a time index. Give that a time zone on days of 23
            and 25 hours.
        loss_cost_per_mwh: On the network's losses, beside their price as energy.
        imbalance_cost_per_mwh: On the exchange's absolute deviation from its plan.
        export_price: What an exported MWh earns: a number, or one a step. By default `price`.
        peak_cost_per_mw: On the highest import of any step, as far as it passes `peak_so_far_mw`.
        peak_so_far_mw: The highest import of the billing period before the first step.
    """

    profiles: Profiles
    price: Any
    _: KW_ONLY
    errors: ErrorModel | None = None
    step_hours: Any = None
    loss_cost_per_mwh: float = 0
    imbalance_cost_per_mwh: float = 0
    export_price: Any = None
    peak_cost_per_mw: float = 0
    peak_so_far_mw: float = 0

    def __post_init__(self) -> None:
        profiles = _own_copy(self.profiles)
        index = _shared_index(profiles)
        findings = Findings()
        clean: dict[str, Any] = {}
        with findings.collecting():
            clean["profiles"] = _numeric_profiles(profiles)
        with findings.collecting():
            clean["step_hours"] = _step_hours(index, self.step_hours)
        for name in ["price"] + ["export_price"] * (self.export_price is not None):
            with findings.collecting():
                clean[name] = _per_step(name, getattr(self, name), index)
        for name in COST_FIELDS:
            with findings.collecting():
                clean[name] = require_number(name, getattr(self, name), low=0)
        if self.errors is not None and not isinstance(self.errors, ErrorModel):
            findings.problems.append(f"errors is {self.errors!r}. Give BetaErrors(alpha) or HistoricalErrors(...).")
        findings.raise_problems()
        for name, value in clean.items():
            object.__setattr__(self, name, value)


def _own_copy(profiles: Any) -> Profiles:
    if isinstance(profiles, pd.DataFrame):
        return profiles.copy()
    if not isinstance(profiles, Mapping) or not profiles:
        raise InputError('profiles must be a DataFrame of factors, or a dict such as {("load", "p_mw"): frame}.')
    for key, frame in profiles.items():
        known = key in {(table, column) for table in PROFILE_TABLES for column in ("p_mw", "q_mvar")}
        if not known or key == ("gen", "q_mvar") or not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"profiles[{key!r}] is not understood. Each key is (table, 'p_mw' or 'q_mvar') with a table among "
                f"{listed(PROFILE_TABLES)}, and each value a DataFrame whose columns are that table's indices."
            )
    # SimBench gives an empty frame for a table without elements.
    return {key: frame.copy() for key, frame in profiles.items() if frame.shape[1]} or pd.DataFrame()


def _shared_index(profiles: Profiles) -> pd.Index:
    frames = {"": profiles} if isinstance(profiles, pd.DataFrame) else profiles
    (first, index), *others = [(key, frame.index) for key, frame in frames.items()]
    for key, other in others:
        if not other.equals(index):
            raise InputError(f"profiles[{key}] and profiles[{first}] have different rows. Give them the same index.")
    if not 1 <= len(index) <= MAX_STEPS:
        raise InputError(f"profiles has {len(index):,} rows. Give one row a step, from 1 to {MAX_STEPS:,} steps.")
    if index.has_duplicates:
        raise InputError(
            f"profiles repeats the row {listed(index[index.duplicated()])}. Drop the repeat or, where the clocks go "
            "back, give the index a time zone."
        )
    return index


def _numeric_profiles(profiles: Profiles) -> Profiles:
    if isinstance(profiles, pd.DataFrame):
        return _numeric("profiles", profiles)
    return {key: _numeric(f"profiles[{key}]", frame) for key, frame in profiles.items()}


def _numeric(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    if frame.columns.has_duplicates:
        raise InputError(f"{name} repeats the column {listed(frame.columns[frame.columns.duplicated()])}. Keep one.")
    dated = frame.select_dtypes(include=["datetime", "datetimetz", "timedelta"]).columns
    if len(dated):
        raise InputError(f"{name} has times in column {dated[0]!r}. Make it the index: .set_index({dated[0]!r}).")
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    bad = ~np.isfinite(numbers.to_numpy())
    problems = [
        f"{name}, column {frame.columns[column]!r}, has no finite number (NaN, text or a gap) at step "
        f"{listed(np.flatnonzero(bad[:, column]))}. Fill in a value."
        for column in np.flatnonzero(bad.any(axis=0))
    ]
    if problems:
        raise InputError(*problems)
    return numbers


def _step_hours(index: pd.Index, given: Any) -> float:
    if given is not None:
        given = require_number("step_hours", given, low=1 / 3600, high=24)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or len(index) < 2:
        if given is None:
            raise InputError("The step length is unknown. Give step_hours, or index profiles by time.")
        _require_even_labels(index)
        return float(given)
    hours = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(hours=1))
    usual = float(pd.Series(hours).mode().min())
    uneven = np.flatnonzero((hours != usual) | (hours <= 0))
    if len(uneven):
        step = uneven[0]
        raise InputError(
            f"profiles has a gap or is out of order between step {step} ({index[step]}) and step {step + 1} "
            f"({index[step + 1]}). Give evenly spaced rows or, where the clocks change, an index with a time zone."
        )
    if given is not None and not math.isclose(given, usual, rel_tol=1e-6):
        raise InputError(f"step_hours is {given:g}, but the rows of profiles are {usual:g} h apart. Drop step_hours.")
    return usual


def _require_even_labels(index: pd.Index) -> None:
    """Numbers, and times written as text, show a missing row as well as a time index does."""
    if index.inferred_type == "string":
        times = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
        places = (times - times[0]).total_seconds().to_numpy()
    else:
        places = index.to_numpy(float) if pd.api.types.is_numeric_dtype(index) else np.zeros(0)
    gaps = np.diff(places)
    if len(gaps) and np.isfinite(gaps).all():
        usual = np.median(gaps[gaps > 0]) if gaps.max() > 0 else 1
        if len(uneven := np.flatnonzero(np.abs(gaps - usual) > 0.1 * usual)):
            raise InputError(
                f"profiles has a gap or is out of order between rows {index[uneven[0]]} and {index[uneven[0] + 1]}. "
                "Add the missing rows or, if the rows are the steps, use .reset_index(drop=True)."
            )


def _per_step(name: str, value: Any, index: pd.Index) -> pd.Series:
    if np.ndim(value) == 0:
        return pd.Series(require_number(name, value), index=index, name=name)
    if np.ndim(value) != 1 or len(value) != len(index):
        raise InputError(f"{name} has {np.size(value)} values for {len(index)} steps. Give a number, or one a step.")
    if isinstance(value, pd.Series):
        if isinstance(value.index, pd.PeriodIndex) and not isinstance(index, pd.PeriodIndex):
            value = value.to_timestamp()
        if index.nlevels == value.index.nlevels and index.isin(value.index).all():
            value = value.loc[index]
        elif isinstance(value.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
            missing = index[~index.isin(value.index)][0]
            raise InputError(f"{name} has no value for {missing}. Give it the same times as profiles.")
    return _numeric(name, pd.DataFrame({name: list(value)}, index=index))[name]
