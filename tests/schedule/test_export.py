"""A schedule taken out as tables."""

import ast
import copy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import adn_dispatch as adn
from adn_dispatch.reporting.spreadsheets import write_csv
from tests.cases import small_feeder
from tests.schedule import rebuild_from_csv


def varied_feeder():
    """With alike loads that form groups, a scaled and capped PV, dispatched Q and a gen."""
    net, scenario = small_feeder(0.4)
    p_mw = np.linspace(0.005, 0.015, 50)
    pp.create_loads(net, [4] * 50, p_mw, 0.3 * p_mw, profile="load", name="=house")
    net.sgen.loc[0, ["p_mw", "scaling", "max_p_mw", "name"]] = 4.4, 0.5, 2.5, "007"
    net.sgen.loc[1, ["min_q_mvar", "max_q_mvar"]] = -0.05, 0.05
    net.load.loc[3, "q_mvar"] = 0.03
    net.bus["min_vm_pu"] = 0.942
    time = pd.date_range("2026-06-01 11:00", periods=4, freq="h", tz="Europe/Berlin")
    return net, replace(scenario, profiles=scenario.profiles.set_axis(time), price=scenario.price.to_numpy())


@pytest.fixture(scope="module")
def day():
    net, scenario = varied_feeder()
    return net, adn.run_dispatch(net, scenario)


def assert_rebuilt(net, schedule, folder):
    write_csv(folder / "set_points.csv", schedule.set_points)
    write_csv(folder / "rule_table.csv", schedule.rule_table)
    forecasts = schedule.set_points.query("quantity == 'forecast_mw'").set_index(["step", "table", "element"]).value
    random, applied, compared = np.random.default_rng(0), copy.deepcopy(net), set()
    for step in range(len(schedule.scenario.price)):
        for size in (0, 0.4, 0.4, 1.2):  # the last lies far beyond the range
            errors = forecasts[step] * random.uniform(-size, size, len(forecasts[step]))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*the outcome lies outside")
                schedule.apply(applied, step, {table: errors[table] for table in ("sgen", "load")})
            for (table, index, column), value in rebuild_from_csv.rebuild(folder, step, errors.to_dict()).items():
                if column in applied[table] and not (column == "soc_percent" and "real_time" in net.storage):
                    scaling = applied[table].scaling[index] if column in ("p_mw", "q_mvar") else 1
                    assert value == pytest.approx(applied[table].at[index, column] * scaling, abs=1e-5)
                    compared.add((table, column))
    return compared


def test_apply_is_rebuilt_from_the_csv_files_alone(day, tmp_path):
    rule = day[1].rule_table
    assert rule.element.isna().any() and rule.error_element.isna().any() and (rule.group != rule.error_group).any()
    compared = assert_rebuilt(*day, tmp_path)
    assert compared >= {(table, column) for table in ("sgen", "load", "storage") for column in ("p_mw", "q_mvar")}


def test_real_time_units_and_their_circles_are_rebuilt_too(tmp_path):
    net, scenario = small_feeder(0.4)
    net.sgen["real_time"] = net.storage["real_time"] = True
    net.sgen[["min_q_mvar", "max_q_mvar", "sn_mva"]] = [[-0.4, 0.4, 2.3], [-0.1, 0.1, 0.9], [-0.3, 0.3, 0.8]]
    schedule = adn.run_dispatch(net, scenario)
    assert {"p_mw", "q_mvar"} <= set(schedule.rule_table.quantity)
    assert_rebuilt(net, schedule, tmp_path)


def test_a_deterministic_schedule_has_an_empty_rule_and_is_rebuilt_too(day, tmp_path):
    net, scenario = varied_feeder()
    net.sgen.loc[0, ["p_mw", "max_p_mw"]] = 8, 5
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=0.1, min_q_mvar=-0.1, max_q_mvar=0.1, controllable=True)
    pp.create_poly_cost(net, 0, "gen", 110)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    assert schedule.rule_table.empty and list(schedule.rule_table) == list(day[1].rule_table)
    assert schedule.set_points.query("quantity == 'curtailed_mw'").value.max() > 0.1
    assert ("gen", "vm_pu") in assert_rebuilt(net, schedule, tmp_path)


def test_the_reader_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(Path(rebuild_from_csv.__file__).read_text(encoding="utf-8"))))
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert imported == {"csv", "collections", "numpy"}


def test_the_tables_are_tidy_and_name_their_elements(day, tmp_path):
    _, schedule = day
    table = schedule.set_points
    assert not table.duplicated(["step", "table", "element", "quantity"]).any()
    assert set(table.query("table == 'sgen' and element == 0").name) == {"007"}
    assert list(table.time.unique()) == list(schedule.scenario.price.index)
    storage = table.query("table == 'storage' and quantity == 'p_mw'").value
    assert storage.to_numpy() == pytest.approx(schedule.output["res_storage.p_mw"][0].to_numpy())
    schedule.save(tmp_path / "day.json")
    loaded = adn.load_schedule(tmp_path / "day.json")
    for name in ("set_points", "rule_table", "shadow_prices"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(schedule, name))


def test_each_forecast_has_the_range_of_its_error(day):
    forecasts = day[1].set_points.query("quantity == 'forecast_mw'")
    np.testing.assert_allclose(forecasts.min_error_mw, -0.4 * forecasts.value)
    room_mw = (forecasts["max"] - forecasts.value).fillna(np.inf)
    assert (room_mw < 0.4 * forecasts.value).any()
    np.testing.assert_allclose(forecasts.max_error_mw, np.minimum(0.4 * forecasts.value, room_mw))
