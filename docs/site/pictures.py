"""Draws the manual's pictures anew: `python docs/site/pictures.py`."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib as mpl

import adn_dispatch as adn

DOCS = Path(__file__).resolve().parents[1]


def draw_tutorial() -> None:
    """By the tutorial's own code, so that the two cannot differ."""
    page = (DOCS / "own-net.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code, "own-net.md", "exec"), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")


def draw_front_page() -> None:
    net, scenario = adn.load_study("ieee33")
    report = adn.validate(net, adn.run_dispatch(net, scenario), samples=5000)
    adn.plots.voltage(report).figure.savefig(DOCS / "voltage.png")


if __name__ == "__main__":
    mpl.use("Agg")
    draw_tutorial()
    draw_front_page()
