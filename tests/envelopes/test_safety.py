"""What is said of envelopes, against pandapower: on three phases, with controllers, and once they are widened."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.proof import coverage
from tests.controlled_nets import controlled_net
from tests.envelopes.nets import GRANTS, by_step, street, street_envelopes, widened, worst_excess
from tests.unbalanced_nets import small_feeder
from validation.bench_envelopes import european_feeder
from validation.sweep.combined.envelopes import envelope_findings, make_envelopes, with_connections
from validation.sweep.combined.features import combined_study, features_without
from validation.sweep.combined.judge import judge

ONE_STEP = adn.Scenario(pd.DataFrame(index=[0]), 0, step_hours=1)


def three_homes():
    net, scenario = small_feeder()
    net.sgen["p_mw"] = 0.002
    for phase in "abc":
        pp.create_load(net, net.bus.index[-1], 0.002, 0.0004, phase=phase, max_import_mw=0.05, max_export_mw=0.05)
    return net, scenario


def test_on_three_phases_every_corner_holds_and_the_worst_is_not_all_at_once():
    net, scenario = three_homes()
    envelopes = adn.operating_envelopes(net, scenario)
    grants, excess = envelopes.table.query("step == 1")[GRANTS].to_numpy() * [1, -1], {}
    net.sgen["scaling"], net.load.loc[0, "scaling"] = 0.9 * 1.3, 0.5 * 1.3
    for ends in itertools.product([0, 1], repeat=3):
        net.load.loc[1:, "p_mw"] = grants[range(3), ends]
        net.load.loc[1:, "q_mvar"] = 0.2 * net.load.p_mw[1:]
        excess[ends] = worst_excess(net, adn.runpp_3ph)
    assert envelopes.phases == 3 and -1 < max(excess.values()) < 1
    assert max(excess[0, 0, 0], excess[1, 1, 1]) < -10


@pytest.mark.parametrize("make", [street, three_homes])
def test_widened_envelopes_are_refuted_by_a_use_that_pandapower_confirms(make):
    net, scenario = make()
    envelopes = adn.operating_envelopes(net, scenario)
    wider = widened(envelopes)
    certificate = adn.certify(net, wider)
    assert adn.certify(net, envelopes).holds and certificate.outcome == "refuted"
    assert "uses of the envelopes" in certificate.reason
    wider.apply(net, certificate.step, certificate.error_mw)
    for row in wider.table.query("step == @certificate.step").itertuples():
        drawn_mw = net[row.table].p_mw[row.element] * (-1 if row.table == "sgen" else 1)
        assert -row.export_mw - 1e-12 <= drawn_mw <= row.import_mw + 1e-12
    assert worst_excess(net, adn.runpp_3ph if wider.phases == 3 else pp.runpp) > 1


def test_wider_errors_and_a_changed_net_do_not_get_the_earlier_proof():
    net, envelopes = street_envelopes()
    assert adn.certify(net, widened(envelopes, 0.9)).holds
    assert adn.certify(net, envelopes, adn.BetaErrors(0.5)).outcome == "refuted"
    net.ext_grid["min_p_mw"] = -3.0
    with pytest.raises(adn.InputError, match="ext_grid 0 has another min_p_mw"):
        adn.certify(net, envelopes)


def test_samples_have_customers_at_either_end_and_in_between():
    net, envelopes = street_envelopes()
    report = adn.validate(net, envelopes, samples=200)
    p_mw = np.array([report.error_mw(sample, 2)["storage"][0] for sample in range(200)])
    low, high = -by_step(envelopes)[2, -1], by_step(envelopes, "import_mw")[2, -1]
    assert report.violation_rate == 0 and low <= p_mw.min() and p_mw.max() <= high
    assert min((p_mw == low).mean(), (p_mw == high).mean(), ((p_mw > low) & (p_mw < high)).mean()) > 0.15
    assert adn.validate(net, widened(envelopes), samples=200).violation_rate > 0.2


def test_both_engines_agree_and_a_report_keeps_the_envelopes_that_it_tested():
    net, scenario = three_homes()
    envelopes = adn.operating_envelopes(net, scenario)
    native, by_runpp = (adn.validate(net, envelopes, samples=3, engine=each) for each in ("native", "pandapower"))
    np.testing.assert_allclose(native.samples.max_vm_pu, by_runpp.samples.max_vm_pu, atol=2e-5)
    before = native.error_mw(0, 0)["load"]
    envelopes.table[GRANTS] = 0.0
    pd.testing.assert_series_equal(native.error_mw(0, 0)["load"], before)


@pytest.mark.parametrize("tap", ["discrete", pytest.param("scheduled", marks=pytest.mark.slow)])
def test_taps_and_q_of_v_act_and_earn_room(tap):
    def granted(net):
        net.sgen["max_export_mw"], net.sgen["sn_mva"], net.sgen["scaling"] = 12.0, 13.0, 1.0
        net.bus["max_vm_pu"], net.bus["min_vm_pu"], net.line["max_i_ka"] = 1.045, 0.85, 1.0
        envelopes = adn.operating_envelopes(net, scenario)
        assert adn.certify(net, envelopes).holds
        envelopes.apply(net, 0, {"sgen": envelopes.table.set_index("element").export_mw, "load": -0.1 * net.load.p_mw})
        assert worst_excess(net, run_control=True, max_iter=100) < 1
        return envelopes.table.export_mw.sum()

    scenario = adn.Scenario(pd.DataFrame({"load": [1.0], "pv": 1.0}), 0, errors=adn.BetaErrors(0.1), step_hours=1)
    plain, controlled = controlled_net(0, tap=tap), controlled_net(0, tap=tap)
    controlled.sgen["sn_mva"] = 13.0
    curve = pp.control.controller.DERController.QModelQVCurve(
        {"vm_points_pu": [0.93, 0.97, 1.02, 1.06], "q_points_pu": [0.2, 0, 0, -0.2]}
    )
    controlled.sgen["scaling"] = 1.0
    pp.control.DERController(controlled, controlled.sgen.index, q_model=curve)
    assert granted(controlled) > 1.02 * granted(plain)


def test_a_net_beyond_the_proof_gets_the_same_envelopes_with_a_warning(monkeypatch):
    net, scenario = three_homes()
    proven = adn.operating_envelopes(net, scenario)
    monkeypatch.setattr(coverage, "MAX_NODES", 1)
    with pytest.warns(adn.AdnWarning, match="not proven.*Split it by feeder"):
        searched = adn.operating_envelopes(net, scenario)
    assert adn.certify(net, searched).outcome == "undecided"
    np.testing.assert_allclose(searched.table[GRANTS], proven.table[GRANTS], rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_combined_studies_have_no_false_proof(seed):
    features = features_without("committable")  # a unit that is off may leave no room for any envelope
    study = with_connections(combined_study(seed, features), np.random.default_rng(seed))
    verdict = judge(study, make_envelopes, envelope_findings)
    assert (verdict.outcome, verdict.findings) == ("proven", [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fairness", "objective", "reference_kw"),
    [("equal", np.min, 1.617), ("proportional", lambda kw: np.exp(np.log(kw).mean()), 2.564), ("total", np.sum, 202.4)],
)
def test_the_european_feeder_gets_its_reference_grants(fairness, objective, reference_kw):
    net = european_feeder()
    envelopes = adn.operating_envelopes(net, ONE_STEP, fairness)
    export_mw = envelopes.table.export_mw.to_numpy()
    assert adn.certify(net, envelopes).holds
    assert objective(1e3 * export_mw) == pytest.approx(reference_kw, rel=0.01)

    # Each phase's worst use, from pandapower alone: a customer exports if that raises the highest voltage.
    def voltages(p_mw):
        net.sgen["p_mw"] = p_mw
        adn.runpp_3ph(net)
        return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()

    net, idle = copy.deepcopy(net), voltages(0.0)
    rise = np.array([voltages(p_mw) - idle for p_mw in np.diag(export_mw)])
    linear = (idle + rise.clip(0).sum(axis=0)).reshape(-1, 3)
    worst = [
        voltages(export_mw * (rise[:, 3 * bus + phase] > 0)).max() for phase, bus in enumerate(linear.argmax(axis=0))
    ]
    assert 1.099 < max(worst) < 1.1001
