"""The folder of `--out` holds the whole earlier result or the whole new one, wherever a run stops."""

import signal
from pathlib import Path

import pandas as pd
import pytest

from adn_dispatch import AdnWarning, InputError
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


def prepared(out, schedule=None, inputs=()):
    """A command's folder, with its files drafted."""
    job = Job(out)
    job.inputs.update(inputs)
    assert not job.folder.create()
    if schedule:
        job.folder.write_schedule(lambda path: path.write_text(schedule))
    job.folder.write_tables({"a": pd.DataFrame({"x": [1]})} if schedule else {"lowest.bus.vm_pu": pd.DataFrame()})
    job.folder.write_page(None, [])
    return job.folder


def finish(folder):
    try:
        folder.publish()
    finally:
        folder.clean_up()


def test_a_command_leaves_the_drafts_of_another_that_still_runs(out):
    slow = prepared(out, "slow")
    finish(prepared(out, inputs=[out / "schedule.json"]))
    assert (out / "lowest.bus.vm_pu.csv").exists()
    finish(slow)
    assert (out / "schedule.json").read_text() == "slow"
    assert not (out / "lowest.bus.vm_pu.csv").exists()  # it proved the earlier schedule


@pytest.mark.parametrize("is_new", [False, True])
def test_two_runs_in_one_folder_keep_both_schedules(out, is_new):
    out = out / "new" if is_new else out
    first, second = prepared(out, "first"), prepared(out, "second")
    with pytest.warns(AdnWarning, match="Another command wrote .* That schedule is now schedule"):
        finish(first)
        finish(second)
    assert (out / "schedule.json").read_text() == "second"
    assert [path.read_text() for path in out.glob("schedule.*.json")] == ["first"]


def test_a_proof_is_not_put_beside_a_schedule_that_came_meanwhile(out):
    proof = prepared(out, inputs=[out / "schedule.json"])
    finish(prepared(out, "newer"))
    with pytest.raises(InputError, match="Another command replaced"):
        finish(proof)
    assert not list(out.glob("lowest.*"))


@pytest.mark.parametrize("name", ["a.csv", "tables.xlsx"])
def test_a_result_with_an_inputs_name_is_written_beside_it(out, tmp_path_factory, name):
    link = tmp_path_factory.mktemp("elsewhere") / "link"
    link.symlink_to(out / name)
    with pytest.warns(AdnWarning, match=f"{name} is an input of this run"):
        finish(prepared(out, "new", inputs=[link]))
    assert (out / name).read_bytes() == b"old"
    assert (out / name.replace(".", ".out.")).stat().st_size
