"""A known table, written in a random combination of the shapes that exports have."""

import csv
import io
import random
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

DAYS = {
    "Europe/Berlin": ("2025-03-30", "2025-10-26", "2025-06-14", "2024-12-31", "2045-10-29"),
    "America/Chicago": ("2025-03-09", "2025-11-02", "2025-01-20", "2050-03-13"),
    "Australia/Sydney": ("2025-04-06", "2025-10-05"),
}
DAY_ZERO = pd.Timestamp("1899-12-30")
DATES = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%b %d, %Y")
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p")
NAMES = (("Start", "End", "Date"), ("von", "bis", "Datum"), ("début", "fin", "Date"), ("from", "to", "Day"))


@dataclass
class Export:
    data: bytes
    options: dict
    table: pd.DataFrame


def _time_columns(rng, starts, ends):
    """The columns by name, and whether their dates need the option dayfirst."""
    date, clock, (start, end, day) = rng.choice(DATES), rng.choice(CLOCKS), rng.choice(NAMES)
    stamp, utc = f"{date} {clock}", starts.tz_convert("UTC")
    wall_ends = starts.tz_localize(None) + (ends - starts)
    periods = starts.to_series().groupby(starts.date).cumcount() + 1
    shapes = [
        {"time": starts.strftime(stamp)},
        {start: starts.strftime(stamp), end: ends.strftime(stamp)},
        {start: starts.strftime(stamp), end: wall_ends.strftime(stamp)},
        {day: starts.strftime(date), start: starts.strftime(clock), end: ends.strftime(clock)},
        {day: starts.strftime(date), "Zeit": starts.strftime(clock) + " - " + ends.strftime(clock)},
        {"MTU": starts.strftime(stamp) + " - " + ends.strftime(stamp)},
        {"MTU": starts.strftime(f"{stamp} (%Z)") + " - " + ends.strftime(f"{stamp} (%Z)")},
        {"Time Stamp": starts.strftime(stamp), "Time Zone": starts.strftime("%Z")},
        {"time": starts.strftime(f"{stamp}%z")},
        {"HourUTC": utc.strftime(stamp)},
        {"time (UTC)": utc.strftime("%Y%m%d:%H%M")},
        {rng.choice(["time (UTC–3.5)", "time (GMT-03:30)"]): (utc - pd.Timedelta(hours=3.5)).strftime(stamp)},
        {start: [f"{days:.5f}" for days in (starts.tz_localize(None) - DAY_ZERO) / pd.Timedelta(days=1)]},
        {"HourUTC": utc.strftime(stamp), "HourLocal": starts.strftime(stamp)},
        {"time": utc.strftime(stamp), "local_time": starts.strftime(stamp)},
        {"issued": (utc.floor("D") - pd.Timedelta(hours=12)).strftime(stamp), "target": starts.strftime(stamp)},
        {"Hour Ending": wall_ends.strftime(stamp)},
        {"Interval End": ends.strftime(stamp)},
        {
            day: starts.strftime(date),
            "Period": periods.astype(str).tolist(),
        },
    ]
    return rng.choice(shapes), {"%d/%m/%Y": True, "%m/%d/%Y": False}.get(date)


def _steps(rng):
    """A zone, the length of a step, and the starts of one or two whole days."""
    zone = rng.choice(list(DAYS))
    first = pd.Timestamp(rng.choice(DAYS[zone]))
    step = pd.Timedelta(minutes=rng.choice([15, 30, 60, 60]))
    last = first + pd.Timedelta(days=rng.choice([1, 2]))
    clock = ZoneInfo(zone) if first.year > 2037 else zone
    return zone, step, pd.date_range(first, last, freq=step, tz=clock, inclusive="left", name="time")


def random_export(seed):
    rng = random.Random(seed)
    zone, step, starts = _steps(rng)
    values = np.random.default_rng(seed).integers(-20_000, 2_000_000, (len(starts), 2)) / 100
    table = pd.DataFrame(values, starts, ["load", "süd [mw]"])

    separator = rng.choice(",;\t")
    marks = str.maketrans(".,", ",.") if separator != "," and rng.random() < 0.5 else {}
    number = rng.choice(["{:.2f}", "{:,.2f}"])
    times, dayfirst = _time_columns(rng, starts, starts + step)
    columns = times | {name.title(): [number.format(value).translate(marks) for value in table[name]] for name in table}
    options = {"timezone": zone, "dayfirst": dayfirst}
    if rng.random() < 0.5:
        columns["Area"] = [rng.choice(["", "-", "n/e", "BZN|XX"])] * len(starts)
    if rng.random() < 0.3:
        columns["Unused"] = [rng.choice(["", "-", "N/A", "pending", "7"]) for _ in starts]
        options["columns"] = list(table)
    names = list(columns)
    if rng.random() < 0.4:
        rng.shuffle(names)

    rows = [[columns[name][row] for name in names] for row in range(len(starts))]
    if rng.random() < 0.2:
        rows.reverse()
    if rng.random() < 0.2:
        rows.append([number.format(1234.5).translate(marks) if name.lower() in table else "" for name in names])
    if rng.random() < 0.3:
        rows.insert(0, [rng.choice(["MW", "[kW]", "Leistung (MW)"]) if name.lower() in table else "" for name in names])
    above = rng.choice([[], [["Export, north"], []], [["Created", "2025-01-02 10:11"], ["Area", "XX"]], [["# v1.3"]]])
    below = rng.choice([[], [[], ["Source: an operator, 2025"]], [["Load: power (MW)"], ["(c) 2001-2025"]]])
    text = io.StringIO()
    quoting, line_end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=line_end).writerows(
        [*above, names, *rows, *below]
    )
    return Export(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), options, table)


def _long_rows(rng, readings):
    """A row for each meter and time, sorted by either."""
    rows = [[meter, f"{time:%Y-%m-%d %H:%M}", value] for meter in readings for time, value in readings[meter].items()]
    if rng.random() < 0.5:
        rows = [row for step in range(len(readings)) for row in rows[step :: len(readings)]]
    return [["Meter", "Time", "kWh"], *(rows if rng.random() < 0.7 else rows[::-1])]


def _day_rows(rng, readings, step):
    """A row for each meter and day, with its values packed to the left."""
    times = pd.date_range("2025-01-01", "2025-01-02", freq=step)
    numbers = range(1, pd.Timedelta(hours=25) // step + 1)
    titles = rng.choice([times[:-1].strftime("%H:%M"), times[1:].strftime("%H:%M"), numbers])
    rows = [[meter, day, *part[meter]] for day, part in readings.groupby(readings.index.date) for meter in readings]
    return [["Meter", "Date", *titles], *(rows if rng.random() < 0.7 else rows[::-1])]


def random_meter_export(seed):
    """Known powers, as the energies or the running totals of several meters."""
    rng = random.Random(seed)
    zone, step, starts = _steps(rng)
    used = pd.DataFrame(np.random.default_rng(seed).integers(0, 40, (len(starts), 3)) / 8, starts, ["a", "b", "c"])
    shape = rng.choice(["interval", "total", "days"])
    if shape == "total":
        times = starts.append(starts[-1:] + step)
        rows = _long_rows(rng, used.reindex(times).shift(fill_value=0).cumsum() + rng.choice([0, 5200]))
    else:
        rows = _long_rows(rng, used) if shape == "interval" else _day_rows(rng, used, step)
    text = "\n".join(",".join(map(str, row)) for row in rows)
    options = {"timezone": zone, "names_from": "Meter", "energy": "total" if shape == "total" else "interval"}
    return Export(text.encode(), options, used / (step / pd.Timedelta(hours=1)))
