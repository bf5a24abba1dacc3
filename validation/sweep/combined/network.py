"""Features of the station, the feeder and the power flow."""

import pandapower as pp
from numpy.random import Generator
from pandapower.control import DiscreteTapControl

from validation.sweep.combined.study import CABLE, TRANSFORMER, Study


def three_windings(study: Study, rng: Generator) -> None:
    net = study.net
    replaced = net.trafo.loc[0]
    net.trafo = net.trafo.drop(0)
    third = study.add_bus(10)
    pp.create_transformer3w(net, replaced.hv_bus, replaced.lv_bus, third, "63/25/38 MVA 110/20/10 kV", tap_pos=0)
    for name in ("tap_min", "tap_max", "tap_changer_type"):
        net.trafo3w[name] = replaced[name]
    net.trafo3w["shift_mv_degree"] = replaced.shift_degree
    net.trafo3w["tap_step_degree"] = 0.0
    net.trafo3w["tap_side"] = str(rng.choice(["hv", "mv"]))
    net.trafo3w["tap_at_star_point"] = rng.random() < 0.3
    study.add_load(third, 2, 0.5)


def twin_transformers(study: Study, rng: Generator) -> None:
    study.net.trafo = study.net.trafo.loc[[0, 0]].reset_index(drop=True)


def parallel_transformers(study: Study, rng: Generator) -> None:
    study.net.trafo["parallel"] = 2


def second_tap_changer(study: Study, rng: Generator) -> None:
    tap = {"side": "lv", "pos": 1.0, "neutral": 0.0, "min": -2.0, "max": 2.0, "step_percent": 0.7, "step_degree": 0.0}
    for name, value in (tap | {"changer_type": "Ratio"}).items():
        study.net.trafo[f"tap2_{name}"] = value


def tap_with_angle(study: Study, rng: Generator) -> None:
    study.net[study.station_table]["tap_step_degree"] = rng.choice([15.0, 30.0])


def negative_tap_step(study: Study, rng: Generator) -> None:
    study.net[study.station_table]["tap_step_percent"] *= -1


def tap_at_its_end(study: Study, rng: Generator) -> None:
    station = study.net[study.station_table]
    station["tap_pos"] = station[rng.choice(["tap_min", "tap_max"])].astype(float)


def off_nominal_ratio(study: Study, rng: Generator) -> None:
    study.net[study.station_table]["vn_hv_kv"] = 112.0


def exchange_limits(study: Study, rng: Generator) -> None:
    limits = [-rng.uniform(2, 6), rng.uniform(6, 10), -4.0, rng.uniform(3, 5)]
    study.net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = limits


def ring(study: Study, rng: Generator) -> None:
    study.add_line(rng, rng.choice(study.feeder[:-2]), study.feeder[-1])


def second_grid(study: Study, rng: Generator) -> None:
    grid = study.add_bus(110)
    bar = study.add_bus()
    pp.create_ext_grid(study.net, grid, rng.uniform(1, 1.02), va_degree=rng.uniform(-0.5, 0.5))
    pp.create_transformer(study.net, grid, bar, TRANSFORMER)
    study.add_line(rng, bar, study.feeder[-1])


def scheduled_grid_voltage(study: Study, rng: Generator) -> None:
    study.net.ext_grid["controllable"] = True


def low_voltage_station(study: Study, rng: Generator) -> None:
    """With an automatic tap, below whatever the main station has."""
    bus = study.add_bus(0.4)
    trafo = pp.create_transformer(study.net, study.any_bus(rng), bus, "0.63 MVA 20/0.4 kV", max_loading_percent=100)
    study.net.trafo.loc[trafo, "tap_changer_type"] = "Ratio"
    study.add_load(bus, 0.4, 0.15)
    DiscreteTapControl(study.net, trafo, 0.98, 1.02)


def parallel_lines(study: Study, rng: Generator) -> None:
    study.net.line["parallel"] = rng.integers(1, 3, len(study.net.line))


def derating(study: Study, rng: Generator) -> None:
    study.net.trafo["df"] = 0.8
    study.net.line["df"] = rng.uniform(0.7, 1, len(study.net.line))


def shunt(study: Study, rng: Generator) -> None:
    pp.create_shunt(study.net, study.any_bus(rng), rng.uniform(-0.4, 0.4))


def ward(study: Study, rng: Generator) -> None:
    pp.create_ward(study.net, study.any_bus(rng), 0.1, 0.05, 0.1, 0.02)


def extended_ward(study: Study, rng: Generator) -> None:
    pp.create_xward(study.net, study.any_bus(rng), 0.1, 0.05, 0.05, 0.02, r_ohm=3, x_ohm=40, vm_pu=1.01)


def motor(study: Study, rng: Generator) -> None:
    pp.create_motor(study.net, study.any_bus(rng), 0.3, cos_phi=0.85)


def impedance(study: Study, rng: Generator) -> None:
    pp.create_impedance(study.net, study.feeder[1], study.feeder[-1], 0.01, 0.02, 1, rtf_pu=0.012, xtf_pu=0.018)


def fused_bus(study: Study, rng: Generator) -> None:
    bus = study.add_bus()
    pp.create_switch(study.net, study.any_bus(rng), bus, "b")
    study.feeder.append(bus)


def switch_with_impedance(study: Study, rng: Generator) -> None:
    bus = study.add_bus()
    pp.create_switch(study.net, study.any_bus(rng), bus, "b", z_ohm=0.5)
    study.add_load(bus, 0.5, 0.2)


def open_line(study: Study, rng: Generator) -> None:
    bar = study.feeder[0]
    pp.create_switch(study.net, bar, study.add_line(rng, study.feeder[2], bar), "l", closed=False)


def bus_out_of_service(study: Study, rng: Generator) -> None:
    bus = study.add_bus()
    study.net.bus.loc[bus, "in_service"] = False
    pp.create_line(study.net, study.any_bus(rng), bus, 5, CABLE, max_loading_percent=100)


def line_without_reactance(study: Study, rng: Generator) -> None:
    """`runpp`'s usual start divides by the reactance. Its flat start does not, but fails across a shift of 150°."""
    net = study.net
    net.line.loc[rng.choice(net.line.index), ["length_km", "x_ohm_per_km"]] = rng.choice([0.001, 0.5]), 0.0
    net.trafo["shift_degree"] = 0.0
    net.trafo3w["shift_mv_degree"] = 0.0
    study.flow_options["init"] = "flat"


def high_voltage_limit(study: Study, rng: Generator) -> None:
    """Near 1.1 pu, above which an inverter's area allows no Q. The lines are longer, so that the limit binds."""
    study.net.bus["max_vm_pu"] = rng.choice([1.09, 1.1, 1.105])
    study.net.bus["min_vm_pu"] = 0.9
    study.net.line["length_km"] *= 3


def other_power_base(study: Study, rng: Generator) -> None:
    study.net.sn_mva = 100


def pi_model(study: Study, rng: Generator) -> None:
    pp.set_user_pf_options(study.net, trafo_model="pi")


def line_with_availability(study: Study, rng: Generator) -> None:
    """The column means nothing on a line, so there must be no proof."""
    study.net.line.loc[0, "availability"] = "line_up"
    study.profiles["line_up"] = 0.0
