"""What a command found, in words: the terminal and the HTML page show the same summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Tone = Literal["good", "bad", "doubtful", "neutral"]


@dataclass(frozen=True)
class Listing:
    """A table of text, whose first `labels` columns are words and the others numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    caption: str = ""
    page_only: bool = False  # too long or too wide for a terminal
    unfolded: bool = False  # on the page, however long it is


@dataclass(frozen=True)
class Summary:
    title: str
    verdict: str
    tone: Tone
    detail: str = ""
    facts: Sequence[tuple[str, str]] = ()
    listings: Sequence[Listing] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
