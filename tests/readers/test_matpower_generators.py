"""Generators and their costs mean what they mean in MATPOWER."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.readers.nets.matpower import read_case_file

pytestmark = pytest.mark.filterwarnings("ignore:.*ext_grid's cost")

FREE = "2 0 0 1 0 0 0 0 0 0"


def generator(bus, vg=1.0, status=1, base=100, p_mw=0):
    return f"{bus} {p_mw} 0 5 -5 {vg} {base} {status} 3 {-10 if bus == 1 else 1}"


@pytest.fixture
def case(tmp_path):
    def case(generators, costs=(), far_type=1):
        (tmp_path / "case.m").write_text(f"""mpc.baseMVA = 10;
        mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.1 0.9; 2 {far_type} 2 0 0 0 1 1 0 20 1 1.1 0.9];
        mpc.gen = [{"; ".join(generators)}];
        mpc.branch = [1 2 1e-7 0.08 0 0 0 0 0 0 1];
        mpc.gencost = [{"; ".join(costs)}];""")
        return read_case_file(tmp_path / "case.m")

    return case


@pytest.mark.parametrize(
    ("cost", "per_hour"),
    [
        ("1 0 0 2 1 500 3 540 0 0", 540),  # padded, and with an offset
        ("1 0 0 3 1 5 2 15 3 45", 45),  # the first segment's line passes below the origin
        ("2 0 0 4 0 2 10 7 0 0", 55),  # a cubic term of zero
    ],
)
def test_a_cheap_unit_runs_at_pmax_beyond_mbase_and_at_its_own_cost(case, cost, per_hour):
    net = case([generator(1), generator(2, base=1)], [FREE, cost])
    schedule = adn.run_dispatch(net, adn.Scenario(pd.DataFrame(index=[0]), 100, step_hours=1), "deterministic")
    assert schedule.output["res_sgen.p_mw"].iloc[0, 0] == pytest.approx(3, abs=1e-5)
    assert schedule.cost == pytest.approx(per_hour - 100, abs=1e-2)


def test_the_generator_in_service_holds_the_voltage_and_keeps_its_cost(case):
    generators = [generator(1, 0.9, 0), generator(2, 0.95, 0), generator(1, 1.02), generator(2, 1.03, p_mw=1.5)]
    net = case(generators, [f"2 0 0 2 {price} 0" for price in (1, 2, 3, 4)], far_type=2)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, [1.02, 1.03])
    assert (net.res_gen.p_mw.tolist(), net.sgen.in_service.any()) == ([1.5], False)
    assert net.poly_cost.query("et != 'sgen'").set_index("et").cp1_eur_per_mw.to_dict() == {"ext_grid": 3, "gen": 4}


def test_of_different_set_points_the_last_applies(case):
    with pytest.warns(adn.AdnWarning, match="at bus 1 differ in Vg"):
        assert case([generator(1, 1.01), generator(1, 1.04)]).ext_grid.vm_pu.tolist() == [1.04]


@pytest.mark.parametrize(
    ("status", "cost", "message"),
    [
        (1, "2 0 0 4 1 2 3 4", "mpc.gencost, row 1: the cost is cubic"),
        (1, "1 0 0 3 0 0 1 10", "n does not fit"),
        (1, "1 0 0 2 1 0 1 10", "points of rising power"),
        (1, "3 0 0 1 0", "neither 1"),
        (0, FREE, "no bus of type 3 has a generator in service"),
    ],
)
def test_faults_are_named(case, status, cost, message):
    with pytest.raises(adn.InputError, match=message):
        case([generator(1, status=status)], [cost])
