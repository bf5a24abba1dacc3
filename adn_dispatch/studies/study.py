"""A study file as a net, a scenario and the options to run them with."""

import datetime as dt
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.elements import is_followed
from adn_dispatch.grid.units import followed_profiles
from adn_dispatch.readers.locations import bundled_studies
from adn_dispatch.readers.nets.simbench import day_of, yesterday_as_forecast
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.scenario import COST_FIELDS, Scenario
from adn_dispatch.studies.controllers import add_controllers
from adn_dispatch.studies.edits import apply_edits
from adn_dispatch.studies.net import named_net, own_day
from adn_dispatch.studies.parsing import read_study_file
from adn_dispatch.studies.prices import Steps, backtest_price, horizon_price, price_columns
from adn_dispatch.studies.quantiles import quantile_columns, quantile_tables
from adn_dispatch.studies.schema import (
    BacktestSection,
    DispatchOptions,
    ErrorsSection,
    HistoryFile,
    StudyFile,
    ValidationOptions,
)
from adn_dispatch.studies.tables import TableFiles, known_before, uncovered_days
from adn_dispatch.studies.units import create_units
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.uncertainty.model import ErrorModel
from adn_dispatch.uncertainty.quantiles import QuantileErrors

PRICES = ("price", "export_price")


@dataclass(frozen=True, eq=False)
class BacktestSettings:
    """The days from `start` to `end`, both included. The tables also hold the earlier days to learn from."""

    forecast: pd.DataFrame  # shaped like a scenario's profiles, indexed by time
    actual: pd.DataFrame
    start: dt.date
    end: dt.date
    price: pd.Series  # per MWh, for each row of `forecast` from `start` to `end`
    export_price: pd.Series | None
    intraday: pd.DataFrame | None = None  # newer forecasts, for the re-plans
    replan_steps: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    net: pp.pandapowerNet
    scenario: Scenario
    dispatch: DispatchOptions
    validation: ValidationOptions
    backtest: BacktestSettings | None
    states_correlation: bool = False  # even one of 0
    fairness: str = "proportional"


def load_study(name_or_path: str | os.PathLike[str]) -> tuple[pp.pandapowerNet, Scenario]:
    """Read a study's net and scenario.

    Args:
        name_or_path: A bundled study (such as `"ieee33"` or `"mv_oberrhein"`), or the path of a TOML study file.

    Returns:
        The net, with the study's edits and units, and the scenario.

    Raises:
        InputError: A key or a file of the study is wrong. Its `problems` lists each fault.
    """
    study = read_study(name_or_path)
    return study.net, study.scenario


def read_study(name_or_path: str | os.PathLike[str]) -> Study:
    path = _study_path(name_or_path)
    return _Reader(read_study_file(path), path).study()


def _study_path(name_or_path: Any) -> Path:
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"The study is a {type(name_or_path).__name__}. Give a bundled name or a TOML file's path.")
    bundled, path = bundled_studies(), Path(name_or_path)
    if os.fspath(name_or_path) in bundled:
        return bundled[path.name]
    if path.suffix.lower() in (".json", ".xlsx", ".m", ".dss"):
        raise InputError(f"{path} is not a study, which is a TOML file. For a net, write one: adn-dispatch init {path}")
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for some names)
        raise InputError(f"There is no study {str(path)!r}. Give a TOML file's path, or one of {listed(bundled)}.")
    return path


