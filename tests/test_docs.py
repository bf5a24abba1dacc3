"""Every example of the manual runs, and every link and function that it names exists."""

import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from adn_dispatch.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def examples(name):
    return re.findall(r"^```(python|console)\n(.*?)^```", text(name), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in examples(name):
        if language == "python":
            exec(compile(code, name, "exec"), names)
            continue
        for line in code.splitlines():
            monkeypatch.setattr("sys.argv", shlex.split(line))
            with pytest.raises(SystemExit) as stop:
                main()
            assert not stop.value.code, line
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_the_scripts_run_and_are_listed(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert capsys.readouterr().out
    assert f"(../examples/{script})" in text("examples.md")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!https?:)([^)#]*)(?:#[^)]*)?\)", text(name))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_the_functions_that_the_pages_point_to_exist():
    places = re.findall(r"`(\w+/[\w/]+)\.py`: `([\w.]+)`", text("scheduler.md") + text("extending.md"))
    assert len(places) > 15
    for module, name in places:
        found = import_module(f"adn_dispatch.{module.replace('/', '.')}")
        for part in name.split("."):
            found = getattr(found, part)
