"""Shadow prices against a closed form and against finite differences."""

import copy
from pathlib import Path

import pytest

import adn_dispatch as adn
from tests.cases import hand_case, small_feeder

# The edit that makes a limit bind, and the step by which it is then relaxed.
LIMITS = {
    "upper voltage": ("bus", 4, "max_vm_pu", 1.03, 5e-4),
    "lower voltage": ("bus", 4, "min_vm_pu", 0.972, -3e-4),
    "loading": ("line", 3, "max_loading_percent", 17, 0.2),
    "import": ("ext_grid", 0, "max_p_mw", 1.95, 0.01),
    "export": ("ext_grid", 0, "min_p_mw", -1.0, -0.01),
}


def test_an_export_limit_is_worth_the_penalty_and_the_price():
    net, scenario = hand_case()
    net.ext_grid["min_p_mw"] = -1.5
    prices = adn.run_dispatch(net, scenario, "deterministic").shadow_prices
    assert prices.to_dict("records") == [
        {"table": "ext_grid", "element": 0, "limit": "min_p_mw", "step": 0, "price": pytest.approx(900, rel=1e-3)}
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "limit"),
    [("dro", limit) for limit in LIMITS]
    + [("deterministic", "loading"), ("stochastic", "upper voltage"), ("robust", "import")],
)
def test_prices_match_finite_differences(method, limit):
    table, element, column, bound, step = LIMITS[limit]
    net, scenario = small_feeder()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net[table].loc[element, column] = bound
    schedule, relaxed = adn.run_dispatch(net, scenario, method), copy.deepcopy(net)
    relaxed[table].loc[element, column] += step
    saved = schedule.cost - adn.run_dispatch(relaxed, scenario, method).cost
    prices = schedule.shadow_prices
    assert set(zip(prices.table, prices.element, prices.limit, strict=True)) == {(table, element, column)}
    assert prices.price.sum() == pytest.approx(saved / abs(step), rel=0.1)


def test_limits_that_are_free_have_no_row():
    prices = adn.run_dispatch(*hand_case(0.05)).shadow_prices
    assert prices.empty and list(prices) == ["table", "element", "limit", "step", "price"]


def test_a_file_from_before_there_were_prices_gets_them():
    old = adn.load_schedule(Path(__file__).parents[1] / "formats" / "schedule_v1.json")
    assert old.shadow_prices.price.min() > 0
