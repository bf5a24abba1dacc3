"""A MkDocs hook that turns the manual's LaTeX into MathML, which browsers draw without a script or a network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

_DISPLAYED = re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.DOTALL)
_INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
_log = logging.getLogger("mkdocs.hooks.mathml")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    content = _DISPLAYED.sub(lambda found: f'<div class="equation">{_mathml(found[1], "block")}</div>', content)
    content = _INLINE.sub(lambda found: _mathml(found[1], "inline"), content)
    for command in re.findall(r"<m[io][^>]*>(\\[A-Za-z]+)</m[io]>", content):
        _log.warning("%s: the LaTeX command %s is unknown.", page.file.src_uri, command)
    if 'class="arithmatex"' in content:
        _log.warning("%s: put a displayed equation into a ```math block.", page.file.src_uri)
    return content


def _mathml(latex: str, display: str) -> str:
    if display == "block":  # as LaTeX does, put these operators' subscripts below them
        latex = re.sub(r"(\\min|\\max|\\sum)_", r"\1\\limits_", latex)
    return convert(html.unescape(latex), display=display)
