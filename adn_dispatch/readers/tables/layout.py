"""Where the table is among a file's rows: its header, a row of units, and notes above and below."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.tables.names import UNIT, names_ends, names_times
from adn_dispatch.readers.tables.rows import Row, cell_text, is_value
from adn_dispatch.readers.tables.times import FEWEST_INTERVALS, kind_of_time

HEADER_WITHIN = 100  # rows with content
MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class Layout:
    header: Row | None
    units: list[Row]  # the rows of text right below the header
    body: list[Row]
    above: list[Row]
    below: list[Row]

    @property
    def width(self) -> int:
        """How many cells a row may have."""
        if self.header is None:
            return max(len(cells) for _, cells in self.body)
        named = max(len(cells) for _, cells in [self.header, *self.units])
        # A day of 25 hours may have more values than the header has times.
        return named + named // 24 if _divides_a_day(self.header[1]) else named


def find_layout(rows: list[Row], known: Collection[str], source: str, over_time: bool) -> Layout:
    """Data above the header is never passed over. Only a table `over_time` can have units and notes below."""
    if not rows:
        raise InputError(f"{source} is empty. Fill it in, or name another file.")
    times = _first_times(rows) if over_time else None
    header = _header_by_names(rows, known, source, over_time) if times is None else _header_above(rows, *times)
    if header is None:
        return _without_header(rows, times, source, over_time)
    first = _start(rows, header, times, known) if over_time else header + 1
    last = _end(rows, first, times, len(rows[header][1])) if over_time else len(rows)
    repeated = [cells for _, cells in rows[header:first] if not any(map(is_value, cells)) or _divides_a_day(cells)]
    body = [row for row in rows[first:last] if row[1] not in repeated]  # joined exports
    return Layout(rows[header], rows[header + 1 : first], body, rows[:header], rows[last:])


def _without_header(rows: list[Row], times: tuple[int, int] | None, source: str, over_time: bool) -> Layout:
    first = times[0] if times else _first_decimals(rows)
    if first is None or not over_time:
        raise InputError(
            f"{source} has no row with a name for each of its {_usual_width(rows)} columns. Put one above the values. "
            "Where numbers have a decimal comma, separate the columns with semicolons."
        )
    last = _end(rows, first, times, len(rows[first][1]))
    return Layout(None, [], rows[first:last], rows[:first], rows[last:])


def _first_decimals(rows: list[Row]) -> int | None:
    """The row below any titles, if decimals show that it has values. Whole numbers could be names."""
    for position, (_, cells) in enumerate(rows):
        if len(cells) > 1 or is_value(cells[0]):
            marks = "[.,]" if len(cells) > 1 else "[.]"  # a lone 1,5 may be two columns
            has_decimals = any(re.search(marks, cell_text(cell)) for cell in cells)
            return position if has_decimals and all(map(is_value, cells)) else None
    return None


def _start(rows: list[Row], header: int, times: tuple[int, int] | None, known: Collection[str]) -> int:
    """Where the values begin, below any further rows of the header."""
    is_counted = str(rows[header][1][0]).lower() in known
    first = header + 1
    while first < min(len(rows) - 1, header + MOST_HEADER_ROWS):
        cells = rows[first][1]
        lacks_label = times is not None or (is_counted and not re.search(r"\d", str(cells[0])))
        if not _is_second_header(cells, lacks_label):
            break
        first += 1
    return first


def _end(rows: list[Row], first: int, times: tuple[int, int] | None, width: int) -> int:
    """Where the notes below the table begin."""
    last = len(rows)
    while last > first + 1 and _is_note(rows[last - 1][1], times and times[1], width):
        last -= 1
    return last


def _divides_a_day(cells: list[Any]) -> bool:
    """Whether the row has a name, and then times of day or the numbers of a day's intervals."""
    if len(cells) <= FEWEST_INTERVALS or is_value(cells[0]) or _is_time(cells[0]):
        return False
    numbers = [re.sub(r"\D", "", cell_text(cell)).lstrip("0") for cell in cells[:50]]
    is_numbered = " ".join(map(str, range(1, 24))) in " ".join(numbers)
    return is_numbered or sum(kind_of_time(cell) == "clock" for cell in cells[:50]) >= 2 * FEWEST_INTERVALS


