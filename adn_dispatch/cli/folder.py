"""The folder of `--out`."""

import errno
import filecmp
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from adn_dispatch.cli.drafts import Drafts
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.files import write_atomically
from adn_dispatch.reporting.summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from adn_dispatch.reporting.pictures import Picture


REPORT, SCHEDULE, ENVELOPES = "report.html", "schedule.json", "envelopes.json"
_PROOF_FILES = ("lowest.*.csv", "highest.*.csv", "open_limits.csv", "counterexample.csv")


class Folder:
    """Holds the whole earlier result until `publish` puts the whole new one in its place.

    A file that does not apply to this run is removed, so that no earlier run's passes for it. Other files stay,
    and so do the run's `inputs`, whatever their names.
    """

    def __init__(self, path: Path, inputs: Collection[Path]) -> None:
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
        self.report = self.path / REPORT
        self._inputs = inputs
        self._drafts = Drafts(self.path)
        self._names: list[str] = []  # of the files to replace or remove
        self._made: list[Path] = []
        self._known_schedule = self._schedule_version()

    def create(self) -> list[str]:
        """Returns the problems."""
        try:
            if self.path.exists() and not self.path.is_dir():
                return [f"--out {self.path} is a file. Name a folder."]
            self._made = list(takewhile(lambda path: not path.exists(), [self.path, *self.path.parents]))
            self.path.mkdir(parents=True, exist_ok=True)
            self._drafts.open()
        except OSError as error:
            return [f"Cannot write to --out {self.path}: {error.strerror}. Name a writable folder."]
        return []

    def clean_up(self) -> None:
        self._drafts.close()
        with suppress(OSError):
            for path in self._made:
                path.rmdir()

    def _is_input(self, name: str) -> bool:
        return any(_same_file(self.path / name, path) for path in self._inputs)

    def holds_schedule(self, path: Path) -> bool:
        """Whether that file is the folder's own schedule."""
        return _same_file(self.path / SCHEDULE, path)

    def warn_of_another_schedule(self, examined: Path) -> None:
        schedule = self.path / SCHEDULE
        if schedule.is_file() and not filecmp.cmp(schedule, examined, shallow=False):
            warnings.warn(f"These results are of {examined}, not of {schedule} beside them.", AdnWarning, stacklevel=1)

    def require_room_for_schedule(self) -> None:
        if self._is_input(SCHEDULE):
            raise InputError(
                f"{self.path / SCHEDULE} is an input of this run, and the new schedule would replace it. "
                "Name another folder with --out."
            )

    def write_schedule(self, save: Callable[[Path], object]) -> None:
        """With no earlier result to protect, the schedule is there at once, and outlives a failed validation."""
        self.require_room_for_schedule()
        self.write_file(SCHEDULE, save)
        draft = self._drafts.open() / SCHEDULE
        with self._drafts.turn():
            if not self.report.exists() and self._schedule_version() is None:
                write_atomically(self.path / SCHEDULE, draft.read_text(encoding="utf-8"))
                self._known_schedule = self._schedule_version()

    def write_tables(self, tables: "Mapping[str, pd.DataFrame | None]") -> None:
        from adn_dispatch.reporting.spreadsheets import write_csv, write_workbook

        for name, table in tables.items():
            self.write_file(f"{name}.csv", None if table is None else partial(write_csv, table=table))
        sheets = {name: table for name, table in tables.items() if table is not None}
        self.write_file("tables.xlsx", partial(write_workbook, tables=sheets))

    def write_pictures(
        self, pictures: "Sequence[Picture]", progress: Callable[[int, int], None]
    ) -> "list[tuple[Picture, bytes]]":
        drawn = []
        for done, picture in enumerate(pictures, 1):
            if picture.applies:
                drawn.append((picture, picture.png()))
            self.write_file(
                f"{picture.name}.png", partial(Path.write_bytes, data=drawn[-1][1]) if picture.applies else None
            )
            progress(done, len(pictures))
        return drawn

    def write_page(self, summary: Summary, drawn: "list[tuple[Picture, bytes]]") -> None:
        from adn_dispatch.reporting.page import render_page

        page = render_page(summary, drawn).encode(errors="replace")
        self.write_file(REPORT, partial(Path.write_bytes, data=page))

    def publish(self) -> None:
        """All old files leave before a new one comes. The report leaves first and comes last: it marks a whole set."""
        drafts = self._drafts.open()
        (drafts / "earlier").mkdir()
        with self._drafts.turn(), _stops_deferred(), ExitStack() as undo:
            moves = self._rescue_of_other_schedule()
            moves += [(self.path / name, drafts / "earlier" / name) for name in [*self._names[::-1], *self._outdated()]]
            moves += [(drafts / name, self.path / name) for name in self._names]
            for source, target in moves:
                with _writing(self.path / source.name):
                    if source.is_dir():
                        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
                    if source.exists():
                        source.replace(target)
                        undo.callback(target.replace, source)
            undo.pop_all()
            self._drafts.remove_abandoned()

    def _rescue_of_other_schedule(self) -> list[tuple[Path, Path]]:
        """The move that saves a schedule which another command has put here since this one began."""
        schedule = self.path / SCHEDULE
        if self._schedule_version() in (self._known_schedule, None):
            return []
        if self._is_input(SCHEDULE):
            raise InputError(f"Another command replaced {schedule} while this one examined it. Run it again.")
        if SCHEDULE not in self._names:
            return []
        kept = self.path / f"schedule.{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.json"
        message = f"Another command wrote {schedule} meanwhile. That schedule is now {kept.name}."
        warnings.warn(message, AdnWarning, stacklevel=1)
        return [(schedule, kept)]

    def _outdated(self) -> list[str]:
        """The files of a proof that is not of the new schedule or envelopes."""
        if not {SCHEDULE, ENVELOPES} & set(self._names):
            return []
        names = [path.name for pattern in _PROOF_FILES for path in self.path.glob(pattern)]
        return [name for name in names if not self._is_input(name)]

    def write_file(self, name: str, write: Callable[[Path], object] | None) -> None:
        """With None, an earlier file of that name is removed."""
        own_name = name
        while self._is_input(own_name):
            own_name = f"{Path(own_name).stem}.out{Path(own_name).suffix}"
        self._names.append(own_name)
        if not write:
            return
        if own_name != name:
            message = f"{self.path / name} is an input of this run, so it stays, and the result is in {own_name}."
            warnings.warn(message, AdnWarning, stacklevel=1)
        with _writing(self.path / own_name):
            write(self._drafts.open() / own_name)

    def _schedule_version(self) -> tuple[int, int] | None:
        try:
            status = (self.path / SCHEDULE).stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Close it if it is open, or name another folder."
        raise InputError(f"Cannot write {path}: {error.strerror}. {remedy}") from error


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Ctrl-C and a request to terminate take effect after the block."""
    received: list[int] = []
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.signal(number, lambda number, _: received.append(number))
                restore.callback(signal.signal, number, handler)
        yield
    if received:
        signal.raise_signal(received[0])
