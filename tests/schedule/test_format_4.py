"""The stored sample of the schedule's format 4."""

from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pytest

import adn_dispatch as adn
from adn_dispatch.grid.case import read_case
from adn_dispatch.grid.vintage import Vintage
from tests.cases import replay, small_feeder

SAMPLE = Path(__file__).parents[1] / "formats" / "schedule_v4.json"


def site():
    net, scenario = small_feeder(peak_cost_per_mw=100, peak_so_far_mw=0.5)
    net.sgen["committable"] = [False, False, True]
    net.sgen.loc[2, ["min_p_mw", "start_up_cost"]] = 0.3, 5
    net.storage["self-discharge_percent_per_day"] = 10.0
    pp.create_shunt(net, 4, -0.1, step=0, max_step=2, controllable=True, max_step_changes=2)
    errors = adn.QuantileErrors({0.1: 0.9 * scenario.profiles, 0.9: 1.1 * scenario.profiles})
    return net, replace(scenario, errors=errors)


def test_it_opens_whole():
    net, schedule = site()[0], adn.load_schedule(SAMPLE)
    assert list(schedule.scenario.errors.quantiles) == [0.1, 0.9]
    assert schedule.output["sgen.on"][2].tolist() == [False, False, True, True]
    assert replay(net, schedule, 3).shunt.step[0] == 2
    assert replay(net, schedule, 1, {"sgen": {0: 1.5}}).res_bus.vm_pu.max() < 1.0401
    assert adn.certify(net, schedule).holds
    assert adn.validate(net, schedule, samples=500, workers=1).mean_cost == pytest.approx(schedule.cost, rel=0.1)


def test_an_older_schedule_ignores_the_columns_that_its_release_ignored():

    case = read_case(*site(), vintage=Vintage.ALWAYS_ON)
    assert (len(case.units.commitment), len(case.network.taps), case.units.storage.retained.tolist()) == (0, 0, [1])
