"""A study file with quantiles, a peak charge, a unit that may be off and a storage that leaks."""

import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import hand_case
from tests.cli.test_cli import cli

STUDY = """format_version = 1
[net]
file = "net.json"
[units]
file = "units.csv"
[units.microturbine]
committable = true
min_up_hours = 2
[units.storage]
self_discharge_percent_per_day = 3
[scenario]
profiles = "day.csv"
price = 50
step_hours = 1
peak_cost_per_mw = 10
[errors]
model = "quantiles"
quantiles = { pv = { "0.1" = "low", "0.9" = "high" } }
"""
UNITS = """kind,bus,p_mw,min_p_mw,cost_per_mwh,start_up_cost,max_e_mwh
microturbine,1,1,0.5,200,7,
storage,1,0.1,,,,0.2
"""


@pytest.fixture
def write(tmp_path):
    def write(old="", new=""):
        net = hand_case()[0]
        pp.create_load(net, 1, 3)
        pp.to_json(net, str(tmp_path / "net.json"))
        day = pd.DataFrame({"pv": [0.5, 0.4], "low": [0.4, 0.2], "high": [0.6, 0.5], "bad": [0.6, 0.1]})
        day.to_csv(tmp_path / "day.csv", index=False)
        (tmp_path / "units.csv").write_text(UNITS)
        (tmp_path / "site.toml").write_text(STUDY.replace(old, new))
        return tmp_path / "site.toml"

    return write


def test_all_of_it_reaches_the_net_and_the_scenario(write):
    net, scenario = adn.load_study(write())
    assert net.sgen.loc[1, ["committable", "min_up_hours", "start_up_cost", "p_mw"]].tolist() == [True, 2, 7, 0]
    assert net.storage["self-discharge_percent_per_day"].tolist() == [3]
    assert scenario.peak_cost_per_mw == 10
    assert scenario.errors.quantiles[0.1].pv.tolist() == [0.4, 0.2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"high"', '"bad"', "cross at step 1"),
        ('"high"', '"hihg"', "errors.quantiles.pv: the profiles have no column 'hihg'"),
        ('"0.9"', "P90", "'P90' is no level"),
    ],
)
def test_bad_quantiles_are_named(write, old, new, message):
    with pytest.raises(adn.InputError, match=message):
        adn.load_study(write(old, new))


@pytest.mark.slow
def test_the_command_line_takes_the_peak_so_far(write, tmp_path):
    adn.run_dispatch(*adn.load_study(write())).save(first := tmp_path / "schedule.json")
    assert cli("replan", first, "--step", 1, "--peak-so-far", 9, "--out", tmp_path / "rest").exit_code == 0
    rest = adn.load_schedule(tmp_path / "rest" / "schedule.json")
    assert (rest.scenario.peak_so_far_mw, rest.costs.peak) == (9, pytest.approx(0, abs=1e-4))
