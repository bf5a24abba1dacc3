"""The HTML report, as a parser and as a browser see it."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from adn_dispatch.reporting.page import render_page
from adn_dispatch.reporting.summary import Listing, Summary
from tests.cli.test_cli import MARKUP, named_run

pytestmark = pytest.mark.slow

# The report may run no script, so a frame around it does the measuring.
PROBE = """<iframe src="{page}" width="{width}" height="900" onload="
  const page = this.contentDocument, images = [...page.images], root = page.documentElement;
  document.title = JSON.stringify([
    images.filter(image => image.naturalWidth > 500).length,
    root.scrollWidth - root.clientWidth,
    Math.round(page.querySelector('h1').getBoundingClientRect().top),
    this.contentWindow.performance.getEntriesByType('resource').length,
  ])"></iframe>"""


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_page_is_self_contained_and_starts_with_the_verdict():
    out, result, _ = named_run()
    source = (out / "report.html").read_text(encoding="utf-8")
    page = Parsed(source)
    links = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
    assert links and all(link.startswith("data:") for link in links)
    assert "script" not in dict(page.tags) and "url(" not in source and "@import" not in source
    assert re.search("<h[12]>(.*)</", source)[1] == result.stdout.splitlines()[0]
    assert MARKUP in page.text
    figures = {attributes["id"] for tag, attributes in page.tags if tag == "figure"}
    assert figures == {path.stem for path in out.glob("*.png")} >= {"feeder_map", "rule", "cost_against_risk"}


def test_every_text_is_escaped():
    text = "<x-user>"
    listings = [Listing(text, [text], [[text]], caption=text, page_only=only) for only in (False, True)]
    page = Parsed(render_page(Summary(text, text, "good", text, [(text, text)], listings, [text], [text]), []))
    assert "x-user" not in dict(page.tags)
    assert page.text.count(text) == 16


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.parametrize("width", [1280, 400])
def test_chromium_shows_every_picture_and_asks_for_nothing(tmp_path, width):
    out, *_ = named_run()
    (tmp_path / "probe.html").write_text(PROBE.format(page=(out / "report.html").as_uri(), width=width))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "probe.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    pictures, overflow, verdict_top, requests = map(int, re.search(r"<title>\[(.*)\]", dom)[1].split(","))
    assert (pictures, overflow, requests) == (len(list(out.glob("*.png"))), 0, 0)
    assert verdict_top < 200
