"""A meter's energies, for each interval or as a running total, as mean powers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.decimals import as_floats, read_numbers
from adn_dispatch.readers.tables.names import ENERGY_UNIT
from adn_dispatch.readers.tables.resampling import row_ends
from adn_dispatch.readers.tables.stamps import HOUR
from adn_dispatch.readers.tables.table import Table
from adn_dispatch.readers.tables.times import usual_step

ENERGIES = ("interval", "total")
STEP_TOLERANCE = 0.05  # meters are not read to the second
ROLL_OVER_RISE = 2  # times the largest other rise
FEWEST_RISES = 3
LONGEST_RAMP_HOURS = 12  # no load or generation rises for longer


def as_powers(table: Table, energies: Mapping[str, str], allow_gaps: bool) -> Table:
    """The table with these columns divided by each row's hours. A cell that is no number stays, to be told if used."""
    if not energies:
        return table
    rows, starts = _in_order(table)
    hours = (row_ends(starts, HOUR) - starts.asi8) / HOUR.value
    frame = table.cells.frame.copy()
    for column, energy in energies.items():
        values = read_numbers(table.cells, [column], table.decimal, Findings())[column].to_numpy()[rows]
        if energy == "total":
            table, powers = _powers_of_total(table, column, values, rows, starts, allow_gaps)
        else:
            powers = values / hours
        cells = frame[column].to_numpy(copy=True)
        cells[rows] = np.where(np.isinf(values), cells[rows], np.where(np.isnan(powers), "", powers.astype(object)))
        frame[column] = cells
    table = replace(table, cells=replace(table.cells, frame=frame))
    if "total" not in energies.values():
        return table
    # One reading more than there are intervals.
    return table.where(np.arange(len(frame)) != rows[0 if table.times.stamps != "start" else -1])


def total_warnings(table: Table, columns: list[str]) -> list[str]:
    """For the columns that look like a running total, but are read as they stand."""
    order = table.times.index.argsort(kind="stable")
    hours = np.ptp(table.times.labels.asi8) / HOUR.value if table.times.has_times else len(order)
    return [
        f"{table.cells.source}: the column {column!r} keeps rising, as a meter's running total does, but is read as it "
        "stands. If it is one, set the option energy to 'total'."
        for column in columns
        if _is_like_a_total(
            as_floats(table.cells.frame[column], table.decimal.mark)[order],
            bool(ENERGY_UNIT.search(table.cells.heading(column))),
            is_long=hours >= LONGEST_RAMP_HOURS,
        )
    ]


def interval_warnings(table: Table, columns: list[str]) -> list[str]:
    """For the columns of energy that are scaled as if they were powers."""
    step = usual_step(table.times.index) if table.times.has_times else None
    return [
        f"{table.cells.source}: the column {column!r} is in {unit[0]} for steps of {step / HOUR:g} h, but is scaled as "
        "it stands. To scale the mean power, set the option energy to 'interval'."
        for column in columns
        if step not in (None, HOUR) and (unit := ENERGY_UNIT.search(table.cells.heading(column)))
    ]


def _in_order(table: Table) -> tuple[Ints, pd.Index]:
    """The places of the rows that the clocks do not skip, in the order of time, and their starts."""
    times = table.times.labels if table.times.instants is None else table.times.instants
    if times.name == "hour":
        times = pd.to_timedelta(times, unit="h")
    if not isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) or usual_step(times) is None:
        raise InputError(
            f"{table.cells.source} does not show how long its intervals are, which energy needs. "
            "Give times in at least two rows, or drop the option and use scale."
        )
    rows = np.flatnonzero(times.notna())
    rows = rows[times[rows].argsort(kind="stable")]
    return rows, times[rows]


