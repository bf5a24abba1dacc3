"""A summary and its pictures as one HTML page that asks for no other file."""

import base64
from collections.abc import Sequence
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from adn_dispatch.reporting.pictures import Picture
from adn_dispatch.reporting.summary import Summary


def render_page(summary: Summary, pictures: Sequence[tuple[Picture, bytes]]) -> str:
    templates = Environment(
        loader=PackageLoader("adn_dispatch.reporting", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    images = [(picture, base64.b64encode(png).decode()) for picture, png in pictures]
    return templates.get_template("report.html").render(summary=summary, images=images, version=version("adn-dispatch"))
