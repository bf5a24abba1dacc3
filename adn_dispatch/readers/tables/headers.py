"""A name for each column, from a header of one row, of two rows, or of none."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from adn_dispatch.checks import listed
from adn_dispatch.readers.tables.layout import Layout
from adn_dispatch.readers.tables.names import names_times
from adn_dispatch.readers.tables.rows import Row, cell_text


@dataclass(frozen=True)
class Header:
    titles: list[str]  # [column] as the file spells them
    units: list[str]  # [column] what stands between the title and the values

    def at(self, places: list[int]) -> Self:
        return type(self)([self.titles[place] for place in places], [self.units[place] for place in places])

    def wanted_names(self) -> list[str]:
        """Where a title repeats, as an element's does for each of its quantities, the row below tells them apart."""
        uses = Counter(title.lower() for title in self.titles)
        return [
            f"{title} {unit}".strip().lower() if uses[title.lower()] > 1 else title.lower()
            for title, unit in zip(self.titles, self.units, strict=True)
        ]


@dataclass(frozen=True)
class Naming:
    names: list[str]
    faults: dict[str, str]  # of the columns without a name of their own; they count only if such a column is used
    made_up: dict[str, str]  # why a column has a name that is not in the file


def read_header(layout: Layout, known: Collection[str]) -> Header:
    """`known` has the names of the columns that label rows."""
    if layout.header is None:
        return Header([f"column {place + 1}" for place in range(layout.width)], [""] * layout.width)
    titles = _texts([layout.header], layout.width)
    units = _texts(layout.units, layout.width)
    header = Header(_merged(titles, units), units)
    if layout.above:
        upper = _texts(layout.above[-1:], layout.width)
        lacks_times = titles[0] == "" and names_times(upper[0]) and layout.above[-1][0] == layout.header[0] - 1
        both = _stacked(upper, header, known)
        if _repeats(header) and not _repeats(both):
            return both
        if lacks_times:  # the lower row already tells the values apart
            header = Header([upper[0], *header.titles[1:]], units)
    return Header([title or unit for title, unit in zip(header.titles, units, strict=True)], units)


def name_columns(header: Header, places: list[int], source: str, known: Collection[str], over_time: bool) -> Naming:
    """A different name for each column. In a table over time, those that share a name go by their places."""
    wanted = header.wanted_names()
    uses = Counter(wanted)
    names: dict[str, str] = {}  # the wish of each
    faults = {}
    for wish, place in zip(wanted, places, strict=True):
        is_nameless = not wish and bool(names)  # only the first column may lack a name: pandas writes its index so
        is_shared = bool(wish) and uses[wish] > 1
        name = f"{wish} (column {place + 1})" if is_shared and wish not in known else wish
        while name in names or (is_nameless and not name):
            name = f"{name} (column {place + 1})".strip()
        names[name] = wish
        if is_nameless:
            faults[name] = f"{source}: column {place + 1} has values but no name. Name it."
        elif is_shared and not over_time:
            faults[name] = f"{_shared(source, wish, uses[wish])}. Keep one."
    made_up: dict[str, str] = {}
    for wish in (wish for wish in uses if wish and uses[wish] > 1):
        sharing = [name for name in names if names[name] == wish]
        told = f"{_shared(source, wish, len(sharing))}. They are named {listed(map(repr, sharing))}."
        made_up |= dict.fromkeys(sharing, told)
    return Naming(list(names), faults, made_up)


def _shared(source: str, name: str, count: int) -> str:
    return f"{source} has the column {name!r} {count} times (letter case and outer spaces do not count)"


def _texts(rows: list[Row], width: int) -> list[str]:
    """[column] The rows' cells, one below the other."""
    columns = ([row[place] for _, row in rows if place < len(row)] for place in range(width))
    return [" ".join(map(cell_text, column)).strip() for column in columns]


def _merged(upper: list[str], lower: list[str]) -> list[str]:
    """A merged cell has its text only in its first column."""
    filled = list(upper)
    for place in range(1, len(upper)):
        if not upper[place] and lower[place] and (lower[place - 1] or not names_times(filled[place - 1])):
            filled[place] = filled[place - 1]
    return filled


def _stacked(upper: list[str], header: Header, known: Collection[str]) -> Header:
    """The elements as titles, and the header's own as their quantities. Columns of times keep their titles."""
    titles = []
    units = []
    for element, own, title, unit in zip(
        _merged(upper, header.titles), upper, header.titles, header.units, strict=True
    ):
        keeps_title = not element or title.lower() in known or names_times(title)
        titles.append(title if keeps_title else element)
        units.append(f"{own if keeps_title else title} {unit}".strip())
    return Header(titles, units)


def _repeats(header: Header) -> bool:
    named = [name for name in header.wanted_names() if name]
    return len(set(named)) < len(named)
