"""The API page names every public name, and the docstrings behind it describe every parameter and result."""

import inspect
import re
from pathlib import Path

import pytest

import adn_dispatch as adn

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
PUBLIC = {name: getattr(adn, name) for name in adn.__all__}


def is_result(thing):
    """Users get these from a function and never build them, so their members count and their parameters do not."""
    return inspect.isclass(thing) and any(
        re.search(rf"\b{thing.__name__}\b", str(function.__annotations__.get("return")))
        for name, function in PUBLIC.items()
        if inspect.isfunction(function) and not name.startswith("load_")
    )


MEMBERS = {f"plots.{name}": getattr(adn.plots, name) for name in adn.plots.__all__} | {
    f"{kind.__name__}.{name}": member
    for kind in filter(is_result, PUBLIC.values())
    for name, member in vars(kind).items()
    if not name.startswith("_")
}
CALLED = {
    name: thing
    for name, thing in (PUBLIC | MEMBERS).items()
    if inspect.isfunction(thing)
    or (inspect.isclass(thing) and not is_result(thing) and not issubclass(thing, Exception))
}


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return found[1] if found else ""


def test_the_page_names_and_shows_every_public_name():
    assert {"Schedule.apply", "Report.violations", "plots.voltage"} <= set(MEMBERS)
    assert [name for name in PUBLIC | MEMBERS if f"`{name.split('.')[-1]}`" not in PAGE] == []
    assert sorted(re.findall(r"^::: adn_dispatch\.(\w+)$", PAGE, re.MULTILINE)) == sorted(PUBLIC)


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in (PUBLIC | MEMBERS).items() if not thing.__doc__] == []


@pytest.mark.parametrize("name", CALLED)
def test_every_parameter_and_result_is_described(name):
    signature = inspect.signature(CALLED[name])
    described = re.findall(r"^    (\w+): \S", section(CALLED[name], "Args"), re.MULTILINE)
    assert sorted(described) == sorted(set(signature.parameters) - {"self"})
    assert bool(section(CALLED[name], "Returns")) == (signature.return_annotation not in (None, "None"))
