"""An operator's commands: what `run` exports and says, `replan`, and the units that a study can add."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.reporting import pictures
from tests.cases import hand_case, small_feeder
from tests.cli.test_cli import cli, history_study, strict_json, words, write_study
from tests.grid.test_availability import stiff_net
from tests.schedule.rebuild_from_csv import rebuild

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "run_pictures", lambda report: [])
        result = cli("run", write_study(folder, *small_feeder()), "--out", folder / "out", "--workers", 1)
    return folder / "out", words(result.stdout)


def test_run_exports_the_schedule_and_says_what_costs_and_what_is_read(results):
    out, said = results
    schedule = adn.load_schedule(out / "schedule.json")
    net = small_feeder()[0]
    schedule.apply(net, 1, {"sgen": {0: 0.5}})
    assert net.sgen.p_mw[0] < 2.3 - 0.01
    assert rebuild(out, 1, {("sgen", 0): 0.5})["sgen", 0, "p_mw"] == pytest.approx(net.sgen.p_mw[0], abs=1e-6)
    prices = pd.read_csv(out / "shadow_prices.csv")
    assert prices.price.to_numpy() == pytest.approx(schedule.shadow_prices.price.to_numpy())
    saves = 0.001 * prices.query("limit == 'max_vm_pu'").price.sum()
    assert "Limits that cost most" in said and f"1.0400 pu 0.0010 pu {saves:.2f}" in said
    sent = pd.read_csv(out / "rule_table.csv").query("group != error_group").error_label.nunique()
    assert sent and f"the rule needs {sent} of 5 errors" in said
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "The schedule" in page and f">{schedule.output['res_storage.p_mw'][0][3]:.3f}<" in page


def test_replan_takes_the_measured_state_and_a_newer_forecast(results, tmp_path):
    path = results[0] / "schedule.json"
    (tmp_path / "newer.csv").write_text("pv\n0.3\n0\n")
    state = "--soc", "0=30", "--previous", "sgen:2=0.8", "--drawn", "3=0.1"
    result = cli("replan", path, "--step", 2, *state, "--profiles", tmp_path / "newer.csv", "--samples", 64, "--json")
    first = adn.load_schedule(path)
    newer = small_feeder()[1]
    newer.profiles.loc[2, "pv"] = 0.3
    measured = {"soc_percent": {0: 30}, "previous_p_mw": {"sgen": {2: 0.8}}, "drawn_mwh": {3: 0.1}}
    expected = adn.replan(small_feeder()[0], first, 2, scenario=newer, **measured)
    assert (result.exit_code, strict_json(result)["first_step"]) == (0, 2)
    assert strict_json(result)["cost"] == pytest.approx(expected.cost)


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--step", 9, "--soc", "half"], 2, "--step is 9"),
        (["--step", 1, "--soc", "half"], 2, "Write it like --soc 0=42.5"),
        (["--step", 1, "--previous", "2=0.1"], 2, "names no sgen or gen"),
        (["--step", 3, "--soc", "0=10"], 3, "storage 0 holds 10 %"),
    ],
)
def test_replan_says_what_is_wrong(results, flags, code, message):
    result = cli("replan", results[0] / "schedule.json", *flags)
    assert result.exit_code == code and message in words(result.stderr)


def test_a_study_s_backtest_plans_again_with_its_intraday_forecast(tmp_path):
    study = history_study(tmp_path)
    text = study.read_text(encoding="utf-8").replace(
        "start = 2024-05-10", "intraday = 'actual.csv'\nstart = 2024-05-12"
    )
    study.write_text(text.replace("[errors]", "imbalance_cost_per_mwh = 50\n[errors]"), encoding="utf-8")
    flags = "--method", "deterministic", "--workers", 1, "--json"
    once, again = (strict_json(cli("backtest", study, *flags, *more)) for more in ([], ["--replan-step", 1]))
    assert "No method plans again, so intraday has no effect. Give replan_steps." in once["warnings"]
    assert 0 < again["rows"][0]["cost_imbalance"] < once["rows"][0]["cost_imbalance"] - 1


def test_errors_that_move_together_are_tried_unless_the_study_states_a_correlation(tmp_path):
    """Forty small PV units stay within the export limit while their errors cancel."""
    net, scenario = hand_case()
    net.sgen.loc[0, "p_mw"] = 0.05
    pp.create_sgens(net, [1] * 39, 0.05, type="PV", profile="pv")
    rest = (
        "[dispatch]\nmethod = 'deterministic'\n[validation]\nsamples = 400\nrecourse = 'none'\n[errors]\nalpha = 0.3\n"
    )
    study = write_study(tmp_path, net, scenario, rest)
    found, said = strict_json(cli("run", study, "--json")), cli("run", study)
    assert found["violation_rate"] == 0 and said.exit_code == 1  # as the proof finds errors that break the limit
    assert found["correlated_violation_rate"] == pytest.approx(0.16, abs=0.05)  # beyond one standard deviation
    assert f"but limits break in {100 * found['correlated_violation_rate']:.1f} % of them" in words(said.stdout)
    stated = write_study(tmp_path, net, scenario, rest + "correlation = 0\n")
    assert strict_json(cli("run", stated, "--json"))["correlated_violation_rate"] is None


def test_a_study_adds_fleets_heat_pumps_and_unmeasured_units(tmp_path):
    net = stiff_net()
    pp.create_loads(net, [1, 1], 0.1, profile="heat")
    profiles = pd.DataFrame({"ev_fleet": [1, 1, 0, 0], "heat": [1, 0.5, 1, 1], "pv": 0.5, "on": [1, 1, 1, 0]})
    (tmp_path / "units.csv").write_text(
        "kind,bus,p_mw,energy_due_mwh,demand_mw,max_e_mwh,soc_percent,profile,availability,measured,cost_per_mwh\n"
        "ev_fleet,1,2,3,,,,,,,\nheat_pump,1,2,,1,1,25,heat,,,\npv,1,1,,,,,,,no,\npv,1,1,,,,,,,,\n"
        "microturbine,1,1,,,,,,on,,1\n"
    )
    rest = "[[net.edit]]\ntable = 'load'\nindex = 1\nset = { measured = false }\n"
    rest += "[units]\nfile = 'units.csv'\n[errors]\nalpha = 0.1\n"
    study = write_study(tmp_path, net, adn.Scenario(profiles, [10, 90, 80, 20], step_hours=1), rest)
    said = words(cli("check", study).output)
    for fact in ("Availability varies load 2; sgen 2", "by window load 2", "store load 3", "measured load 1; sgen 0 "):
        assert fact in said
    assert "No element follows" not in said
    output = adn.run_dispatch(*adn.load_study(study), "deterministic").output
    assert (
        pytest.approx(np.array([[2, 1, 0, 0], [1.75, 0, 0.5, 1.25]]), abs=1e-5)
        == output["res_load.p_mw"][[2, 3]].to_numpy().T
    )
    assert output["res_sgen.p_mw"][2].to_numpy() == pytest.approx([1, 1, 1, 0], abs=1e-5)
