"""The folder of `--out` holds the whole earlier result or the whole new one, wherever a run stops."""

import signal
from pathlib import Path

import pandas as pd
import pytest

from adn_dispatch import InputError
from adn_dispatch.cli.job import Job
from adn_dispatch.reporting import page, spreadsheets

EARLIER = dict.fromkeys(["schedule.json", "a.csv", "stale.csv", "tables.xlsx", "report.html", "mine.txt"], b"old")


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render_page", lambda summary, drawn: "new")
    for name, content in EARLIER.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def write_result(out):
    folder = Job(out).folder
    try:
        folder.write_schedule(lambda path: path.write_text("new"))
        folder.write_tables({"a": pd.DataFrame({"x": [1]}), "stale": None})
        folder.write_page(None, [])
        folder.publish()
    finally:
        folder.clean_up()


def assert_is_new(out):
    assert {path.name for path in out.iterdir()} == set(EARLIER) - {"stale.csv"}
    assert [name for name, content in contents(out).items() if content == b"old"] == ["mine.txt"]


def test_a_result_replaces_the_earlier_one_and_the_drafts_of_a_killed_run(out):
    (out / ".unfinished-1").mkdir()
    write_result(out)
    assert_is_new(out)


def test_a_stop_while_writing_leaves_the_earlier_result(out, monkeypatch):
    def stopped(path, tables):
        path.touch()
        assert contents(out) == EARLIER  # what a killed process would leave
        raise KeyboardInterrupt

    monkeypatch.setattr(spreadsheets, "write_workbook", stopped)
    with pytest.raises(KeyboardInterrupt):
        write_result(out)
    assert contents(out) == EARLIER and len(list(out.iterdir())) == len(EARLIER)


def test_a_stop_while_publishing_waits_for_the_whole_result(out, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), replace(*paths)))
    with pytest.raises(KeyboardInterrupt):
        write_result(out)
    assert_is_new(out)


def test_a_file_that_is_open_elsewhere_leaves_the_earlier_result(out, monkeypatch):
    replace = Path.replace

    def locked(source, target):
        if source == out / "a.csv":
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(InputError, match=r"a\.csv: Permission denied. Close it"):
        write_result(out)
    assert contents(out) == EARLIER
