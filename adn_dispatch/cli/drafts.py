"""A command's unfinished files, in a hidden folder of their own. Several commands may share one `--out`."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from adn_dispatch.exceptions import InputError

_PREFIX = ".unfinished-"
_IN_USE, _TURN = ".in-use", ".publishing"
_PATIENCE_SECONDS = 60


class Drafts:
    def __init__(self, out: Path) -> None:
        self._out = out
        self._path = out / f"{_PREFIX}{uuid.uuid4().hex}"
        self._held = ExitStack()

    def open(self) -> Path:
        """Their folder. Its lock tells other commands that this one still lives."""
        if not self._path.exists():
            with self.turn():
                self._path.mkdir()
                self._held.enter_context(FileLock(self._path / _IN_USE))
        return self._path

    def close(self) -> None:
        self._held.close()
        shutil.rmtree(self._path, ignore_errors=True)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """No other command changes the folder meanwhile."""
        try:
            lock = SoftFileLock(self._out / _TURN).acquire(timeout=_PATIENCE_SECONDS)
        except Timeout as error:
            raise InputError(
                f"Another command is writing to {self._out}. If none is running, delete {self._out / _TURN}."
            ) from error
        with lock:
            yield

    def remove_abandoned(self) -> None:
        """Those of commands that were killed. Call it within `turn`."""
        for path in set(self._out.glob(f"{_PREFIX}*")) - {self._path}:
            with suppress(OSError):  # a Timeout is one: their command still lives
                with FileLock(path / _IN_USE, timeout=0):
                    pass
                shutil.rmtree(path)