def _powers_of_total(
    table: Table, column: str, totals: Floats, rows: Ints, starts: pd.Index, allow_gaps: bool
) -> tuple[Table, Floats]:
    """The table with what there is to tell, and [row] the mean power between two readings; NaN where it is unknown."""
    cells = table.cells
    if table.merged:
        raise InputError(
            f"{cells.source}: where takes rows of several values of {table.merged[0]!r}, but each has a running total "
            "of its own. Read them apart with the option names_from."
        )
    totals = np.where(np.isinf(totals), np.nan, totals)
    distances = np.diff(starts.asi8)
    follows = (distances > 0) & (distances <= (row_ends(starts, HOUR) - starts.asi8)[:-1] * (1 + STEP_TOLERANCE))
    rises = np.where(follows, np.diff(totals), np.nan)
    rolls_over, rises = _rolled_over(totals, rises)
    is_reset = _resets(rises)
    powers = np.where(is_reset, np.nan, rises) / np.maximum(distances, 1) * HOUR.value
    later = cells.frame.index[rows[1:]]
    is_at_start = table.times.stamps == "start"
    owners = cells.frame.index[rows[:-1]] if is_at_start else later
    warnings = []
    if table.times.stamps is None:
        warnings.append(
            f"{cells.source}: the total in {column!r} is taken as read at the end of each interval. "
            "If it is read at the start, set the option stamps to 'start'."
        )
    if rolls_over.any():
        warnings.append(f"{cells.at(column, later[rolls_over])}: the total rolls over to 0, and is counted on.")
    resets = {
        owner: f"{cells.at(column, [row])}: the total jumps from {before:.12g} to {after:.12g}, as if the meter was "
        "reset, so the energy between them is unknown."
        for owner, row, before, after in zip(
            owners[is_reset], later[is_reset], totals[:-1][is_reset], totals[1:][is_reset], strict=True
        )
    }
    if allow_gaps and resets:
        warnings.append(f"{next(iter(resets.values()))} Such intervals are gaps, {len(resets)} in all.")
    unread = f"{cells.source}, column {column!r}: the total at one end of the interval in row {{}} is missing."
    reasons = {owner: unread.replace("{}", str(owner)) for owner in owners[np.isnan(powers)]} | resets
    gaps = table.gaps | {column: {row: f"{why} Correct it, or choose another day." for row, why in reasons.items()}}
    table = replace(table, warnings=table.warnings + warnings, gaps=gaps)
    return table, np.r_[powers, np.nan] if is_at_start else np.r_[np.nan, powers]


def _rolled_over(totals: Floats, rises: Floats) -> tuple[Mask, Floats]:
    """Where the display ran out of digits, as from 99999.8 to 0.3, and the rises with that made good."""
    capacity = 10 ** np.floor(np.log10(np.maximum(totals[:-1], 1)) + 1)
    largest = np.nanmax(rises, initial=0)
    is_nearly_full = totals[:-1] >= 0.99 * capacity
    rolls_over = (rises < 0) & is_nearly_full & (rises + capacity <= ROLL_OVER_RISE * largest) & (totals[1:] > 0)
    return rolls_over, np.where(rolls_over, rises + capacity, rises)


def _resets(rises: Floats) -> Mask:
    """The falls, and each leap back: a logger writes 0 while it cannot read the meter."""
    falls = rises < 0
    last_fall = pd.Series(np.where(falls, -rises, np.nan)).ffill().to_numpy()
    leaps = rises >= last_fall
    is_first_leap = pd.Series(leaps).groupby(np.cumsum(falls)).cumsum().to_numpy() == 1
    return falls | (leaps & is_first_leap)


def _is_like_a_total(values: Floats, is_energy: bool, is_long: bool) -> bool:
    """It falls only seldom and far, as at a reset. Without a unit of energy, it must be no mere ramp or count."""
    values = values[np.isfinite(values)]
    changes = np.diff(values)
    rises = np.count_nonzero(changes > 0)
    falls = changes < 0
    if rises < FEWEST_RISES or falls.sum() > rises / 8 or (values[1:][falls] > values[:-1][falls] / 10).any():
        return False
    is_count = np.allclose(changes[~falls], changes[0]) and values[0] <= 1.5 * changes[0]
    return is_energy or (is_long and values.max() > 2 and not is_count)
