"""The profiles and the history that a study names, with only those columns that it needs."""

import datetime as dt
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.problems import warn_of
from adn_dispatch.readers.locations import locate
from adn_dispatch.readers.tables import profiles
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.names import PER_KWH
from adn_dispatch.readers.tables.opening import open_table
from adn_dispatch.readers.tables.table import Table
from adn_dispatch.readers.tables.values import read_values
from adn_dispatch.scenario import MAX_STEPS
from adn_dispatch.studies.schema import BacktestSection, HistoryFile, ProfilesFile, TimeFile


def warn(messages: Iterable[str]) -> None:
    warn_of(list(messages), stacklevel=3)


def price_unit_warnings(table: Table, column: str) -> list[str]:
    if not PER_KWH.search(table.cells.heading(column)):
        return []
    return [
        f"{table.cells.source}: the column {column!r} is per kWh, but prices are taken per MWh. "
        "Set the option scale: 10 for cents, or 1000 for a whole currency unit."
    ]


class TableFiles:
    """Opens each file once. `scale = "peak"` divides a profile by the same value in all of them."""

    def __init__(self, folder: Path, followed: list[str], price_columns: Collection[str]) -> None:
        self.folder, self.followed, self.price_columns = folder, followed, price_columns
        self._opened: dict[str, Table] = {}
        self._peaks: dict[str, float] = {}

    def open(self, file: TimeFile) -> Table:
        options = file.model_dump(include=set(TimeFile.model_fields))
        if (key := json.dumps(options)) not in self._opened:
            self._opened[key] = open_table(locate(options.pop("file"), self.folder), **options)
        return self._opened[key]

    def zone(self, file: TimeFile | None) -> str | None:
        """The zone of a file's clock, which may be known though its times are read without one."""
        instants = None if file is None else self.open(file).times.instants
        return None if instants is None else str(instants.tz)

    def profiles(self, file: ProfilesFile) -> pd.DataFrame:
        table = self.open(file).on(file.date)
        if table.times.is_dated and table.times.labels.nunique() > MAX_STEPS:
            raise InputError(
                f"{table.cells.source} runs from {table.times.labels.min()} to {table.times.labels.max()}, beyond the "
                f"limit of {MAX_STEPS:,} steps. Choose the day with the option date."
            )
        return self._read(file, file.date, self.followed, allow_gaps=False)

    def history(self, file: HistoryFile, day: pd.DataFrame | None) -> pd.DataFrame:
        known = self.followed or [name for name in (() if day is None else day) if name not in self.price_columns]
        return self._read(file, None, known, allow_gaps=True)

    def warn_of_other_clocks(self, read: list[tuple[TimeFile | None, pd.DataFrame]]) -> None:
        """A table without a zone is matched with the others by what its clock shows."""
        dated = [(file, table.index.tz) for file, table in read if file and isinstance(table.index, pd.DatetimeIndex)]
        unzoned = {file.file: self.zone(file) for file, zone in dated if zone is None}
        zones = {self.zone(file) for file, _ in dated} - {None}
        if unzoned and (len(zones) > 1 or ("UTC" in zones and None in unzoned.values())):
            clocks = listed(dict.fromkeys(f"{file.file} ({self.zone(file) or 'no zone'})" for file, _ in dated))
            warn(
                [f"The times of {clocks} are taken to be on one clock. Set the option timezone for {listed(unzoned)}."]
            )

    def _read(self, file: HistoryFile, date: dt.date | None, known: list[str], allow_gaps: bool) -> pd.DataFrame:
        table = self.open(file).on(date)
        factors_of = {name + ending for name in known for ending in ("", "_pload", "_qload")}
        prices = {name: name for name in self.price_columns if name in table.columns}
        told: list[str] = []
        if file.column is not None:
            chosen = {_profile_of(file.column, table, known): table.column(file.column, "column")} | prices
        elif file.columns is not None:
            chosen = prices | profiles.named_columns(table, file.columns)
        else:
            chosen, told = profiles.numeric_columns(table, allow_gaps, {*factors_of, *prices} if known else None)
            if len(known) == len(table.columns) == 1 and table.columns[0] in table.cells.made_up:
                chosen = {known[0]: table.columns[0]}  # the file has no name of its own for it
        shapes = [name for name in chosen if name not in self.price_columns]
        options: dict[str, Any] = {"date": date, "scale": file.scale, "energy": file.energy, "allow_gaps": allow_gaps}
        read = read_values(self.open(file), chosen, shapes, peaks=self._peaks, **options)
        warn(read.warnings + told + read.unscaled_warnings(factors_of))
        for name in read.unscaled.keys() - shapes:
            warn(price_unit_warnings(table, chosen[name]))
        return read.profiles


def _profile_of(column: str, table: Table, known: list[str]) -> str:
    """The profile that a single column stands for."""
    if column_name(column) in known or not known:
        return column_name(column)
    if len(known) > 1:
        raise InputError(
            f"The column {column!r} of {table.cells.source} could be any of the profiles {listed(known)}. "
            f'Say which, as in columns = {{ {known[0]} = "{column}" }}.'
        )
    return known[0]


def known_before(past: pd.DataFrame, start: pd.Timestamp) -> pd.DataFrame:
    """The rows that were known when the horizon began; history without dates is taken to be earlier."""
    if not isinstance(past.index, pd.DatetimeIndex):
        return past
    comparable = (past.index.tz is None) == (start.tz is None)
    earlier = past[past.index < start if comparable else past.index.tz_localize(None) < start.tz_localize(None)]
    if earlier.empty:
        raise InputError(f"The errors' history has no row before {start}. Give earlier history, or a later day.")
    return earlier


def uncovered_days(section: BacktestSection, key: str, table: pd.DataFrame) -> list[str]:
    if not isinstance(table.index, pd.DatetimeIndex):
        return [f"backtest.{key} has no column of dates and times. Add one."]
    first, last = table.index[0].date(), table.index[-1].date()
    if first <= section.start and section.end <= last:
        return []
    return [f"backtest.{key} runs from {first} to {last}. Keep backtest.start and backtest.end within these days."]
