"""OpenDSS feeders, judged by OpenDSS itself running the same script."""

import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from opendssdirect import dss

import adn_dispatch as adn
from adn_dispatch.studies.starter import write_starter_study
from tests.unbalanced_nets import VOLTAGES, runpp_3ph

FEEDER = """\
Clear
Set DefaultBaseFrequency=50
New Circuit.village basekv=11 pu=1.02 angle=5 mvasc3=80 mvasc1=60
New LineCode.main nphases=3 r1=0.3 x1=0.08 r0=1.1 x0=0.3 c1=200 c0=100 units=km normamps=250
New LineCode.service nphases=1 rmatrix=[1.2] xmatrix=[0.1] cmatrix=[0] units=km basefreq=60
New Transformer.station buses=[sourcebus, busbar] conns=[delta wye] kvs=[11 0.416] kvas=[200 200]
~ xhl=4 %loadloss=1.2 %noloadloss=0.2 %imag=0.5 taps=[1.025 1]
New Line.street bus1=busbar bus2=corner linecode=main length=200 units=m  ! a comment
New Line.drop bus1=corner.2 bus2=house.2 linecode=service length=100 units=ft // another
New Loadshape.day npts=4 interval=6 mult=(0.2 0.6 1.0 0.4)
New Loadshape.sun npts=4 interval=6 mult=(0 0.5 1.0 0)
New Load.house bus1=house.2 phases=1 kv=0.24 kw=6 pf=0.95 daily=day
New Load.shop bus1=corner kv=0.416 kw=20 kvar=5
New PVSystem.roof bus1=corner.1 phases=1 kv=0.24 kva=10 pmpp=8 irradiance=1 daily=sun
"""
ADDITIONS = {
    "nothing": "",
    "stated bases": "Set voltagebases=[11 0.4]\nCalcv",
    "wrong bases": "Set voltagebases=[33]\nCalcv",
    "between phases": "New Load.welder bus1=corner.3.1 phases=1 kv=0.416 kw=15\n"
    "New Load.oven bus1=corner.1.2 phases=1 conn=delta kv=0.416 kw=9",
    "delta": "New Load.pump bus1=corner conn=delta kv=0.416 kw=30\nLoad.house.kw=9",
    "two phases": "New Line.two bus1=corner.3.1 bus2=farm.3.1 phases=2 rmatrix=[.5|.2 .5] xmatrix=[.3|.1 .3] "
    "cmatrix=[0|0 0] length=0.1\nNew Load.farm bus1=farm.3.1 phases=2 kv=0.416 kw=20",
    "earthed neutral": "New Line.four bus1=corner.1.2.3.0 bus2=barn.1.2.3.0 phases=4 length=0.1 "
    "rmatrix=[.5|.1 .5|.1 .1 .5|.1 .1 .1 .7] xmatrix=[.8|.6 .8|.6 .6 .8|.6 .6 .6 .8]\n"
    "New Load.barn bus1=barn.3 phases=1 kv=0.24 kw=9",
    "wye-wye": "Edit Transformer.station conns=[wye wye] taps=[1 0.98]",
    "leading": "Edit Transformer.station leadlag=euro",
    "switches": "New Line.tie bus1=busbar bus2=corner linecode=main length=50 units=m\nOpen Line.tie 2\n"
    "New Line.fuse bus1=corner bus2=hall switch=y\n"
    "New Line.link bus1=hall bus2=room switch=y r1=1e-5 r0=1e-5 x1=0 x0=0\n"
    "New Load.room bus1=room.1 phases=1 kv=0.24 kw=12",
    "generator and storage": "New Generator.chp bus1=corner kv=0.416 kw=25 pf=0.9\n"
    "New Storage.battery bus1=house.2 phases=1 kv=0.24 kwrated=5 kva=5 kwhrated=10 %stored=60 state=discharging",
    "capacitor and reactor": "New Capacitor.bank bus1=corner kv=0.416 kvar=30\n"
    "New Reactor.choke bus1=corner bus2=mill r=0.01 x=0.05\nNew Load.mill bus1=mill.3 phases=1 kv=0.24 kw=12",
    "multiplier": "Set LoadMult=1.5\nEdit Load.shop status=fixed",
    "three sources": "Edit Vsource.source bus1=sourcebus.1 phases=1 basekv=6.351 angle=0\n"
    "New Vsource.b bus1=sourcebus.2 phases=1 basekv=6.351 pu=1.02 angle=-120 mvasc3=80 mvasc1=60\n"
    "New Vsource.c bus1=sourcebus.3 phases=1 basekv=6.351 pu=1.02 angle=120 mvasc3=80 mvasc1=60",
}


