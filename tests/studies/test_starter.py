"""A starter study opens as it is written, and means the net that it was written for."""

import pandapower as pp
import pandas as pd
import pytest

from adn_dispatch import InputError, load_study
from adn_dispatch.studies.starter import write_starter_study

pytestmark = pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")


def started(spec, folder):
    return load_study(write_starter_study(spec, folder)[0])


@pytest.fixture
def own_net(tmp_path):
    """Its cable carries about 8.7 MW, less than its load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, index=[4, 9])
    pp.create_ext_grid(net, 4)
    pp.create_line(net, 4, 9, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [9, 9], 5)
    net.load["profile"] = ["Bakery", None]
    pp.create_sgens(net, [9] * 3, 0.1, name=["Solar roof", "WKA 7", "Diesel"], index=[3, 5, 8])
    (tmp_path / "my nets").mkdir()
    pp.to_json(net, str(tmp_path / "my nets" / "süd.json"))
    return tmp_path / "my nets" / "süd.json"


def test_a_users_net_gets_profiles_that_it_can_carry(own_net, tmp_path):
    net, scenario = started(own_net, tmp_path / "study")
    assert net.load.profile.tolist() == ["Bakery", "load"]
    assert net.sgen.profile.to_dict() == {3: "pv", 5: "wind", 8: None}
    assert set(scenario.profiles) == {"bakery", "load", "pv", "wind"}
    net.load["scaling"] = scenario.profiles.load.max() * (1 + scenario.errors.alpha)
    net.sgen["scaling"] = 0.0
    pp.runpp(net, numba=False)
    assert 75 < net.res_line.loading_percent[0] <= 100


def test_the_study_moves_with_its_net(own_net, tmp_path):
    paths = write_starter_study(own_net, tmp_path / "study")
    assert [path.name for path in paths] == ["study.toml", "profiles.csv"]
    assert all("EXAMPLE VALUE" in path.read_text(encoding="utf-8") for path in paths)
    (tmp_path / "moved").mkdir()
    for name in ("study", "my nets"):
        (tmp_path / name).rename(tmp_path / "moved" / name)
    assert load_study(tmp_path / "moved" / "study" / "study.toml")[0].bus.index.tolist() == [4, 9]


def test_a_bundled_study_is_copied_with_its_tables(tmp_path):
    net, scenario = started("ieee33", tmp_path)
    original_net, original = load_study("ieee33")
    assert {path.name for path in tmp_path.iterdir()} == {"ieee33.toml", "ieee33_units.csv", "day.csv"}
    pd.testing.assert_frame_equal(net.sgen, original_net.sgen)
    pd.testing.assert_frame_equal(scenario.profiles, original.profiles)
    (tmp_path / "ieee33_units.csv").write_text("kind,bus,p_mw\npv,3,0.7\n", encoding="utf-8")
    assert load_study(tmp_path / "ieee33.toml")[0].sgen.p_mw.tolist() == [0.7]


def test_a_pandapower_case_with_arguments_as_a_shell_leaves_them(tmp_path):
    net, _ = started("create_cigre_network_mv(with_der=pv_wind)", tmp_path)
    assert net.sgen.profile.tolist() == ["pv"] * 8 + ["wind"]


@pytest.mark.parametrize(("spec", "buses"), [("case69", 69), ("matpower:case33bw", 33)])
def test_a_matpower_case_is_priced_by_the_scenario(tmp_path, spec, buses):
    net, _ = started(spec, tmp_path)
    assert (len(net.bus), len(net.poly_cost), set(net.load.profile)) == (buses, 0, {"load"})


@pytest.mark.slow
def test_a_simbench_net_keeps_its_own_profiles(tmp_path):
    net, scenario = started("1-LV-rural1--2-sw", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]
    assert set(net.sgen.profile) <= set(scenario.profiles)
    assert (len(scenario.profiles), scenario.step_hours) == (24, 1)
    assert net.storage.controllable.all()


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "day.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=r"day\.csv exists"):
        write_starter_study("ieee33", tmp_path)
    assert {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()} == {"day.csv": "mine"}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("mv_oberhein", "Did you mean 'mv_oberrhein'"),
        ("absent.json", "Cannot read"),
        ("create_cigre_network_mv('all')", "name=value"),
    ],
)
def test_a_wrong_net_writes_nothing(tmp_path, spec, message):
    with pytest.raises(InputError, match=message):
        write_starter_study(spec, tmp_path / "study")
    assert not (tmp_path / "study").exists()
