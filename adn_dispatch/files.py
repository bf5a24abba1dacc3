"""Writing files so that a crash never leaves half of one, and so that damage shows."""

import hashlib
import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adn_dispatch.exceptions import InputError

MAX_FILE_MB, MAX_FILE_LISTS = 250, 10_000_000  # parsed, a file takes more than ten times its size


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    target = Path(path)
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}.tmp"
    try:
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Name a file in a writable folder.") from error


def sha256(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def sealed(content: dict[str, Any], name: str, version: int) -> str:
    """As JSON, with its format and a checksum."""
    return json.dumps({"format": name, "format_version": version, "sha256": sha256(content), **content})


@dataclass(frozen=True)
class SealedFormat:
    """A JSON file that a user stores. This release reads every version up to its own."""

    name: str
    version: int
    what: str  # for messages, such as "a schedule"
    writer: str

    def sealed(self, content: dict[str, Any]) -> str:
        return sealed(content, self._tag, self.version)

    def read(self, path: str | os.PathLike[str]) -> bytes:
        remedy = f"Name a file that {self.writer} wrote"
        try:
            with Path(path).open("rb") as file:
                text = file.read(MAX_FILE_MB * 10**6 + 1)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}.") from error
        if len(text) > MAX_FILE_MB * 10**6 or text.count(b"[") + text.count(b"{") > MAX_FILE_LISTS:
            raise InputError(
                f"{path} is above the limit of {MAX_FILE_MB} MB or {MAX_FILE_LISTS:,} lists. "
                f"{remedy}, with a shorter history if need be."
            )
        return text

    def is_of(self, path: Path) -> bool:
        """By the file's first bytes."""
        with suppress(OSError), path.open("rb") as file:
            return json.dumps(self._tag).encode() in file.read(200)
        return False

    def opened(self, text: str | bytes, source: str) -> tuple[int, dict[str, Any]]:
        """The version and the content. `source` says in messages where the text came from."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{source} is cut short or not JSON ({error}). Save the {self.name} again.") from error
        if not isinstance(content, dict) or content.pop("format", None) != self._tag:
            raise InputError(f"{source} is not {self.what}. Name a file that {self.writer} wrote.")
        version = content.pop("format_version", None)
        if version not in range(1, self.version + 1):
            raise InputError(
                f"{source} has format version {version!r}; this release reads up to version {self.version}. "
                "Upgrade adn_dispatch."
            )
        if content.pop("sha256", None) != sha256(content):
            raise InputError(f"{source} was edited or damaged after it was saved. Restore it, or make it again.")
        return int(version), content

    @property
    def _tag(self) -> str:
        return f"adn_dispatch {self.name}"
