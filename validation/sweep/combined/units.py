"""Features of loads, plants and dispatched units."""

import pandapower as pp
from numpy.random import Generator

from validation.sweep.combined.controllers import inverter_controllers
from validation.sweep.combined.study import Study
from validation.sweep.errors import column
from validation.sweep.limits import SELF_DISCHARGE

_TURBINE = {"controllable": True, "min_p_mw": 0, "max_p_mw": 1.5, "ramp_up_mw_per_h": 0.8, "ramp_down_mw_per_h": 0.8}
_DISPATCHED_Q = {"min_q_mvar": -0.5, "max_q_mvar": 0.5}
_VOLTAGE_DEPENDENT = {"const_z_p_percent": 80, "const_i_q_percent": 70}


def heavy_loads(study: Study, rng: Generator) -> None:
    """So that a shortage meets the limits too, and load is shed."""
    study.net.load[["p_mw", "q_mvar"]] *= rng.uniform(1.3, 2.2)


def voltage_dependent_loads(study: Study, rng: Generator) -> None:
    for name, most in (("const_z_p_percent", 50), ("const_i_p_percent", 50), ("const_z_q_percent", 90)):
        study.net.load[name] = rng.uniform(0, most, len(study.net.load))


def load_at_grid(study: Study, rng: Generator) -> None:
    study.add_load(study.net.ext_grid.bus[0], 1, 0.3, **_VOLTAGE_DEPENDENT)


def load_at_gen(study: Study, rng: Generator) -> None:
    study.add_load(study.net.gen.bus[0], 1, 0.3, **_VOLTAGE_DEPENDENT)


def unbalanced_load(study: Study, rng: Generator) -> None:
    """`runpp` sums its phases, so there must be no proof."""
    pp.create_asymmetric_load(study.net, study.any_bus(rng), 0.1, 0.05, 0.02)


def unmeasured(study: Study, rng: Generator) -> None:
    for table, odds in ((study.net.load, 0.6), (study.net.sgen, 0.2)):
        table["measured"] = table.profile.isna() | (rng.random(len(table)) > odds)


def capped_plants(study: Study, rng: Generator) -> None:
    sgen = study.net.sgen
    sgen.loc[study.plants, "max_p_mw"] = sgen.p_mw[study.plants] * rng.uniform(1.3, 1.7)


def plants_at_their_rating(study: Study, rng: Generator) -> None:
    """In one step, P is exactly `sn_mva`: on the edge of an inverter's area, and of its circle."""
    sgen = study.net.sgen
    sgen.loc[study.plants, "sn_mva"] = sgen.p_mw[study.plants]
    sgen.loc[study.plants, "max_p_mw"] = sgen.p_mw[study.plants]
    study.profiles.loc[study.profiles.index[rng.integers(len(study.profiles))], ["pv", "wind"]] = 1.0


def plants_with_dispatched_q(study: Study, rng: Generator) -> None:
    sgen = study.net.sgen
    modelled = [i for each in inverter_controllers(study.net) if each.q_model for i in each.element_index]
    plants = study.plants.difference(modelled)
    sgen.loc[plants, "min_q_mvar"] = -0.33 * sgen.p_mw[plants]
    sgen.loc[plants, "max_q_mvar"] = 0.33 * sgen.p_mw[plants]


def storage(study: Study, rng: Generator) -> None:
    power = {"controllable": True, "min_p_mw": -1, "max_p_mw": 1, "sn_mva": 1.05, **_DISPATCHED_Q}
    energy = {"max_e_mwh": rng.uniform(0.5, 3), "min_e_mwh": 0.1, "soc_percent": rng.uniform(30, 70)}
    losses = {"charge_efficiency": 0.93, "discharge_efficiency": 0.9}
    pp.create_storage(study.net, study.any_bus(rng), 0, **power, **energy, **losses)


def storage_below_reserve(study: Study, rng: Generator) -> None:
    units = study.net.storage
    units["min_e_mwh"] = units.max_e_mwh * rng.uniform(0.2, 0.5)
    units["soc_percent"] = rng.uniform(0, 19)


def microturbine(study: Study, rng: Generator) -> None:
    unit = pp.create_sgen(study.net, study.any_bus(rng), 0.5, sn_mva=1.55, **_TURBINE, **_DISPATCHED_Q)
    pp.create_poly_cost(study.net, unit, "sgen", rng.uniform(40, 120), cp2_eur_per_mw2=rng.uniform(0, 20))


def units_with_fixed_q(study: Study, rng: Generator) -> None:
    for table in (study.net.sgen, study.net.storage):
        if len(units := table.index[column(table, "controllable", 0) > 0]):
            table.loc[units, list(_DISPATCHED_Q)] = float("nan")
            table.loc[units, "q_mvar"] = rng.uniform(-0.5, 0.5)


def gen(study: Study, rng: Generator) -> None:
    unit = pp.create_gen(study.net, study.feeder[-1], 0.5, 1.01, min_q_mvar=-4, max_q_mvar=4, **_TURBINE)
    pp.create_poly_cost(study.net, unit, "gen", rng.uniform(40, 120))


def gens_at_one_bus(study: Study, rng: Generator) -> None:
    """Each has Q limits of its own, which are narrow enough to bind."""
    for _ in range(rng.integers(1, 3)):
        gen(study, rng)
    gens = study.net.gen
    gens["min_q_mvar"] = -rng.uniform(0.5, 2.5, len(gens))
    gens["max_q_mvar"] = rng.uniform(0.5, 2.5, len(gens))


def availability(study: Study, rng: Generator) -> None:
    """Each unit has its own, so that one of a bus's gens may be out while another runs."""
    for table in ("sgen", "storage", "gen"):
        units = study.net[table]
        for unit in units.index[column(units, "controllable", 0) > 0]:
            name = f"{table}_{unit}_up"
            units.loc[unit, "availability"] = name
            study.profiles[name] = rng.choice([1, 0.5, 0], len(study.profiles), p=[0.5, 0.15, 0.35])


def flexible_load(study: Study, rng: Generator) -> None:
    pp.create_load(
        study.net, study.any_bus(rng), 0.5, 0.1, controllable=True, min_p_mw=0, max_p_mw=1, max_extra_mwh=0.3
    )


def committable(study: Study, rng: Generator) -> None:
    for table in (study.net.sgen, study.net.gen):
        for unit in table.index[column(table, "controllable", 0) > 0]:
            table.loc[unit, "p_mw"] *= rng.integers(2)
            table.loc[unit, ["min_p_mw", "start_up_cost"]] = rng.uniform([0.3, 0], [1, 20])
            table.loc[unit, ["min_up_hours", "min_down_hours"]] = rng.uniform(0, 3, 2)
        table["committable"] = column(table, "controllable", 0) > 0


def self_discharge(study: Study, rng: Generator) -> None:
    study.net.storage[SELF_DISCHARGE] = rng.uniform(5, 60)


def real_time(study: Study, rng: Generator) -> None:
    for table in (study.net.sgen, study.net.storage, study.net.gen, study.net.load):
        is_dispatched = (column(table, "controllable", 0) > 0) | (column(table, "max_q_mvar", 0) > 0)
        table["real_time"] = is_dispatched & (rng.random(len(table)) < 0.8)


def scaling(study: Study, rng: Generator) -> None:
    for table in (study.net.sgen, study.net.storage, study.net.gen, study.net.load):
        table["scaling"] = rng.uniform(0.6, 1.3, len(table))
