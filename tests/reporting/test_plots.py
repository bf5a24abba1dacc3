"""The public plots: what they draw, and the nets that they must cope with."""

import json
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import adn_dispatch as adn
from adn_dispatch import plots
from adn_dispatch.experiments.backtesting.replay import COLUMNS
from adn_dispatch.grid.accounts import COST_ITEMS
from adn_dispatch.grid.case import read_case
from adn_dispatch.reporting.figures.coordinates import feeder_layout
from adn_dispatch.reporting.pictures import backtest_pictures, compare_pictures, run_pictures
from adn_dispatch.reporting.run_summary import run_summary
from tests.cases import add_line, empty_net, hand_case, small_feeder

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:adn_dispatch.reporting"),
]


def axes():
    return Figure().add_subplot()


def line(ax, label):
    return [each.get_ydata()[:-1] for each in ax.lines if each.get_label() == label]


def texts(ax):
    return [text.get_text() for text in ax.findobj(Text)]


def drawn(pictures):
    """Each picture's axes, also of those that a report would leave out."""
    result = {}
    for picture in pictures:
        result[picture.name] = ax = axes()
        assert picture.draw(ax=ax) is ax
        ax.figure.draw_without_rendering()
    return result


def validated(net, scenario, method="dro", **options):
    return adn.validate(net, adn.run_dispatch(net, scenario, method), samples=64, workers=1, **options)


@cache
def feeder_report():
    net, scenario = small_feeder()
    net.storage["name"] = "$5 to $\\bad{"
    return validated(net, scenario)


@cache
def comparison():
    return adn.compare(*hand_case(), methods=["dro", "deterministic"], alphas=[0.2, 0.4], samples=64, workers=1)


def backtest_table(days):
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=days), ["dro", "_mine $^$", "perfect"]])
    table = pd.DataFrame(0.0, index, COLUMNS[2:]).rename_axis(["day", "method"]).reset_index()
    cost = np.random.default_rng(0).uniform(10, 20, len(table))
    counts = {"steps": 24, "violated_steps": (table.index % 7 == 1) * 2, "outside_range_steps": 0}
    return table.assign(status="scheduled", recourse="optimal", cost=cost, cost_grid=cost, **counts)


def test_without_axes_a_plot_opens_a_figure():
    ax = adn.plots.voltage(feeder_report())
    assert plt.fignum_exists(ax.figure.number)
    plt.close(ax.figure)


def test_dispatch_balances_supply_and_demand():
    ax = plots.dispatch(feeder_report().schedule, ax=axes())
    bands = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections if not band.get_hatch()])
    output = feeder_report().schedule.output
    demand = sum(output[f"res_{table}.p_mw"].clip(lower=0).sum(axis=1) for table in ("load", "storage"))
    demand -= output["res_ext_grid.p_mw"].clip(upper=0).sum(axis=1)
    assert bands.min() == pytest.approx(-demand.max())
    assert 0 < bands.max() - demand.max() < 0.05 * demand.max()  # the losses


def test_state_of_charge_starts_at_the_net_s_and_shows_a_name_literally():
    ax = plots.state_of_charge(feeder_report().schedule, ax=axes())
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_ydata() == pytest.approx([50, *feeder_report().schedule.output["storage.soc_percent"][0]])
    assert r"storage 0: \$5 to \$\bad{" in texts(ax)


def test_the_voltage_envelope_reaches_the_limits_at_the_range_s_edge():
    report = feeder_report()
    ax = plots.voltage(report, ax=axes())
    low, high = line(ax, "Edge of the errors' range")
    assert (low.min(), high.max()) == pytest.approx((0.96, 1.04), abs=5e-4)
    assert np.ravel(line(ax, "Limit")).tolist() == [0.96, 1.04]
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(report.samples.max_vm_pu.max())


