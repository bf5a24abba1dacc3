"""A table's chosen columns as profiles: as powers, on one day, and scaled."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from adn_dispatch.checks import require_choice, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.readers.tables.cells import column_name
from adn_dispatch.readers.tables.meters import ENERGIES, as_powers, interval_warnings, total_warnings
from adn_dispatch.readers.tables.names import PERCENT, POWER_UNIT
from adn_dispatch.readers.tables.table import Table

LARGEST_FACTOR = 2  # a larger value is more likely in MW, kW or percent


@dataclass(frozen=True, eq=False)
class Values:
    profiles: pd.DataFrame
    table: Table
    unscaled: dict[str, str]  # the column of each profile without a scale
    warnings: list[str]

    def unscaled_warnings(self, factors: Collection[str]) -> list[str]:
        """For those of the profiles `factors` whose unit or size says that they are no factors."""
        found = []
        for name in (name for name in self.unscaled if name in factors):
            column = self.unscaled[name]
            peak = self.profiles[name].abs().max()
            unit = unit_in(self.table.cells.heading(column))
            is_percent = unit is not None and PERCENT.fullmatch(unit)
            if peak > LARGEST_FACTOR or (unit and peak > (1 if is_percent else 0)):
                found.append(
                    f"{self.table.cells.source}: the column {column!r} {f'is in {unit} and ' if unit else ''}reaches "
                    f"{peak:g}, but a profile is taken as a factor on each element's p_mw. Set the option scale to "
                    f"{'0.01' if is_percent else repr('peak')} or another multiplier; 1 keeps the values."
                )
        return found


def read_values(
    whole: Table,
    chosen: Mapping[str, str],
    shapes: Collection[str],
    *,
    date: dt.date | None,
    scale: Any,
    energy: Any,
    allow_gaps: bool,
    peaks: dict[str, float],
) -> Values:
    """`chosen` has the column of each profile. A single `scale` or `energy` is for the `shapes`, which are no prices.

    `peaks` keeps the divisors of `scale = "peak"`, so that related files share them.
    """
    scales = _for_each("scale", scale, whole, chosen, shapes)
    energies = _for_each("energy", energy, whole, chosen, shapes)
    for kind in energies.values():
        require_choice("energy", kind, ENERGIES)
    # Before the day is chosen: its last interval ends at the next day's first reading.
    whole = as_powers(whole, {chosen[name]: kind for name, kind in energies.items()}, allow_gaps)
    columns = list(chosen.values())
    table = whole.on(date).labelled(columns, allow_gaps)
    factors = {name: _factor(value, whole, name, chosen[name], peaks) for name, value in scales.items()}
    numbers = table.numbers(list(dict.fromkeys(columns)), allow_gaps)
    profiles = numbers[columns].set_axis(list(chosen), axis=1) * [factors.get(name, 1.0) for name in chosen]
    as_written = [name for name in shapes if name not in energies]
    warnings = table.warnings + total_warnings(whole, [chosen[name] for name in as_written])
    warnings += interval_warnings(table, [chosen[name] for name in as_written if scales.get(name, "peak") != "peak"])
    return Values(profiles, table, {name: column for name, column in chosen.items() if name not in factors}, warnings)


def unit_in(heading: str) -> str | None:
    unit = PERCENT.search(heading) or POWER_UNIT.search(heading)
    return unit[0] if unit else None


def _for_each(
    option: str, value: Any, table: Table, chosen: Collection[str], shapes: Collection[str]
) -> dict[str, Any]:
    """The option's value for each profile that has one."""
    if not isinstance(value, Mapping):
        return {} if value is None else dict.fromkeys(shapes, value)
    given = {column_name(str(name)): own for name, own in value.items()}
    for name in given:
        if name not in chosen:
            raise InputError(
                f"{option} names {name!r}, which is not read from {table.cells.source}. {did_you_mean(name, chosen)}"
            )
    return given


def _factor(scale: Any, table: Table, name: str, column: str, peaks: dict[str, float]) -> float:
    if not isinstance(scale, str):
        return require_number("scale", scale)
    if scale != "peak":
        raise InputError(f"scale is {scale!r}. Give a number to multiply by, or 'peak'.")
    return 1 / peaks.setdefault(name, table.peak(column) or 1.0)