def script(folder, addition=""):
    (folder / "Master.dss").write_text(f"{FEEDER}{addition}\n")
    return folder / "Master.dss"


def solved_by_opendss(path, *commands):
    engine = dss.NewContext()
    opened = [f"batchedit {kind}..* vminpu=0.5 vmaxpu=1.5" for kind in ("load", "pvsystem", "generator", "storage")]
    for command in (f'redirect "{path}"', *opened, "set tolerance=1e-9 maxiterations=99", *commands, "solve"):
        engine.Text.Command(command)
    return dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusVMag(), strict=True))


def assert_agrees(net, volts):
    found = runpp_3ph(net).res_bus_3ph[VOLTAGES].set_axis(net.bus.name)
    base = net.bus.set_index("name").vn_kv * 1e3 / 3**0.5
    for node, expected in volts.items():
        bus, phase = node.split(".")
        assert found.loc[bus].iloc[int(phase) - 1] == pytest.approx(expected / base[bus], abs=5e-5), node


@pytest.fixture(autouse=True)
def stay_in_the_folder():
    before = dss.Basic.AllowChangeDir()
    dss.Basic.AllowChangeDir(False)
    yield
    dss.Basic.AllowChangeDir(before)


@pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")
@pytest.mark.parametrize("name", ADDITIONS)
def test_the_voltages_are_those_of_opendss(tmp_path, name):
    path = script(tmp_path, ADDITIONS[name])
    assert_agrees(adn.read_net(path), solved_by_opendss(path))


@pytest.mark.parametrize(
    "addition",
    [
        "",
        "Edit PVSystem.roof pmpp=16",
        "New Loadshape.pq npts=4 interval=6 mult=(1 2 3 4) qmult=(4 3 2 1)\nEdit Load.shop daily=pq",
        "New Loadshape.kw npts=2 interval=12 mult=(10 30) useactual=yes\nEdit Load.house daily=kw",
        "New Loadshape.kw npts=2 interval=12 mult=(10 30) useactual=yes\nEdit Load.shop daily=kw",
        "New Loadshape.kw npts=2 interval=12 mult=(10 30) qmult=(9 3) useactual=yes\nEdit Load.shop daily=kw",
    ],
)
def test_a_shape_gives_the_voltages_of_opendss_at_its_hour(tmp_path, addition):
    path = script(tmp_path, addition)
    net = adn.read_net(path)
    factors = net.profiles.loc[6.0]
    for table in ("load", "sgen"):
        for index, name in net[table].profile.dropna().items():
            for column, ending in (("p_mw", "_pload"), ("q_mvar", "_qload")):
                net[table].at[index, column] *= factors.get(name + ending, factors.get(name))
    assert_agrees(net, solved_by_opendss(path, "set mode=daily stepsize=6h number=2"))


def test_names_phases_taps_and_places_are_kept(tmp_path):
    (tmp_path / "places.csv").write_text("corner, 3.5, 4\n")
    net = adn.read_net(script(tmp_path, "MakeBusList\nBuscoords places.csv"))
    assert net.load[["name", "phase", "profile"]].to_numpy().tolist() == [["house", "b", "day"], ["shop", "abc", None]]
    assert net.sgen.loc[0, ["name", "phase", "type", "p_mw"]].tolist() == ["roof", "a", "PV", 0.008]
    assert net.trafo.loc[0, ["vn_hv_kv", "tap_pos", "tap_step_percent"]].tolist() == [11, 4, 0.625]
    assert net.line.set_index("name").loc["street", ["length_km", "max_i_ka"]].tolist() == [0.2, 0.25]
    assert "[3.5, 4.0]" in net.bus.set_index("name").geo["corner"]
    np.testing.assert_array_equal(pp.from_json_string(pp.to_json(net)).profiles.day, [0.2, 0.6, 1.0, 0.4])
    pp.runpp(net, numba=False)


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("New Transformer.pole phases=1 buses=[corner.1 hut.1] kvs=[0.24 0.12]", "Transformer.pole: it does not have"),
        ("Edit Transformer.station conns=[wye delta]", "Transformer.station: its low-voltage winding is in delta"),
        ("New RegControl.oltc transformer=station", "RegControl.oltc: pandapower has no controller"),
        ("New Isource.test bus1=corner amps=1", "Isource.test: pandapower has no such element"),
        ("Edit Load.shop model=2", "Load.shop: its power is not constant"),
        ("Edit Load.house bus1=house.2.4", "Load.house: a conductor is on a node above 3"),
        ("Edit Line.drop bus1=corner.1", "Line.drop: its two ends are on different phases"),
        ("New Line.second bus1=corner.1 bus2=house.1 linecode=service length=0.1", "Line.drop, Line.second: a phase"),
        ("Open Line.street 1 2", "Line.street: only some of its conductors are open"),
        ("New Capacitor.small bus1=corner.1 phases=1 kv=0.24 kvar=3", "Capacitor.small: it is not on all three"),
        ("Edit Line.street rmatrix=[1|0 .5|0 0 3] xmatrix=[1|0 1|0 0 1] length=.1 units=km", "Line.street: its phases"),
        ("Redirect nowhere.dss", "line 15: Cannot read .*nowhere.dss"),
        ("Redirect Master.dss", "include each other: Master.dss > Master.dss"),
        ("Nwe Line.x", "line 15: 'Nwe' is no command"),
        ("New Lien.x", "Did you mean 'Line'"),
        ("New Line.x lenght=3", "Did you mean 'length'"),
        ("New Line.x length=", "line 15: an = lacks"),
        ("New Line.x length=long", "line 15: OpenDSS says"),
        ("New Loadshape.x npts=2 mult=(file=none.csv)", "Cannot read .*none.csv"),
        ("New Generator.x bus1=corner userm=model.dll", "usermodel loads a program"),
        ("Clear", "makes no circuit"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, addition, words):
    with pytest.raises(adn.InputError, match=words):
        adn.read_net(script(tmp_path, addition))


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        ("Disable Load.shop", "Load.shop: it is disabled"),
        ("New Fuse.main monitoredobj=Line.street", "Fuse.main: protection is not modelled"),
        ("Edit LineCode.main rmatrix=[.57|.27 .57|.26 .27 .57]\nEdit Line.street linecode=main", "Line.street: its"),
    ],
)
def test_what_is_left_out_or_approximated_is_named(tmp_path, addition, words):
    with pytest.warns(adn.AdnWarning, match=words):
        adn.read_net(script(tmp_path, addition))


