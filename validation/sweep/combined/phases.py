"""Features of a net that is modelled on three phases."""

import pandapower as pp
from numpy.random import Generator

import adn_dispatch as adn
from validation.sweep.combined.study import Study


def three_phases(study: Study, rng: Generator) -> None:
    """It comes first, as it rules out what `runpp_3ph` does not model."""
    study.options["phases"] = 3
    study.run = adn.runpp_3ph
    study.flow_options["max_iteration"] = 100


def zero_sequence(study: Study, rng: Generator) -> None:
    net = study.net
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = rng.uniform(1000, 5000), 0.1, 1.0, 0.1
    for part in "rx":
        net.line[f"{part}0_ohm_per_km"] = net.line[f"{part}_ohm_per_km"] * rng.uniform(1.5, 3)
    net.line["c0_nf_per_km"] = net.line.c_nf_per_km / 2
    net.trafo["vector_group"] = str(rng.choice(["Dyn", "YNyn"]))
    net.trafo["vk0_percent"] = net.trafo.vk_percent
    net.trafo["vkr0_percent"] = net.trafo.vkr_percent
    net.trafo[["mag0_percent", "mag0_rx", "si0_hv_partial"]] = 100.0, 0.0, 0.9
    for name in ("rft", "xft", "rtf", "xtf"):
        net.impedance[f"{name}0_pu"] = 2 * net.impedance[f"{name}_pu"]
    net.impedance[["gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"]] = 0.0


def single_phase_elements(study: Study, rng: Generator) -> None:
    """On one phase a load acts several times as strongly, so those loads shrink."""
    net = study.net
    for table in (net.load, net.sgen, net.storage):
        table["phase"] = rng.choice(["a", "b", "c", "abc"], len(table), p=[0.25, 0.2, 0.15, 0.4])
    powers = net.load.columns.intersection(["p_mw", "q_mvar", "max_p_mw"])
    net.load.loc[net.load.phase != "abc", powers] *= 0.3


def loads_in_delta(study: Study, rng: Generator) -> None:
    study.net.load["type"] = rng.choice(["wye", "delta"], len(study.net.load))


def asymmetric_elements(study: Study, rng: Generator) -> None:
    pp.create_asymmetric_load(study.net, study.any_bus(rng), *rng.uniform(0, 0.2, 3), q_b_mvar=0.05)
    pp.create_asymmetric_sgen(study.net, study.any_bus(rng), *rng.uniform(0, 0.2, 3))


def unbalance_limit(study: Study, rng: Generator) -> None:
    study.net.bus.loc[study.feeder, "max_unbalance_percent"] = rng.uniform(1, 2.5)