def test_unlike_limits_are_shown_as_shares_of_each_element_s_own():
    net, scenario = small_feeder()
    net.bus.loc[1, "max_vm_pu"], net.line.loc[0, "max_loading_percent"] = 1.1, 50
    report = validated(net, scenario, "deterministic")
    output = report.schedule.output
    place = 100 * (output["res_bus.vm_pu"] - net.bus.min_vm_pu) / (net.bus.max_vm_pu - net.bus.min_vm_pu)
    share = 100 * output["res_line.loading_percent"] / net.line.max_loading_percent
    assert line(plots.voltage(report, ax=axes()), "At the forecast")[1] == pytest.approx(
        place.drop(columns=0).max(axis=1)
    )
    assert line(plots.loading(report, ax=axes()), "At the forecast")[0] == pytest.approx(share.max(axis=1))


def test_one_step_without_storage_and_the_rule_worked_by_hand():
    found = drawn(run_pictures(validated(*hand_case())))
    assert "No storage is dispatched." in texts(found["state_of_charge"])
    curve = found["rule"].lines[0]  # 2 + 0.6 MW against a limit of 2.2, in kW
    assert np.interp([-100, 0, 100], *curve.get_data()) == pytest.approx([0, 0, 400], abs=0.5)
    assert line(found["exchange"], "Limit") == [-2.2]
    assert "ext_grid 0\nmin_p_mw -2.2 MW\nsaves 1.23 per 0.01 MW" in texts(found["feeder_map"])  # 900 × 0.1367
    rates = {each.get_label(): each.get_xdata() for each in found["cost_against_risk"].lines}
    assert rates["Rule (in use)"] == 0 < rates["None"]


@pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")
def test_no_rated_branch_no_rule_and_nothing_uncertain():
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, pp.create_bus(net, 20), 1)
    pp.create_impedance(net, 0, 1, 0.01, 0.01, 1)
    found = drawn(run_pictures(validated(net, adn.Scenario(pd.DataFrame(index=[0]), 0, step_hours=1), "deterministic")))
    assert "Only the DRO method has a rule." in texts(found["rule"])
    assert "No line or transformer has a limit." in texts(found["loading"])
    assert "No sgen or load follows a profile." in texts(found["forecast"])


