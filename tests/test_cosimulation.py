"""The mosaik simulator by itself. `examples/cosimulate_with_mosaik.py` runs it in a world, against run_timeseries."""

import copy

import pytest

import adn_dispatch as adn
from tests.cases import small_feeder
from tests.scheduling.test_scheduled_taps import two_feeders

Simulator = pytest.importorskip("adn_dispatch.cosimulation", exc_type=ImportError).Simulator


@pytest.fixture(scope="module")
def day():
    net, scenario = small_feeder()
    net.sgen.loc[0, ["p_mw", "scaling"]] = 4, 0.5
    return net, adn.run_dispatch(net, scenario)


def started(schedule, **options):
    simulator = Simulator()
    simulator.init("Dispatch-0", schedule=schedule, **options)
    return simulator, simulator.create(1, "Dispatcher")[0]["children"]


def test_measurements_give_the_set_points_of_apply(day, tmp_path):
    net, schedule = copy.deepcopy(day[0]), day[1]
    schedule.save(tmp_path / "day.json")
    simulator, children = started(tmp_path / "day.json", time_resolution=60.0)
    assert simulator.step(0, {}, 240) == 60
    measured = {"StaticGen-0": {"P_measured[MW]": {"a": 2.0, "b": 0.3}}, "Load-2": {"P_measured[MW]": {"c": None}}}
    simulator.step(60, measured, 240)
    schedule.apply(net, 0)
    schedule.apply(net, 1, {"sgen": {0: 0.5}})
    given = simulator.get_data({child["eid"]: ["P[MW]", "Q[MVar]"] for child in children})
    assert given["StaticGen-0"]["P[MW]"] < 2.29 and len(given) == 8
    for child in children:
        row = net[child["extra_info"]["table"]].loc[child["extra_info"]["index"]]
        expected = {"P[MW]": row.p_mw * row.scaling, "Q[MVar]": row.q_mvar * row.scaling}
        assert given[child["eid"]] == pytest.approx(expected, abs=1e-9)


def test_a_scheduled_tap_is_a_child_and_is_exported():
    net, scenario = two_feeders(0)
    schedule = adn.run_dispatch(net, scenario, "deterministic")
    simulator, sent = started(schedule)[0], []
    for step in range(len(scenario.price)):
        simulator.step(3600 * step, {}, 0)
        sent.append(simulator.get_data({"Transformer-0": ["tap_pos"]})["Transformer-0"]["tap_pos"])
    assert any(sent) and sent == schedule.output["trafo.tap_pos"][0].tolist()
    assert sent == schedule.set_points.query("quantity == 'tap_pos'").value.tolist()


@pytest.mark.parametrize(
    ("time", "inputs", "message"),
    [
        (0, {"Storage-0": {"P_measured[MW]": {"a": 0.1}}}, "The schedule sets Storage-0"),
        (0, {"Load-0": {"P_measured[MW]": {"a": float("nan")}}}, "Send a finite number"),
        (0, {"Load-0": {"P[MW]": {"a": 1}}}, "is an output"),
        (4 * 3600, {}, "The schedule ends at time 14400"),
    ],
)
def test_bad_inputs_are_named(day, time, inputs, message):
    with pytest.raises(adn.InputError, match=message):
        started(day[1])[0].step(time, inputs, 0)


def test_steps_must_fit_the_world_s_time(day):
    with pytest.raises(adn.InputError, match="no whole multiple"):
        started(day[1], time_resolution=7.0)
