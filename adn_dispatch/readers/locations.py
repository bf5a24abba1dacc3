"""Finding and opening what a study names: bundled data, the user's files and optional packages."""

import codecs
import difflib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path

from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InputError

BUNDLED = "bundled:"
# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_files_read: ContextVar[set[Path]] = ContextVar("files_read")


def bundled_files() -> dict[str, Path]:
    """The shipped studies and tables by file name: inside an installed package, else at the checkout's root."""
    package = Path(__file__).resolve().parents[1]
    root = package / "_bundled" if (package / "_bundled").is_dir() else package.parent
    return {path.name: path for folder in ("networks", "scenarios") for path in sorted((root / folder).glob("*.*"))}


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in bundled_files().values() if path.suffix == ".toml"}


def locate(name: str, folder: Path) -> Path:
    """The file that a study in `folder` means by `name`."""
    if name.startswith(BUNDLED):
        files, wanted = bundled_files(), name.removeprefix(BUNDLED)
        if wanted not in files:
            raise InputError(f"There is no bundled file {wanted!r}. {did_you_mean(wanted, files)}")
        return files[wanted]
    # A study written on Windows has backslashes.
    return folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111 (Path.expanduser can raise)


@contextmanager
def recording_reads(files: set[Path]) -> Iterator[None]:
    """Add to `files` each one that is read meanwhile."""
    token = _files_read.set(files)
    try:
        yield
    finally:
        _files_read.reset(token)


def read_bytes(path: Path, max_mb: int, may_be_empty: bool = False) -> bytes:
    _files_read.get(set()).add(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name a file.")
        if (size_mb := path.stat().st_size / 1e6) > max_mb:
            raise InputError(f"{path} has {size_mb:,.0f} MB, above the limit of {max_mb:,} MB. Make it smaller.")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the file's name and folder.") from error
    if not data.strip() and not may_be_empty:
        raise InputError(f"{path} is empty. Fill it in, or name another file.")
    return data


def read_text(path: Path, max_mb: int, remedy: str) -> str:
    return decode(read_bytes(path, max_mb), path, None, remedy)


def decode(data: bytes, path: Path, encoding: str | None, remedy: str) -> str:
    """Text with \\n line ends. A file that marks no encoding is UTF-8: a code page is never guessed."""
    encoding = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError as error:
        raise InputError(f"The encoding {encoding!r} of {path} is unknown. Give one such as 'cp1252'.") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}, is not {encoding} text (byte 0x{data[error.start]:02x}). {remedy}"
        ) from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file. {remedy}")
    # 0x1a is the end-of-file mark of old Windows programs.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes that UTF-16 puts beside ASCII."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return None


def require_extra(extra: str, purpose: str, package: str | None = None) -> Path:
    """The folder of the optional package that an extra installs, by default that of the same name."""
    spec = find_spec(package or extra)
    if spec is None or spec.origin is None:
        raise InputError(f"{purpose} needs the {extra!r} extra. Install it: pip install 'adn-dispatch[{extra}]'.")
    return Path(spec.origin).parent


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    by_lower_case = {str(choice).lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose among {listed(by_lower_case.values(), most=16)}."
