"""What a command found, in words: the terminal and the HTML page show the same summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    omissions: Sequence[str] = ()  # what is not honoured though it could change the verdict, which they follow

    def with_omissions(self, omissions: Sequence[str]) -> "Summary":
        if not omissions:
            return self
        verdict = f"{self.verdict} Part of the net is not honoured."
        tone: Tone = "bad" if self.tone == "bad" else "doubtful"
        return replace(self, verdict=verdict, tone=tone, omissions=list(dict.fromkeys(omissions)))

    def with_warnings(self, warnings: Sequence[str]) -> "Summary":
        return replace(self, warnings=[each for each in warnings if each not in self.omissions])
