"""`certify`, `run --certified`, and the outcome in a run's summary."""

import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import hand_case
from tests.cli.test_cli import cli, strict_json, words, write_study


@pytest.fixture
def saved(tmp_path):
    adn.run_dispatch(*hand_case()).save(tmp_path / "schedule.json")
    return tmp_path / "schedule.json"


def test_a_proven_schedule_exits_with_0(saved):
    result = cli("certify", saved)
    assert result.exit_code == 0
    assert "Proven: no error in the range breaks a limit under the rule." in words(result.stdout)


def test_a_refuted_one_exits_with_1_and_gives_its_errors(saved, tmp_path):
    result = cli("certify", saved, "--recourse", "none", "--alpha", 0.5, "--json", "--out", tmp_path / "out")
    answer = strict_json(result)
    assert (result.exit_code, answer["outcome"], answer["holds"]) == (1, "refuted", False)
    error_mw = {row["table"]: {row["element"]: row["error_mw"]} for row in answer["error_mw"]}
    net = hand_case()[0]
    adn.load_schedule(saved).apply(net, answer["step"], error_mw, recourse="none")
    assert net.sgen.p_mw[0] == pytest.approx(3)
    assert answer["open_limits"][0]["found"] == pytest.approx(0.8)
    assert pd.read_csv(tmp_path / "out" / "lowest.ext_grid.p_mw.csv").iloc[0, 1] == pytest.approx(-3)
    assert "Limits without a proof" in (tmp_path / "out" / "report.html").read_text()


def test_an_undecided_one_exits_with_1_and_has_no_bounds(saved):
    result = cli("certify", saved, "--recourse", "optimal", "--json")
    answer = strict_json(result)
    assert (result.exit_code, answer["outcome"], answer["max_vm_pu"]) == (1, "undecided", None)


def test_a_run_says_when_its_samples_missed_a_violation(tmp_path):
    study = write_study(tmp_path, *hand_case(), "[errors]\nalpha = 0.11\ncorrelation = 0\n[validation]\nsamples = 20\n")
    flags = "--method", "deterministic", "--recourse", "none"
    result = cli("run", study, *flags)
    assert result.exit_code == 1
    assert "but other errors in the range break one" in words(result.stdout)
    assert strict_json(cli("run", study, *flags, "--certified", "--json"))["proof"]["outcome"] == "proven"


def test_a_study_can_ask_for_a_proof(tmp_path):
    study = write_study(tmp_path, *hand_case(), "[errors]\nalpha = 0.3\n[dispatch]\ncertified = true\n")
    assert "tightened until the limits are proven" in words(cli("check", study).stdout)
    assert "proven under the rule" in words(cli("run", study, "--samples", 20).stdout)