def test_reading_changes_no_file_no_folder_and_no_circuit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dss.Basic.AllowChangeDir(True)
    dss.Text.Command("clear")
    dss.Text.Command("new circuit.mine")
    commands = f"""Solve
        Export voltages {tmp_path}/out.csv
        Save circuit dir={tmp_path}/saved
        Show voltages
        DOScmd touch {tmp_path}/ran
        Set datapath={tmp_path} demandinterval=yes recorder=yes
        Edit Loadshape.day action=dblsave
        Edit PVSystem.roof debugtrace=yes"""
    path = script(tmp_path, commands)
    adn.read_net(path)
    assert (os.listdir(tmp_path), Path.cwd()) == (["Master.dss"], tmp_path)  # noqa: PTH208
    assert (dss.Circuit.Name(), dss.Basic.AllowChangeDir()) == ("mine", True)


def test_a_script_from_windows_finds_its_files(tmp_path):
    (folder := tmp_path / "Data (old)").mkdir()
    (folder / "Shape.CSV").write_text("1\n3\n")
    (folder / "Empty.dss").touch()
    lines = "/* Stra\xdfe\r\nDOScmd */\r\nRedirect empty\r\nEdit Loadshape.day npts=2 interval=12 mult=(file=shape.csv)"
    (folder / "More.dss").write_bytes(lines.encode("cp1252"))
    net = adn.read_net(script(tmp_path, 'redir "data (old)\\more.DSS"'))
    assert net.profiles.day.tolist() == [1, 1, 3, 3]


def test_a_study_takes_the_feeders_own_shapes(tmp_path):
    script(tmp_path)
    study = 'format_version = 1\n[net]\nfile = "Master.dss"\n[scenario]\nprice = 80\nstep_hours = 4\n'
    (tmp_path / "study.toml").write_text(study)
    net, scenario = adn.load_study(tmp_path / "study.toml")
    np.testing.assert_allclose(scenario.profiles.day, [0.2, 0.4, 0.6, 1.0, 0.7, 0.4])
    assert adn.run_dispatch(net, scenario, "deterministic").phases == 3


def test_the_starter_study_keeps_the_shapes_and_is_proven(tmp_path):
    study, _ = write_starter_study(script(tmp_path), tmp_path / "study")
    net, scenario = adn.load_study(study)
    assert scenario.profiles.sun.tolist() == np.repeat([0, 0.5, 1, 0], 6).tolist()
    assert adn.certify(net, adn.run_dispatch(net, scenario)).holds


def test_a_capacitor_in_delta_is_named_as_an_approximation(tmp_path):
    path = script(tmp_path, "New Capacitor.bank bus1=sourcebus conn=delta kv=11 kvar=30")
    with pytest.warns(adn.AdnWarning, match="(?i)capacitor.bank.*no path to earth"):
        assert_agrees(adn.read_net(path), solved_by_opendss(path))
