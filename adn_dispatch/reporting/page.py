"""A summary and its pictures as one HTML page that asks for no other file."""

import base64
from collections.abc import Sequence
from importlib.metadata import version

from adn_dispatch.reporting.pictures import Picture
from adn_dispatch.reporting.summary import Summary
from adn_dispatch.reporting.templating import render


def render_page(summary: Summary, pictures: Sequence[tuple[Picture, bytes]]) -> str:
    images = [(picture, base64.b64encode(png).decode()) for picture, png in pictures]
    return render("report.html", summary=summary, images=images, version=version("adn-dispatch"))
