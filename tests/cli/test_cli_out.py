"""What `run --out` leaves behind, on a run that finds violations."""

from unittest.mock import patch

import pandapower as pp
import pandas as pd
import pytest

from tests.cases import hand_case
from tests.cli.test_cli import MARKUP, NAMES, cli, named_run, strict_json


@pytest.mark.slow
def test_violations_exit_with_1_and_name_the_worst():
    out, result, _ = named_run()
    worst = pd.read_csv(out / "violations.csv").query("limit == 'max_vm_pu'").worst.max()
    assert result.exit_code == 1
    assert result.stdout.startswith("Limits were broken in")
    assert f"{worst:.4f} pu" in result.stdout and NAMES[4] in result.stdout and MARKUP in result.stdout


def test_out_holds_a_schedule_that_validates_to_the_same_result():
    out, _, _ = named_run()
    values = strict_json(cli("validate", out / "schedule.json", "--samples", 200, "--recourse", "none", "--json"))
    samples = pd.read_csv(out / "samples.csv")
    assert (values["mean_cost"], values["violation_rate"]) == pytest.approx(
        (samples.cost.mean(), samples.violated.mean())
    )
    for name in ("dispatch", "state_of_charge", "voltage", "loading", "feeder_map", "rule", "cost_distribution"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_validate_takes_another_engine():
    arguments = "validate", named_run()[0] / "schedule.json", "--samples", 2, "--json"
    with patch.object(pp, "runpp", wraps=pp.runpp) as runpp:
        values = strict_json(cli(*arguments, "--engine", "pandapower"))
    assert runpp.call_count >= 2 * 4
    assert values["mean_cost"] == pytest.approx(strict_json(cli(*arguments))["mean_cost"], abs=1e-3)


@pytest.mark.slow
def test_a_run_keeps_the_files_of_its_own_study(tmp_path):
    pp.to_json(hand_case()[0], str(tmp_path / "net.json"))
    files = {"costs.csv": "hour,price\n0,50\n", "samples.csv": "hour,pv\n0,1\n"}
    files["study.toml"] = (
        'format_version = 1\n[net]\nfile = "net.json"\n'
        '[scenario]\nprofiles = "samples.csv"\nstep_hours = 1\nprice = { file = "costs.csv" }\n'
    )
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = cli("run", tmp_path / "study.toml", "--samples", 2, "--out", tmp_path)
    assert result.exit_code == 0 and "costs.out.csv" in result.stdout
    assert {name: (tmp_path / name).read_text() for name in files} == files

    schedule = tmp_path / "schedule.json"
    version = schedule.stat().st_ino
    assert cli("validate", schedule, "--samples", 2, "--out", tmp_path).exit_code == 0
    refusal = cli("replan", schedule, "--step", 0, "--out", tmp_path)
    assert refusal.exit_code == 2 and "is an input of this run" in refusal.stderr
    assert schedule.stat().st_ino == version