def _is_time(cell: Any) -> bool:
    return kind_of_time(cell) is not None and not cell.isdigit()


def _at(cells: list[Any], place: int) -> Any:
    return cells[place] if place < len(cells) else ""


def _first_times(rows: list[Row]) -> tuple[int, int] | None:
    """The first row of the values, and the place of their times; None for a table without times."""
    sample = [cells[:1] if _divides_a_day(cells) else cells[:50] for _, cells in rows[: 3 * HEADER_WITHIN]]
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


def _header_above(rows: list[Row], first: int, place: int) -> int | None:
    """The row that names the times; else the nearest row above them that is neither units nor values."""
    width = len(rows[first][1])
    near = range(first - 1, max(first - 1 - MOST_HEADER_ROWS, -1), -1)
    if days := [row for row in near if _divides_a_day(rows[row][1]) and _has_time(rows[row][1])]:
        return days[0]
    wide = [row for row in near if len(rows[row][1]) >= max(width, 2) and not _has_time(rows[row][1])]
    if not wide:
        above = rows[first - 1][1] if first else []
        is_note = len(above) < 2 or (len(above) == 2 and (is_value(above[1]) or _has_time(above)))  # "Meter; 123"
        return None if is_note else first - 1  # too short, which the caller says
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


def _is_second_header(cells: list[Any], lacks_label: bool) -> bool:
    if any(map(is_value, cells)) or _has_time(cells):
        return False
    # Unless it lacks the time or counter of the others, a row of dashes or text may be a step without values.
    return lacks_label or (_is_units(cells) and any(cell not in ("", "-") for cell in cells))


def _is_note(cells: list[Any], time_place: int | None, width: int) -> bool:
    text = next(cell for cell in cells if cell != "")
    if isinstance(text, float) or re.match(r"[-+−.,]?\d", text):
        return time_place is not None and len(cells) == 1 and not _is_time(text) and len(str(text).split()) > 3
    if time_place is not None:
        return not _has_time(cells) or not re.search(r"\d", str(_at(cells, time_place))[:8])
    return not any(map(is_value, cells)) and (len(text.split()) > 1 or len(cells) < width > 1) and len(text) > 4


def _header_by_names(rows: list[Row], known: Collection[str], source: str, over_time: bool) -> int | None:
    """A row with one of the `known` column names is preferred."""
    width = _usual_width(rows)
    named: list[int] = []
    wordy: list[int] = []
    numbered = []
    for position, (_, cells) in enumerate(rows[:HEADER_WITHIN]):
        filled = [cell for cell in cells if cell != ""]
        values = sum(map(is_value, filled))
        is_known = any(str(cell).lower() in known for cell in filled)
        wide = len(cells) >= width
        is_first_day_header = over_time and not named and not wordy and _divides_a_day(cells)
        if is_first_day_header or (not values and is_known and (wide or len(filled) > 1)):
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
        lower = rows[wordy[-1]][1]
        if not over_time or len(set(lower)) == len(lower):  # quantities repeat below their elements
            raise InputError(
                f"{source}: rows {rows[wordy[-2]][0]} and {rows[wordy[-1]][0]} both look like column names. Keep one."
            )
    return max(wordy + numbered, default=None)


def _usual_width(rows: list[Row]) -> int:
    last_rows = [cells for _, cells in rows[-1000:]]
    widths = Counter(len(cells) for cells in last_rows if any(map(is_value, cells))) or Counter(map(len, last_rows))
    return max(widths, key=lambda size: (widths[size], size))
