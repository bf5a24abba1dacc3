"""The three kinds of fairness, against closed forms and against Ipopt over all corners."""

import numpy as np
import pandapower as pp
import pytest

import adn_dispatch as adn
from adn_dispatch.envelopes.fairness import FAIRNESS, Packing
from tests.envelopes.nets import GRANTS, by_step, random_places, street, street_envelopes, worst_excess
from validation.sweep import exact_envelopes as exact

ROOM_MW = 4 - 1.2 * np.array([0, 0.5, 1, 0.5])


def test_proportional_grants_are_equal_up_to_each_maximum():
    _, envelopes = street_envelopes("proportional")
    small = np.minimum(ROOM_MW / 3, 1)
    np.testing.assert_allclose(by_step(envelopes).T, [small, *[(ROOM_MW - small) / 2] * 2], rtol=2e-3)
    np.testing.assert_allclose(
        by_step(envelopes, "import_mw").T, [[0] * 4, [0] * 4, 5 + 0.8 * np.array([0, 0.5, 1, 0.5])], rtol=1e-3
    )


def test_equal_grants_are_one_share_of_each_maximum():
    np.testing.assert_allclose(by_step(street_envelopes("equal")[1]), np.outer(ROOM_MW, [0.1, 0.3, 0.6]), rtol=1e-3)


def test_total_grants_fill_the_room():
    np.testing.assert_allclose(by_step(street_envelopes("total")[1]).sum(axis=1), ROOM_MW, rtol=1e-3)


def test_equal_grants_go_on_for_those_whom_the_first_limit_does_not_stop():
    packing = Packing(np.array([[1.0, 1, 0, 0], [0, 1, 1, 0]]), np.array([1.0, 3]), np.full(4, 4.0), np.full(4, 4.0))
    np.testing.assert_allclose(FAIRNESS["equal"].share(packing).grants, [0.5, 0.5, 2.5, 4])


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 13])
def test_one_cut_gives_each_proportional_grant_an_equal_part_of_its_room(count):
    use = np.random.default_rng(count).uniform(1, 9, (1, count))
    shares = FAIRNESS["proportional"].share(Packing(use, np.ones(1), np.full(count, 9.0), np.full(count, 9.0)))
    np.testing.assert_allclose(shares.grants, 1 / count / use[0], rtol=2e-3)
    assert shares.weight[0] > 0


def test_the_room_above_the_firm_powers_is_shared():
    net, scenario = street()
    net.sgen.loc[7, "firm_export_mw"] = 2.0
    grants = by_step(adn.operating_envelopes(net, scenario))
    np.testing.assert_allclose(grants, (ROOM_MW[:, None] - 2) / 3 + [0, 2, 0], rtol=3e-3)


def test_a_strong_net_grants_every_maximum_exactly():
    net, scenario = street()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    envelopes = adn.operating_envelopes(net, scenario)
    assert (by_step(envelopes) == [1, 3, 6]).all() and envelopes.binding_limits.empty


CASES = [(0, 2), (1, 3), *(pytest.param(seed, 2 + seed % 4, marks=pytest.mark.slow) for seed in range(2, 10))]


@pytest.mark.parametrize("fairness", FAIRNESS)
@pytest.mark.parametrize(("seed", "connections"), [*CASES, pytest.param(10, 8, marks=pytest.mark.slow)])
def test_the_objective_is_that_of_ipopt_over_all_corners(seed, connections, fairness):
    net, scenario = exact.envelope_study(seed, connections)
    grants = adn.operating_envelopes(net, scenario, fairness).table[GRANTS].to_numpy()
    best = exact.best_grants(net, scenario, fairness)
    assert exact.worth(net, grants, fairness) == pytest.approx(exact.worth(net, best, fairness), rel=0.01)


@pytest.mark.parametrize(("seed", "connections"), [CASES[0], *CASES[2:7]])
def test_all_corners_and_inner_points_hold_in_runpp_and_one_is_at_a_limit(seed, connections):
    net, scenario = exact.envelope_study(seed, connections)
    envelopes = adn.operating_envelopes(net, scenario, list(FAIRNESS)[seed % 3])
    places = np.hstack([exact.corners(net), random_places(connections + 2, 5)])
    drawn = np.array(exact.drawn_mw(net, scenario, envelopes.table[GRANTS].to_numpy(), places))
    excess = max(worst_excess(exact.with_powers(net, use)) for use in drawn.T)
    assert adn.certify(net, envelopes).holds and -5 < excess < 1


def test_units_stay_at_their_value_or_profile_and_need_no_limits():
    net, scenario = street()
    pp.create_sgen(net, 1, 0.5, controllable=True)
    pp.create_load(net, 1, 1.0, controllable=True, profile="pv")
    pp.create_sgen(net, 1, 0.25, controllable=True, availability="pv")
    expected = ROOM_MW - 0.5 + np.array([0, 0.5, 1, 0.5]) - [0, 0.25, 0.25, 0.25]
    np.testing.assert_allclose(
        by_step(adn.operating_envelopes(net, scenario, "total")).sum(axis=1), expected, rtol=1e-3
    )


def test_an_envelope_replaces_a_connections_profile_and_its_error():
    net, scenario = street()
    net.sgen.loc[7, ["profile", "scaling"]] = "pv", 5.0
    np.testing.assert_allclose(by_step(adn.operating_envelopes(net, scenario, "total")).sum(axis=1), ROOM_MW, rtol=1e-3)


def test_without_any_binding_limit_the_grants_stop_short_of_voltage_collapse():
    net, scenario = street()
    net.ext_grid[["min_p_mw", "max_p_mw"]], net.bus[["min_vm_pu", "max_vm_pu"]] = np.nan, (0, 2)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 20.0
    envelopes = adn.operating_envelopes(net, scenario)
    net.sgen["p_mw"], net.storage["p_mw"] = 0, by_step(envelopes, "import_mw")[0, -1]
    assert 1 < net.storage.p_mw[0] < 8 and worst_excess(net) < 1
