"""Writing files so that a crash never leaves half of one."""

import os
import uuid
from pathlib import Path

from adn_dispatch.exceptions import InputError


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
