"""`check`, `init`, `compare`, `backtest` and `--scheduler`."""

import socket
import sys

import dask
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import LocalCluster

from tests.cases import hand_case, small_feeder
from tests.cli.test_cli import cli, history_study, strict_json, words, write_study

pytestmark = pytest.mark.slow


def test_check_lists_the_roles_and_the_limits(tmp_path):
    net, scenario = small_feeder()
    net.line = net.line.drop(columns="max_loading_percent")
    rest = "[errors]\nalpha = 0.3\n[dispatch]\nscenarios = 5\n"
    result = cli("check", write_study(tmp_path, net, scenario, rest))
    assert result.exit_code == 0
    for expected in (
        "Microturbines sgen 2 1 0 to 0.8 MW",
        "Storage storage 0 1 -0.2 to 0.2 MW",
        "Flexible loads load 3",
        "PV sgen 0 1 1.8 MW -0.54 to 0.54 MW",
        "bus min_vm_pu 5 0.96",
        "no max_loading_percent, so 100 applies",
        "scenarios has no effect",
    ):
        assert expected in words(result.stdout)


def test_check_says_so_where_nothing_is_uncertain(tmp_path):
    result = cli("check", write_study(tmp_path, *small_feeder(), ""))
    assert "Nothing is uncertain." in words(result.stdout)


def test_check_tells_every_problem_at_once(tmp_path):
    net, scenario = small_feeder()
    net.sgen.loc[0, "profile"], net.bus.loc[2, "min_vm_pu"], net.storage["soc_percent"] = "solar", 1.2, np.nan
    result = cli("check", write_study(tmp_path, net, scenario, "[dispatch]\nsolver = 'nope'\n"))
    assert result.exit_code == 2
    for expected in ("solar", "bus 2: min_vm_pu is above", "storage 0: soc_percent", "'nope'"):
        assert expected in result.stderr


def test_init_writes_a_study_that_checks_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(hand_case()[0], "net.json")
    result = cli("init", "net.json", "--out", "my study")
    assert result.exit_code == 0 and "adn-dispatch check" in result.stdout
    assert cli("check", "my study/study.toml").exit_code == 0
    again = cli("init", "net.json", "--out", "my study")
    assert again.exit_code == 2 and "not overwritten" in again.stderr


def test_compare_prints_and_writes_the_same_figures(tmp_path):
    study = write_study(tmp_path, *hand_case(), "[errors]\nalpha = 0.3\n[dispatch]\nscenarios = 5\n")
    flags = "--alpha 0.4 --alpha 0.2 --method dro --method deterministic --samples 64 --workers 1"
    result = cli("compare", study, *flags.split(), "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "compare.csv")
    fair = table.query("errors == 'assumed' and recourse == 'optimal' and method == 'dro'")
    assert result.exit_code == 0 and table.violation_rate.max() > 0
    assert fair.alpha.tolist() == [0.2, 0.4] and set(table.samples) == {64}
    assert result.stdout.startswith("With α = 0.4,") and "Warnings" not in result.stdout
    assert "DRO {:.2f} {:.2f}".format(*fair.mean_cost) in words(result.stdout)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == len(list((tmp_path / "out").glob("*.png"))) > 0
    assert "Worst cost by item" in page


def test_compare_records_infeasibility_and_exits_with_3_when_nothing_is_feasible(tmp_path):
    net, scenario = hand_case()
    net.ext_grid["max_p_mw"] = -1.7
    arguments = "compare", write_study(tmp_path, net, scenario), "--method", "dro", "--workers", 1, "--alpha", 0.3
    some = cli(*arguments, "--alpha", 0.1)
    assert some.exit_code == 0 and some.stdout.startswith("With α = 0.1, DRO broke no limit")
    assert "DRO has no schedule with α = 0.3" in some.stdout
    none = cli(*arguments, "--json")
    assert none.exit_code == 3
    assert {(row["feasible"], row["mean_cost"]) for row in strict_json(none)["rows"]} == {(False, None)}


def test_history_is_compared_and_run_without_alpha(tmp_path):
    study = history_study(tmp_path)
    assert cli("compare", study, "--method", "dro", "--workers", 1).stdout.startswith("With errors from history")
    assert "The samples repeat past days" in cli("run", study).stdout


def test_backtest_reports_beside_perfect_foresight_and_resumes(tmp_path, monkeypatch):
    arguments = "backtest", history_study(tmp_path), "--method", "dro", "--workers", 1, "--out", tmp_path / "out"
    first = cli(*arguments)
    assert first.exit_code == 0 and first.stdout.startswith("Over 3 days, DRO broke no limit.")
    days = pd.read_csv(tmp_path / "out" / "backtest.csv")
    costs = days.groupby("method").cost.sum()
    assert f"Perfect foresight {costs['perfect']:,.2f} 0.00" in words(first.stdout)
    assert "Cost above perfect foresight" not in first.stdout and (tmp_path / "out" / "cost_above_perfect.png").exists()

    monkeypatch.setattr(
        "adn_dispatch.experiments.backtesting.replay.run_tasks", lambda *a, **k: pytest.fail("a day ran again")
    )
    values = strict_json(cli(*arguments, "--json"))
    assert {row["method"]: row["cost"] for row in values["totals"]} == pytest.approx(costs.to_dict())
    assert [row["day"] for row in values["rows"]] == days.day.tolist()


def test_backtest_needs_its_section(tmp_path):
    result = cli("backtest", write_study(tmp_path, *hand_case()))
    assert result.exit_code == 2 and "no [backtest] section" in result.stderr


def test_a_cluster_gives_the_local_result(tmp_path):
    study = write_study(tmp_path, *hand_case())
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **settings) as cluster:
        remote = strict_json(cli("run", study, "--json", "--scheduler", cluster.scheduler_address))
        assert cluster.scheduler.n_tasks > 0
    assert remote == strict_json(cli("run", study, "--json", "--workers", 1))


def test_a_scheduler_that_does_not_answer_is_noticed_before_the_work(tmp_path):
    study = write_study(tmp_path, *hand_case())
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        result = cli("run", study, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert result.exit_code == 2
    assert "Cannot reach a Dask scheduler" in result.stderr and "Scheduling" not in result.stderr


def test_a_missing_dask_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("compare", write_study(tmp_path, *hand_case()), "--scheduler", "unused")
    assert result.exit_code == 2 and "adn-dispatch[dask]" in result.stderr
