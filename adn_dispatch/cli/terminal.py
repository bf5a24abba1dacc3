"""A summary on the terminal."""

import re
from collections.abc import Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adn_dispatch.reporting.summary import Listing, Summary

_TONES = {"good": "bold green", "bad": "bold red", "doubtful": "bold yellow", "neutral": "bold"}
_PIPED_WIDTH = 120
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def console(stream: TextIO) -> Console:
    """Without markup, since a user's "[name]" is not a style."""
    made = Console(file=stream, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = max(made.width, _PIPED_WIDTH)
    return made


def show(out: Console, summary: Summary) -> None:
    out.print(_text(summary.verdict, _TONES[summary.tone]))
    for omission in summary.omissions:
        out.print(_text(f"Not honoured: {omission}", "yellow"))
    if summary.detail:
        out.print(_text(summary.detail))
    _block(out, summary.title, summary.facts)
    for listing in summary.listings:
        if not listing.page_only:
            _listing(out, listing)
    for title, lines, style in (("Notes", summary.notes, "bold"), ("Warnings", summary.warnings, "bold yellow")):
        if lines:
            _block(out, title, [("-", line) for line in lines], style)


def complain(out: Console, kind: str, message: str) -> None:
    style = "bold red" if kind == "Error" else "bold yellow"
    out.print(
        Text.assemble((f"{kind}: ", style), _text(message)), soft_wrap=True
    )  # unwrapped, so that it can be searched


def _text(text: str, style: str = "") -> Text:
    return Text(_CONTROL.sub(" ", text), style)


def _block(out: Console, title: str, pairs: Sequence[tuple[str, str]], style: str = "bold") -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for pair in pairs:
        grid.add_row(*map(_text, pair))
    out.print()
    out.print(_text(title, style))
    out.print(grid)


def _listing(out: Console, listing: Listing) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim")
    for number, name in enumerate(listing.header):
        table.add_column(name, justify="left" if number < listing.labels else "right", overflow="fold")
    for row in listing.rows:
        table.add_row(*map(_text, row))
    out.print()
    out.print(_text(listing.title, "bold"))
    out.print(table)
    if listing.caption:
        out.print(_text(listing.caption, "dim"))
