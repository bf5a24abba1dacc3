"""A seeded fuzzer of the readers. A long run: python -m tests.readers.fuzz SECONDS [FIRST_SEED]"""

import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from functools import cache
from pathlib import Path

from openpyxl import Workbook

from adn_dispatch import AdnWarning, InputError, read_profiles
from adn_dispatch.readers.nets.matlab import read_struct
from adn_dispatch.readers.nets.matpower import read_case_file
from tests.readers.test_export_shapes import CLOCK_CHANGES, HOURLY, SETTLED, lines, numbered
from tests.readers.test_meters import HOURS, day_rows, export
from tests.readers.test_read_profiles import SAME
from tests.readers.test_spreadsheets import TWO_ROWS

CASE = (Path(__file__).parents[1] / "formats" / "study_v1" / "feeder.m").read_text(encoding="utf-8")
TABLES = [
    *(lines(text) for text, *_ in [*HOURLY.values(), *SETTLED.values()]),
    *(numbered(header, stamps) for header, stamps, *_ in CLOCK_CHANGES.values()),
    *(text for text in SAME.values() if isinstance(text, str)),
    *("load\n1\n2\n", "hour;load\n,kW\n1;0,5\n2;1\n", "time,load\n23:45,1\n00:00,2\n"),
    *(lines(f"{header.format(time='time')} | 45822.41667,1,2,3,4 | 45822.45833,5,6,7,8 | ,6,8") for header in TWO_ROWS),
    *(day_rows(titles, {"2025-03-30": "x" * 23, "2025-03-31": "x" * 24}) for titles in (HOURS, range(1, 26))),
    export([99998.5, 99999.5, 0.75, 2, 0, 3]),
    export([1, 2], header=""),
]
PIECES = [
    *"\n\t ,;:.\"'-+/|%#()[]{}=^*\0²٣é",
    *("", "0", "1", "24", "25", "99", "999", "1e999", "-1", "9" * 30, "NaN", "Inf", "n/e", "1900", "2149", "9999"),
    *("UTC", "CET", "CEST", "+01:00", "+99:59", " - ", "24:00", "Hour Ending", "date", "time", "hour", "period", "end"),
    *("mpc.bus", "mpc.gen", "mpc.gencost", "(:, 1)", "...", "%{", "sqrt(", "'a'", "{'a'}", "[]", "idx_bus"),
]
OPTIONS = {
    "timezone": ["Europe/Berlin", "America/Chicago", "UTC", "America/Havana"],
    "dayfirst": [True, False],
    "decimal": [".", ","],
    "allow_gaps": [True],
    "stamps": ["start", "end"],
    "scale": ["peak"],
    "date": ["2025-06-14", "2025-03-30"],
    "columns": [["x"]],
    "time_column": ["time"],
    "energy": ["interval", "total"],
    "names_from": ["name", "x", "time"],
    "day_per_row": [True, False],
}


def damaged(text, rng):
    tokens = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        place, reach = rng.randrange(len(tokens) + 1), rng.choice([1, 1, 1, 5, 30])
        copied = tokens[rng.randrange(len(tokens) + 1) :][:reach]
        tokens[place : place + rng.choice([0, reach])] = rng.choice([[rng.choice(PIECES)]] * 2 + [copied])
    text = "".join(tokens)
    return text.replace(rng.choice(tokens), rng.choice(PIECES)) if tokens and rng.random() < 0.3 else text


def _table(path, rng):
    path.write_bytes(damaged(rng.choice(TABLES), rng).encode())
    read_profiles(path, **{name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.12})


@cache
def _workbook_parts():
    book, data = Workbook(), io.BytesIO()
    for row in (["Title"], ["time", "x"], ["2025-06-14 10:00", 1.5], ["2025-06-14 11:00", 2]):
        book.active.append(row)
    book.save(data)
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def _workbook(path, rng):
    chosen = rng.choice(["xl/worksheets/sheet1.xml"] * 3 + ["xl/workbook.xml"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in _workbook_parts().items():
            archive.writestr(name, damaged(text, rng) if name == chosen else text)
    read_profiles(path)


def _matpower(path, rng):
    path.write_text(damaged(CASE, rng), encoding="utf-8")
    read_case_file(path)


READERS = {
    "table": _table,
    "workbook": _workbook,
    "matlab": lambda path, rng: read_struct(damaged(CASE, rng), "case.m"),
    "matpower": _matpower,
}


def crash(reader, seed, folder):
    """What the reader raised or warned of, other than the package's own InputError and AdnWarning."""
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", AdnWarning)
            READERS[reader](folder / "input", random.Random(seed))
    except InputError:
        return None
    except Exception as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if "adn_dispatch" in frame.filename][-1]
        return f"{Path(own.filename).name}:{own.lineno}: {error!r:.100} ({reader}, seed {seed})"
    return None


def main(seconds, seed=0):
    spent, runs, crashes = dict.fromkeys(READERS, 0.0), Counter(), {}
    shares = {"table": 8, "workbook": 1, "matlab": 1, "matpower": 2}
    with tempfile.TemporaryDirectory() as folder:
        while sum(spent.values()) < seconds:
            reader, start = min(spent, key=lambda name: spent[name] / shares[name]), time.process_time()
            if found := crash(reader, seed + runs[reader], Path(folder)):
                crashes.setdefault(found.partition(": ")[0], found)
            spent[reader] += time.process_time() - start
            runs[reader] += 1
    print(dict(runs), *crashes.values(), sep="\n")
    return bool(crashes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
