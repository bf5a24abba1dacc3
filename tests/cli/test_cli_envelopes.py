"""`envelopes`, and `validate`, `certify` and `check` where they meet connections."""

import json

import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cli.test_cli import cli, strict_json, words, write_study
from tests.envelopes.nets import street, street_envelopes, widened

SECTIONS = "[errors]\nalpha = 0.2\n[validation]\nsamples = 50\n[envelopes]\nfairness = 'equal'\n"


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, *street(), SECTIONS)


def test_the_summary_gives_the_proof_the_worth_and_the_limit_that_binds(study):
    result = cli("envelopes", study)
    assert result.exit_code == 0
    for part in ("Proven: no use", "Fairness equal", "Export 20 MWh 6.8 MWh 5.6 MWh 21.4 %", "min_p_mw export 0–3"):
        assert part in words(result.stdout)


@pytest.mark.slow
def test_out_and_json_hold_the_same_envelopes(study, tmp_path):
    profiles = street()[1].profiles
    profiles.to_csv(tmp_path / "profiles.csv", index_label="time")
    answer = strict_json(
        cli("envelopes", study, "--fairness", "total", "--json", "--out", tmp_path / "out", "--program-id", "p")
    )
    table = adn.load_envelopes(tmp_path / "out" / "envelopes.json").table
    assert answer["fairness"] == "total" and answer["proof"]["holds"]
    pd.testing.assert_frame_equal(pd.DataFrame(answer["envelopes"]), table)
    assert pd.read_csv(tmp_path / "out" / "envelopes.csv").export_mw.tolist() == pytest.approx(table.export_mw.tolist())
    assert (
        json.loads((tmp_path / "out" / "openadr.json").read_text())[0]["intervalPeriod"]["start"]
        == "2025-10-25T23:30:00Z"
    )
    assert (tmp_path / "out" / "report.html").read_text().count("<img") == 5

    cli("envelopes", study, "--out", tmp_path / "out")
    assert not (tmp_path / "out" / "openadr.json").exists()


def test_wrong_flags_are_told_before_the_work(study):
    result = cli("envelopes", study, "--program-id", "p", "--samples", 0, "--json")
    assert result.exit_code == 2 and len(strict_json(result)["problems"]) == 3


def test_an_edit_makes_a_firm_power_and_an_unsafe_one_exits_with_3(tmp_path):
    edit = "[[net.edit]]\ntable = 'storage'\nset = { firm_import_mw = 6 }\n"
    result = cli("envelopes", write_study(tmp_path, *street(), SECTIONS + edit), "--json")
    assert (
        result.exit_code == 3 and strict_json(result)["violations"][0]["connections"] == "firm_import_mw of storage 0"
    )


@pytest.mark.parametrize("command", ["validate", "certify"])
def test_a_saved_file_is_checked_again(command, tmp_path):
    envelopes = street_envelopes()[1]
    envelopes.save(tmp_path / "safe.json")
    widened(envelopes).save(tmp_path / "wide.json")
    safe, wide = (cli(command, tmp_path / name) for name in ("safe.json", "wide.json"))
    assert (safe.exit_code, wide.exit_code) == (0, 1)
    assert "Refuted: a use of the envelopes breaks a limit." in wide.stdout


def test_check_lists_the_connections_and_their_contradictions(study, tmp_path):
    assert "Export sgen 1, 7; storage 0 3 0 MW 10 MW" in words(cli("check", study).stdout)
    study.write_text(study.read_text() + "[[net.edit]]\ntable = 'storage'\nset = { firm_import_mw = 9 }\n")
    assert "storage 0: firm_import_mw is above max_import_mw" in words(cli("check", study).stderr)
