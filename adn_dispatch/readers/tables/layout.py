"""Where the table is among a file's rows: its header, a row of units, and notes above and below."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.names import UNIT, names_ends, names_times
from adn_dispatch.readers.tables.rows import Row, is_value
from adn_dispatch.readers.tables.times import kind_of_time

HEADER_WITHIN = 100  # rows with content
MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class Layout:
    header: Row
    units: list[Row]  # the rows of text right below the header
    body: list[Row]
    above: list[Row]
    below: list[Row]


def find_layout(rows: list[Row], known: Collection[str], source: str, over_time: bool) -> Layout:
    """Data above the header is never passed over. Only a table `over_time` can have units and notes below."""
    if not rows:
        raise InputError(f"{source} is empty. Fill it in, or name another file.")
    times = _first_times(rows) if over_time else None
    header = _header_by_names(rows, known, source) if times is None else _header_above(rows, *times, source)
    first, last = header + 1, len(rows)
    if over_time:
        while first < min(last - 1, header + MOST_HEADER_ROWS) and _is_second_header(rows[first][1], bool(times)):
            first += 1
        while last > first + 1 and _is_note(rows[last - 1][1], times and times[1], len(rows[header][1])):
            last -= 1
    body = [
        row for row in rows[first:last] if row[1] != rows[header][1] or any(map(is_value, row[1]))
    ]  # joined exports
    return Layout(rows[header], rows[header + 1 : first], body, rows[:header], rows[last:])


def _is_time(cell: Any) -> bool:
    return kind_of_time(cell) is not None and not cell.isdigit()


def _at(cells: list[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else ""


def _first_times(rows: list[Row]) -> tuple[int, int] | None:
    """The first row of the values, and the place of their times; None for a table without times."""
    sample = [cells[:50] for _, cells in rows[: 3 * HEADER_WITHIN]]
    firsts = [next((place for place, cell in enumerate(cells) if _is_time(cell)), None) for cells in sample]
    places = Counter(place for place in firsts if place is not None)
    if places.total() <= sum(all(map(is_value, cells)) and not _has_time(cells) for cells in sample):
        return None
    place = places.most_common(1)[0][0]
    for is_timed, run in groupby(range(len(sample)), key=lambda row: _is_time(_at(sample[row], place))):
        positions = list(run)
        # A note such as "From; 2024-01-01" has a time too, but no value beside it.
        if is_timed and any(is_value(cell) and not _is_time(cell) for row in positions for cell in sample[row]):
            return positions[0], place
    return None


def _has_time(cells: list[Any]) -> bool:
    return any(map(_is_time, cells))


def _header_above(rows: list[Row], first: int, place: int, source: str) -> int:
    """The row that names the times; else the nearest row above them that is neither units nor values."""
    width = len(rows[first][1])
    near = range(first - 1, max(first - 1 - MOST_HEADER_ROWS, -1), -1)
    wide = [row for row in near if len(rows[row][1]) >= max(width, 2) and not _has_time(rows[row][1])]
    if not wide:
        if first and len(rows[first - 1][1]) > 1 and not _has_time(rows[first - 1][1]):
            return first - 1  # too short, which the caller says
        raise _no_header(source, width)
    for row in wide:
        name = str(_at(rows[row][1], place))
        is_adjoining = rows[wide[0]][0] - rows[row][0] == wide[0] - row
        # Below a full row of names, a row without one for the times is a second header.
        tops_nameless = row == wide[0] - 1 and name and _at(rows[wide[0]][1], place) == "" and width > 2
        if is_adjoining and not UNIT.fullmatch(name) and (names_times(name) or names_ends(name) or tops_nameless):
            return row
    named = [row for row in wide if not _is_units(rows[row][1]) and not any(map(is_value, rows[row][1]))]
    return (named or wide)[0]


def _is_units(cells: list[Any]) -> bool:
    texts = [str(cell) for cell in cells]
    ends_in_unit = not texts[0] and all(re.search(r"[\])]$", text) for text in texts if text)
    return ends_in_unit or all(UNIT.fullmatch(text) for text in texts if text)


def _is_second_header(cells: list[Any], has_times: bool) -> bool:
    if any(map(is_value, cells)) or _has_time(cells):
        return False
    # Without times, a row of dashes or of text may be a step whose values are missing.
    return has_times or (_is_units(cells) and any(cell not in ("", "-") for cell in cells))


def _is_note(cells: list[Any], time_place: int | None, width: int) -> bool:
    text = next(cell for cell in cells if cell != "")
    if isinstance(text, float) or re.match(r"[-+−.,]?\d", text):
        return time_place is not None and len(cells) == 1 and not _is_time(text) and len(str(text).split()) > 3
    if time_place is not None:
        return not _has_time(cells) or not re.search(r"\d", str(_at(cells, time_place))[:8])
    return not any(map(is_value, cells)) and (len(text.split()) > 1 or len(cells) < width > 1) and len(text) > 4


def _header_by_names(rows: list[Row], known: Collection[str], source: str) -> int:
    """A row with one of the `known` column names is preferred."""
    last_rows = [cells for _, cells in rows[-1000:]]
    widths = Counter(len(cells) for cells in last_rows if any(map(is_value, cells))) or Counter(map(len, last_rows))
    width = max(widths, key=lambda size: (widths[size], size))
    named, wordy, numbered = [], [], []
    for position, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in cells if cell != ""]
        values = sum(map(is_value, filled))
        is_known = any(str(cell).lower() in known for cell in filled)
        wide = len(cells) >= width
        if not values and is_known and (wide or len(filled) > 1):
            named.append(position)
        elif not values and wide and not (position - 1 in wordy and _is_units(cells)):
            wordy.append(position)
        elif values and wide and (is_known or (cells[0] == "" and not position)):
            numbered.append(position)
        elif wide and values == len(filled):
            break
    if named:
        return max(named, key=lambda position: min(len(rows[position][1]), width))
    if len(wordy) > 1 and rows[wordy[-1]][0] == rows[wordy[-2]][0] + 1 and not numbered:
        raise InputError(
            f"{source}: rows {rows[wordy[-2]][0]} and {rows[wordy[-1]][0]} both look like column names. Keep one."
        )
    if not wordy + numbered:
        raise _no_header(source, width)
    return max(wordy + numbered)


def _no_header(source: str, width: int) -> InputError:
    return InputError(
        f"{source} has no row with a name for each of its {width} columns. Put one above the values. "
        "Where numbers have a decimal comma, separate the columns with semicolons."
    )
