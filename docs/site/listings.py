"""A MkDocs hook that shows an example's code where a page has a line with only a link to it, which a forge follows."""

import re
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"^\[.*\]\(\.\./(examples/\w+\.py)\)$", re.MULTILINE)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _LINK.sub(lambda link: _listing(link[1]), markdown)


def _listing(path: str) -> str:
    code = (_ROOT / path).read_text(encoding="utf-8")
    return f'```python title="{path}"\n{code}```'
