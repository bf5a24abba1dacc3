"""Writing files so that a crash never leaves half of one, and so that damage shows."""

import hashlib
import json
import os
import uuid
from pathlib import Path
from typing import Any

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


def sha256(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def sealed(content: dict[str, Any], name: str, version: int) -> str:
    """As JSON, with its format and a checksum."""
    return json.dumps({"format": name, "format_version": version, "sha256": sha256(content), **content})
