"""A schedule runs beside controllers that it does not model, with a warning."""

import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import adn_dispatch as adn
from tests.cases import line_behind_a_transformer

DAY = adn.Scenario(pd.DataFrame({"load": [1, 0.3, 1.0]}), 80, step_hours=1)

pytestmark = pytest.mark.filterwarnings("ignore::adn_dispatch.AdnWarning")


def feeder():
    net, end = line_behind_a_transformer(min_vm_pu=0.85)
    pp.create_load(net, end, 8, 3, profile="load")
    return net


def shunt(net):
    DiscreteShuntController(net, pp.create_shunt(net, 2, q_mvar=-0.5, step=0, max_step=8), 1.0, bus_index=2, tol=0.01)


def compounding(net):
    tap = control.ContinuousTapControl(net, 0, 1.0)
    control.VmSetTapControl(net, tap.index, control.Characteristic(net, [-5, 5], [0.99, 1.03]).index)


def slack_series(net):
    control.ConstControl(net, "ext_grid", "vm_pu", 0, "v", DFData(pd.DataFrame({"v": [1.01, 1.02, 1.03]})))


class Derating(Controller):
    def time_step(self, net, time):
        net.line["max_i_ka"] *= 0.9

    def is_converged(self, net):
        return True


def spare_transformer(net):
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", in_service=False)
    control.DiscreteTapControl(net, [0, 1], 1.0, 1.02)


def tap_without_type(net):
    net.trafo["tap_changer_type"] = None
    control.DiscreteTapControl(net, 0, 1.0, 1.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("add", "warning"),
    [
        (shunt, "shunt 0 has another step"),
        (compounding, "ContinuousTapControl\\) was changed"),
        (slack_series, "ext_grid 0 has another vm_pu"),
        (Derating, "line 0 has another max_i_ka"),
        (spare_transformer, "trafo 1: its controller moves the tap, but that has no effect"),
        (tap_without_type, "trafo 0: its controller moves the tap, but that has no effect"),
    ],
)
def test_the_time_series_and_apply_go_on_with_a_warning(add, warning):
    add(net := feeder())
    schedule = adn.run_dispatch(net, DAY, "deterministic")
    adn.DispatchControl(net, schedule)
    writer = OutputWriter(net, log_variables=[("res_load", "p_mw")])
    with pytest.warns(adn.AdnWarning, match=warning):
        run_timeseries(net, range(3), verbose=False, numba=False)
    assert writer.output["res_load.p_mw"][0].tolist() == pytest.approx([8, 2.4, 8])
    with pytest.warns(adn.AdnWarning, match=warning):
        schedule.apply(net, 1)


def test_a_change_beyond_their_reach_is_still_refused():
    shunt(net := feeder())
    schedule = adn.run_dispatch(net, DAY, "deterministic")
    net.line["length_km"] *= 2
    with pytest.raises(adn.InputError, match="line 0 has another length_km"):
        schedule.apply(net, 0)


def test_a_tap_that_moved_without_effect_is_no_change_to_a_verdict():
    spare_transformer(net := feeder())
    schedule = adn.run_dispatch(net, DAY, "deterministic")
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[1] != 0
    assert adn.certify(net, schedule).holds