def test_flows_that_diverge():
    net = empty_net()
    pp.create_buses(net, 2, 10, min_vm_pu=0.5, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    add_line(net, 0, 1, 10, 0.1)
    pp.create_load(net, 1, 2.3, profile="load")  # the line collapses at 2.5 MW
    scenario = adn.Scenario(pd.DataFrame({"load": np.ones(8)}), 100, errors=adn.BetaErrors(1), step_hours=1)
    schedule, options = adn.run_dispatch(net, scenario, "deterministic"), {"recourse": "none", "samples": 1}
    report = adn.validate(net, schedule, errors=adn.BetaErrors(1, a=0.01, b=0.01), **options)
    assert not report.samples.converged.any()
    found = drawn(p for p in run_pictures(report) if p.name in ("voltage", "feeder_map", "cost_distribution"))
    assert "No sample converged, so none has a cost." in texts(found["cost_distribution"])
    assert "In 1 sample a power flow did not converge" in run_summary("", report).detail


def test_hundreds_of_elements_keep_legends_and_labels_short():
    net = pn.mv_oberrhein()
    net.sgen["scaling"], net.sgen["profile"], net.load["profile"], net.bus["max_vm_pu"] = 1.0, "pv", "load", 1.06
    pp.create_storages(net, net.load.bus[:30], 0, 0.1, soc_percent=50, controllable=True, min_p_mw=-0.05, max_p_mw=0.05)
    time = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
    profiles = pd.DataFrame({"pv": [0.2, 0.9, 0.1], "load": [0.6, 0.3, 0.7]}, time)
    report = validated(
        net, adn.Scenario(profiles, [50, 10, 90], errors=adn.BetaErrors(0.3)), "deterministic", recourse="none"
    )
    found = drawn(p for p in run_pictures(report) if p.name in ("state_of_charge", "feeder_map", "exchange"))
    assert [text.get_text() for text in found["state_of_charge"].get_legend().texts] == [
        "Each of 30 units",
        "All together",
    ]
    assert 1 <= len(found["feeder_map"].texts) <= 8
    assert sum(each.get_label().startswith("ext_grid") for each in found["exchange"].lines) == 2
    assert texts(found["exchange"]).count("02:00") >= 2  # the clocks go back


def test_the_layout_uses_geodata_and_otherwise_draws_a_tree_without_overlap():
    net, scenario = adn.load_study("ieee33")
    net.bus.loc[5, "geo"] = "not JSON"
    place = feeder_layout(read_case(net, scenario)).place
    assert place[17] == tuple(json.loads(net.bus.geo[17])["coordinates"]) and place[5] == place[4]

    net.bus["geo"] = None
    layout = feeder_layout(read_case(net, scenario))
    assert len(set(layout.place.values())) == 33 and len(layout.paths) == 32
    assert [layout.place[bus] for bus in range(18)] == [(depth, 0) for depth in range(18)]
    for _, (top, corner, _) in layout.paths:
        assert not [point for point in layout.place.values() if point[0] == top[0] and corner[1] <= point[1] < top[1]]


def test_the_comparison_s_plots_show_its_figures():
    table = comparison()
    found = drawn(compare_pictures(table, *hand_case()))
    dro = table.query("method == 'dro' and errors == 'assumed' and recourse == 'optimal'")
    for name in ("mean_cost", "worst_cost", "objective"):
        assert found[name].lines[0].get_xydata() == pytest.approx(dro[["alpha", name]].to_numpy())
    assert f"{dro.worst_cost.iloc[-1]:,.2f}" in texts(found["cost_by_item"])
    reckless = table.query("recourse == 'none' and alpha == 0.4").violation_rate
    assert max(each.get_xdata().max() for each in found["cost_against_risk"].lines[:-1]) == pytest.approx(
        100 * reckless.max()
    )
    assert f"{100 * reckless.max():.1f} %" in texts(found["violation_rates"])


@pytest.mark.parametrize("feasible", [True, False])
def test_a_comparison_without_alpha_or_without_any_schedule(feasible):
    table = comparison().query("alpha == 0.2 and errors == 'assumed'").assign(alpha=np.nan, feasible=feasible)
    if not feasible:
        table[["mean_cost", "violation_rate", *(f"mean_cost_{item}" for item in COST_ITEMS)]] = np.nan
    for plot in (plots.cost_against_alpha, plots.cost_against_risk, plots.cost_by_item, plots.solve_times):
        assert ("No method has a schedule." in texts(plot(table, ax=axes()))) != feasible
    assert ("no schedule" in texts(plots.violation_rates(table, ax=axes()))) != feasible


@pytest.mark.parametrize("days", [1, 366])
def test_the_backtest_s_plots(days):
    table = backtest_table(days)
    found, totals = drawn(backtest_pictures(table)), table.groupby("method").cost.sum()
    assert found["cost_above_perfect"].lines[0].get_ydata()[-1] == pytest.approx(totals["dro"] - totals["perfect"])
    assert len(found["realised_violations"].collections[1].get_offsets()) == (table.violated_steps > 0).sum()
    assert r"_mine \$^\$" in texts(found["realised_cost"].get_legend())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.voltage(feeder_report().schedule), "Give what validate returns"),
        (lambda: plots.dispatch(feeder_report()), "Give what run_dispatch"),
        (lambda: plots.dispatch(feeder_report().schedule, ax=Figure()), "ax is a Figure"),
        (lambda: plots.rule(feeder_report().schedule, 4), "step is 4"),
        (lambda: plots.cost_against_risk(feeder_report(), alpha=0.3), "no meaning for a Report"),
        (lambda: plots.cost_by_item(comparison(), alpha=0.3), "only 0.2, 0.4"),
        (lambda: plots.cost_against_alpha(comparison(), errors="odd"), "'assumed'"),
        (lambda: plots.realised_cost(comparison()), "Give what backtest returns"),
        (lambda: plots.solve_times(backtest_table(1)), "Give what compare returns"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(adn.InputError, match=message):
        call()
