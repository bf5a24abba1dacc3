"""Limits that are far from linear hold all over the errors' range, as `runpp` sees it."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from tests.cases import add_line, empty_net, replay

ALPHA = 0.5
HOUR = adn.Scenario(pd.DataFrame({"x": [1.0]}), 80, step_hours=1, errors=adn.BetaErrors(ALPHA))


def behind_a_reactance(r_ohm, pv_mw, load_mw=None, c_nf=0):
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_q_mvar=-99, max_q_mvar=99)
    add_line(net, 0, 1, r_ohm, 8, max_i_ka=10, c_nf_per_km=c_nf)
    pp.create_sgen(net, 1, pv_mw, profile="x")
    if load_mw:
        pp.create_load(net, 1, load_mw, profile="x", max_shed_percent=50)
    return net


def over_the_range(net, schedule, count):
    """The net's results on an even grid of errors."""
    tables = [table for table in ("sgen", "load") if len(net[table])]
    for shares in itertools.product(np.linspace(-ALPHA, ALPHA, count), repeat=len(tables)):
        yield replay(
            net, schedule, 0, {table: share * net[table].p_mw for table, share in zip(tables, shares, strict=True)}
        )


def assert_no_sample_breaks_a_limit(net, schedule):
    for shape in (1, 0.2):
        report = adn.validate(net, schedule, samples=2000, errors=adn.BetaErrors(ALPHA, shape, shape), workers=1)
        assert report.violation_rate == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pv_mw", "r_ohm", "limit"), [(10, 1.68, 1.018), (8, 1.68, 1.018), (11, 1.6, 1.0185), (7, 1.2, 1.0108)]
)
def test_a_voltage_that_peaks_inside_the_range_is_kept_on_its_rising_side(pv_mw, r_ohm, limit):
    net = behind_a_reactance(r_ohm, pv_mw)
    net.bus.loc[1, "max_vm_pu"] = limit
    schedule = adn.run_dispatch(net, HOUR)
    highest = max(state.res_bus.vm_pu[1] for state in over_the_range(net, schedule, 7))
    assert highest == pytest.approx(limit, abs=1e-4)  # and so it curtails no more than it must
    assert_no_sample_breaks_a_limit(net, schedule)


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "robust"])
def test_every_method_finds_the_rising_side_from_beyond_the_peak(method):
    net = behind_a_reactance(1.68, 12)
    net.bus.loc[1, "max_vm_pu"] = 1.015
    schedule = adn.run_dispatch(net, HOUR, method)
    assert replay(net, schedule, 0, recourse="optimal").res_bus.vm_pu[1] <= 1.015 + 1e-4


@pytest.mark.parametrize(("pv_mw", "load_mw"), [(4, 3.5), (3.6, 3.9)])
def test_reactive_losses_are_kept_at_both_ends_of_the_range(pv_mw, load_mw):
    net = behind_a_reactance(1, pv_mw, load_mw)
    net.ext_grid["max_q_mvar"] = 0.2
    schedule = adn.run_dispatch(net, HOUR)
    highest = max(state.res_ext_grid.q_mvar[0] for state in over_the_range(net, schedule, 3))
    assert highest == pytest.approx(0.2, rel=1e-3)
    assert_no_sample_breaks_a_limit(net, schedule)


@pytest.mark.parametrize(("pv_mw", "load_mw"), [(4, 5), (5, 4.5)])
def test_a_cable_s_least_q_is_kept_where_the_flow_could_change_sign(pv_mw, load_mw):
    net = behind_a_reactance(1, pv_mw, load_mw, c_nf=2000)
    net.ext_grid["min_q_mvar"] = -0.24
    schedule = adn.run_dispatch(net, HOUR)
    assert min(state.res_ext_grid.q_mvar[0] for state in over_the_range(net, schedule, 3)) >= -0.24 * 1.001
    assert_no_sample_breaks_a_limit(net, schedule)