class _Reader:
    """Reads each part that does not depend on a failed one, so that all problems are told at once."""

    def __init__(self, keys: StudyFile, path: Path) -> None:
        self.keys, self.path, self.folder = keys, path, path.parent
        self.findings = Findings()
        self.year: pd.DataFrame | None = None  # a SimBench net's own profiles
        self.histories: dict[str, pd.DataFrame | None] = {}
        sections = [section for section in (keys.scenario, keys.backtest) if section]
        self.price_columns = price_columns(*(getattr(section, key) for section in sections for key in PRICES))
        self.net = self._net()
        followed = [] if self.net is None else sorted(set(map(column_name, followed_profiles(self.net))))
        self.files = TableFiles(self.folder, followed, self.price_columns)

    def study(self) -> Study:
        keys = self.keys
        table = self._attempt(self._profiles)
        scenario: Any = None if table is None else self._attempt(self._scenario, table)
        errors = self._attempt(self._errors, keys.errors, table) if keys.errors else None
        backtest = self._attempt(self._backtest, keys.backtest, table) if keys.backtest else None
        self.findings.raise_problems()
        name = keys.name or self.path.stem
        stated = keys.errors is not None and keys.errors.correlation is not None
        options = keys.dispatch, keys.validation, backtest, stated, keys.envelopes.fairness
        return Study(name, self.net, replace(scenario, errors=errors), *options)

    def _attempt(self, read: Any, *arguments: Any) -> Any:
        """What `read` returns, or None with its problems noted."""
        try:
            return read(*arguments)
        except InputError as error:
            self.findings.problems += [f"{self.path.name}: {problem}" for problem in error.problems]
            return None

    def _net(self) -> pp.pandapowerNet:
        section = self.keys.net
        net, year = self._attempt(named_net, section, self.folder) or (None, None)
        if net is not None:
            if section.drop_costs:
                net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0].copy(), net.pwl_cost.iloc[:0].copy()
            self._attempt(apply_edits, net, section.edit)
        if self.keys.units:
            self._attempt(create_units, net, self.keys.units, self.folder)
        if net is not None and not self.findings.problems:
            self._attempt(add_controllers, net, section.controller)
        if year is not None:
            self.year = year.loc[:, is_followed(year, followed_profiles(net))]
        return net

    def _profiles(self) -> pd.DataFrame | None:
        if self.keys.scenario.profiles is not None:
            return self.files.profiles(self.keys.scenario.profiles)
        if self.keys.net.file is not None and self.net is not None:
            return own_day(self.net, self.keys.scenario.step_hours)
        return None if self.year is None or self.keys.net.date is None else day_of(self.year, self.keys.net.date)

    def _without_prices(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(columns=self.price_columns, errors="ignore")

    def _scenario(self, table: pd.DataFrame) -> Scenario:
        section, findings = self.keys.scenario, Findings()
        steps = Steps(
            table.index, "scenario.profiles", section.profiles, self.files.zone(section.profiles), section.step_hours
        )
        prices: dict[str, Any] = {"price": 0}
        for key in PRICES:
            with findings.collecting():
                prices[key] = horizon_price(f"scenario.{key}", getattr(section, key), table, steps, self.files)
        with findings.collecting():
            scenario = Scenario(
                self._without_prices(table).drop(columns=quantile_columns(self.keys.errors), errors="ignore"),
                **prices,
                step_hours=section.step_hours,
                **{name: getattr(section, name) for name in COST_FIELDS},
            )
        findings.raise_problems()
        if table.index.name == "hour" and len(table) > 1:
            spacing = table.index[1] - table.index[0]
            if abs(spacing / scenario.step_hours - 1) > 0.05:
                self._warn(
                    f"step_hours is {scenario.step_hours:g} and applies, but the profiles' hours rise by {spacing:g}."
                )
        return scenario

    def _errors(self, section: ErrorsSection, table: pd.DataFrame | None) -> ErrorModel | None:
        arguments = section.model_dump(exclude_none=True, exclude={"model", "forecast", "actual"})
        if section.model == "beta":
            return BetaErrors(**arguments)
        if section.model == "quantiles":
            if table is None:
                return None
            tables_by_level = quantile_tables(arguments.pop("quantiles"), table, self.keys.scenario.profiles)
            return QuantileErrors(tables_by_level, **arguments)
        from adn_dispatch.uncertainty.history.errors import HistoricalErrors

        tables = self._history(section.forecast, section.actual, table)
        if tables is None or table is None:
            return None
        forecast, actual = (self._without_prices(past) for past in tables)
        if isinstance(table.index, pd.DatetimeIndex):
            earlier = known_before(forecast, table.index[0]), known_before(actual, table.index[0])
            if section.actual is not None and len(earlier[1]) < len(actual):
                self._warn(
                    f"the errors are learnt only from the rows of {section.actual.file} before {table.index[0]}."
                )
            forecast, actual = earlier
        return HistoricalErrors(forecast, actual, **arguments)

    def _history(
        self, forecast: HistoryFile | None, actual: HistoryFile | None, day: pd.DataFrame | None
    ) -> tuple[pd.DataFrame, ...] | None:
        """Past forecasts and outcomes, or None where they could not be read."""
        if forecast is None or actual is None:
            return None if self.year is None else yesterday_as_forecast(self.year)
        for file in (forecast, actual):
            if repr(file) not in self.histories:
                self.histories[repr(file)] = self._attempt(self.files.history, file, day)
        tables = self.histories[repr(forecast)], self.histories[repr(actual)]
        if any(table is None for table in tables):
            return None
        if day is not None:
            self.files.warn_of_other_clocks(
                [(self.keys.scenario.profiles, day), (forecast, tables[0]), (actual, tables[1])]
            )
        return tables

    def _backtest(self, section: BacktestSection, table: pd.DataFrame | None) -> BacktestSettings | None:
        if section.end < section.start:
            raise InputError(f"backtest.end ({section.end}) is before backtest.start ({section.start}). Swap them.")
        tables = self._history(section.forecast, section.actual, table)
        if tables is None or table is None:
            return None
        forecast, actual = tables
        if problems := uncovered_days(section, "forecast", forecast) + uncovered_days(section, "actual", actual):
            raise InputError(*problems)
        days = forecast.loc[section.start.isoformat() : section.end.isoformat()]
        steps = Steps(days.index, "backtest.forecast", section.forecast, self.files.zone(section.forecast))
        prices = {}
        for key in PRICES:
            name, owner = ("scenario", self.keys.scenario) if getattr(section, key) is None else ("backtest", section)
            prices[key] = self._attempt(
                backtest_price, f"{name}.{key}", getattr(owner, key), days, table, steps, self.files
            )
        forecast, actual = self._without_prices(forecast), self._without_prices(actual)
        newer = self._history(section.intraday, section.intraday, table) if section.intraday else None
        intraday = None if newer is None else self._without_prices(newer[0])
        replanning: dict[str, Any] = {"intraday": intraday, "replan_steps": section.replan_steps}
        return BacktestSettings(forecast, actual, section.start, section.end, **prices, **replanning)

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.path}: {message}", AdnWarning, stacklevel=2)
