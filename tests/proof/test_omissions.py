"""What a net holds and the model leaves out: no such net is proven, and each summary says so first."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelConstQ
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from adn_dispatch.reporting.page import render_page
from adn_dispatch.reporting.proof_summary import proof_summary, with_proof
from adn_dispatch.reporting.run_summary import run_summary
from tests.cases import line_behind_a_transformer

DAY = adn.Scenario(pd.DataFrame({"x": [0.5, 1.0], "up": [1, 0]}), 80, step_hours=1, errors=adn.BetaErrors(0.1))


def feeder():
    """Far from its limits. Load 0 is uncertain, and load 1 and the sgen are fixed."""
    net, end = line_behind_a_transformer(min_vm_pu=0.9)
    pp.create_load(net, end, 2, 0.5, profile="x")
    pp.create_load(net, end, 1, 0.2)
    pp.create_sgen(net, end, 1, sn_mva=2)
    return net


def column(table, name, value):
    def edit(net):
        net[table][name] = value

    return edit


def series(index, variable, values, rows=(0, 1), table="load"):
    return lambda net: ConstControl(net, table, variable, index, "a", DFData(pd.DataFrame({"a": values}, rows)))


def limited_tap_with_controller(net):
    DiscreteTapControl(net, 0, 0.99, 1.02)
    net.trafo["max_tap_changes"] = 1


OMISSIONS = {
    "a load on one phase": (lambda net: pp.create_asymmetric_load(net, 2, p_a_mw=0.1), "asymmetric_load 0: the phases"),
    "Q on one phase": (
        lambda net: pp.create_asymmetric_sgen(net, 2, 0.1, 0.1, 0.1, q_b_mvar=0.1),
        "asymmetric_sgen 0: the phases",
    ),
    "a phase": (column("load", "phase", "b"), "load 0, 1: its power counts on all three phases"),
    "availability on a line": (column("line", "availability", "up"), "line 0: availability has no effect"),
    "availability on a trafo": (column("trafo", "availability", "up"), "trafo 0: availability has no effect"),
    "availability on a fixed sgen": (column("sgen", "availability", "up"), "sgen 0: it is not dispatched"),
    "a profile on an ext_grid": (column("ext_grid", "profile", "x"), "ext_grid 0: profile has no effect"),
    "a profile on a shunt": (lambda net: pp.create_shunt(net, 2, 0.1, profile="x"), "shunt 0: profile has no effect"),
    "a ramp on a load": (column("load", "ramp_up_mw_per_h", 0.0), "load 0, 1: ramp_up_mw_per_h has no effect"),
    "energy on a fixed load": (column("load", "energy_due_mwh", 1.0), "so energy_due_mwh has no effect"),
    "a budget on an automatic tap": (limited_tap_with_controller, "trafo 0: max_tap_changes has no effect"),
    "a switch's rating": (lambda net: pp.create_switch(net, 2, 0, "l", in_ka=0.01), "switch 0: the rating in_ka"),
    "a wide tolerance": (
        lambda net: DERController(net, [0], q_model=QModelConstQ(-0.3), max_q_error=0.1),
        "controller 0: its tolerance",
    ),
    "a series without a profile": (series(1, "p_mw", [1, 9]), "load 1: a ConstControl .* at step 1\\."),
    "a series beyond the range": (series(0, "p_mw", [1.2, 2]), "load 0: a ConstControl .* at step 0\\."),
    "a series of Q": (series(0, "q_mvar", [0.25, 3]), "load 0: a ConstControl .* at step 1\\."),
    "a series of scaling": (series(0, "scaling", [4, 4], table="sgen"), "sgen 0: a ConstControl"),
    "a series for other rows": (series(1, "p_mw", [1, 1], rows=(7, 8)), "load 1: a ConstControl"),
    "an inverter's series": (
        lambda net: DERController(net, [0], data_source=DFData(pd.DataFrame({"a": [1, 2]})), p_profile=["a"]),
        "sgen 0: a ConstControl or a p_profile .* at step 1\\.",
    ),
}
HONOURED = {
    "three equal phases": lambda net: pp.create_asymmetric_load(net, 2, 0.1, 0.1, 0.1),
    "a phase out of service": lambda net: pp.create_asymmetric_load(net, 2, p_a_mw=0.1, in_service=False),
    "an empty column": column("line", "availability", None),
    "a flag at its default": column("line", "real_time", False),
    "pandapower's own tolerance": lambda net: DERController(net, [0], q_model=QModelConstQ(-0.3), damping_coef=4),
    "a series within the range": series(0, "p_mw", [1.1, 1.8]),
    "a series at the net's own value": series(1, "p_mw", [1, 1]),
}


@pytest.mark.slow
@pytest.mark.parametrize(("edit", "words"), OMISSIONS.values(), ids=OMISSIONS)
def test_an_omission_is_told_and_leaves_the_proof_undecided_also_in_a_file(edit, words, tmp_path):
    edit(net := feeder())
    with pytest.warns(adn.AdnWarning, match=words):
        schedule = adn.run_dispatch(net, DAY)
    assert adn.certify(net, schedule).outcome == "undecided"

    schedule.save(tmp_path / "schedule.json")
    loaded = adn.load_schedule(tmp_path / "schedule.json")
    stored_net = loaded._plan.case.net
    with pytest.warns(adn.AdnWarning, match=words):
        assert "Not honoured" in repr(adn.validate(stored_net, loaded, samples=2, workers=1))
    assert adn.certify(stored_net, loaded).outcome == "undecided"


@pytest.mark.filterwarnings("error::adn_dispatch.AdnWarning")
@pytest.mark.parametrize("edit", HONOURED.values(), ids=HONOURED)
def test_what_changes_no_flow_is_no_omission(edit):
    edit(net := feeder())
    assert adn.certify(net, adn.run_dispatch(net, DAY)).holds


def test_a_series_that_is_added_later_and_breaks_a_limit_is_not_overlooked():
    net = feeder()
    schedule = adn.run_dispatch(net, DAY)
    series(1, "p_mw", [1, 18])(net)
    live = copy.deepcopy(net)
    adn.DispatchControl(live, schedule)
    writer = OutputWriter(live, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(live, range(2), verbose=False, numba=False)
    assert writer.output["res_bus.vm_pu"].min().min() < 0.9
    assert "Load 1: a ConstControl" in adn.certify(net, schedule).reason


@pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")
def test_omissions_stand_in_the_first_lines():
    net = feeder()
    net.line["availability"] = "up"
    schedule = adn.run_dispatch(net, DAY)
    report, certificate = adn.validate(net, schedule, samples=8, workers=1), adn.certify(net, schedule)
    for summary in (with_proof(run_summary("x", report), certificate, "rule"), proof_summary("x", certificate)):
        assert summary.tone == "doubtful" and summary.verdict.endswith("Part of the net is not honoured.")
        assert "line 0: availability" in render_page(summary, []).split("</header>")[0]
    assert "line 0: availability" in report._repr_html_() and "line 0: availability" in schedule._repr_html_()
    with pytest.raises(adn.InputError, match=r"certified=True cannot be met\. Line 0: availability"):
        adn.run_dispatch(net, DAY, certified=True)
