"""Features of tap changers and of inverters' controllers."""

import pandapower as pp
import pandas as pd
from numpy.random import Generator
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteShuntController, DiscreteTapControl
from pandapower.control.controller import DERController as der
from pandapower.timeseries import DFData

from validation.sweep.combined.study import Study


def inverter_controllers(net: pp.pandapowerNet) -> list[der.DERController]:
    return [controller for controller in net.controller.object if isinstance(controller, der.DERController)]


def plants_without_controller(study: Study) -> pd.Index:
    return study.plants.difference([i for each in inverter_controllers(study.net) for i in each.element_index])


def discrete_tap(study: Study, rng: Generator) -> None:
    middle_pu = rng.uniform(0.995, 1.02)
    for tap in _station_taps(study):
        DiscreteTapControl(study.net, vm_lower_pu=middle_pu - 0.012, vm_upper_pu=middle_pu + 0.012, **tap)


def band_from_tap_step(study: Study, rng: Generator) -> None:
    vm_set_pu = rng.uniform(0.995, 1.02)
    for tap in _station_taps(study):
        DiscreteTapControl.from_tap_step_percent(study.net, vm_set_pu=vm_set_pu, **tap)


def continuous_tap(study: Study, rng: Generator) -> None:
    vm_set_pu = rng.uniform(0.995, 1.02)
    for tap in _station_taps(study):
        ContinuousTapControl(study.net, vm_set_pu=vm_set_pu, **tap)


def scheduled_shunt(study: Study, rng: Generator) -> None:
    steps = {"step": rng.integers(3), "max_step": 3, "controllable": True, "max_step_changes": rng.integers(1, 5)}
    pp.create_shunt(study.net, study.any_bus(rng), rng.choice([-1, 1]) * rng.uniform(0.1, 0.5), 0.002, **steps)


def scheduled_tap(study: Study, rng: Generator) -> None:
    study.net[study.station_table]["controllable"] = True
    study.net[study.station_table]["max_tap_changes"] = 2


def q_of_voltage(study: Study, rng: Generator) -> None:
    curve = {"vm_points_pu": (0.93, 0.98, 1.02, 1.07), "q_points_pu": (0.33, 0, 0, -0.33)}
    for plant in study.plants[: rng.integers(1, 3)]:
        der.DERController(study.net, [plant], q_model=der.QModelQVCurve(curve))


def cos_phi(study: Study, rng: Generator) -> None:
    models = [
        der.QModelCosphiPCurve({"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.92)}),
        der.QModelCosphiVCurve({"vm_points_pu": (0.9, 0.97, 1.02, 1.1), "cosphi_points": (0.95, 1, 1, -0.95)}),
        der.QModelCosphiP(-0.95),
        der.QModelCosphiPQ(-0.9),
    ]
    if len(plants := plants_without_controller(study)):
        der.DERController(study.net, plants, q_model=rng.choice(models))


def area_without_q_model(study: Study, rng: Generator) -> None:
    """The area clips the Q of the plant's power factor, or the Q that is dispatched."""
    if len(plants := plants_without_controller(study)):
        study.net.sgen.loc[plants, "q_mvar"] = rng.choice([-0.3, 0, 0.3]) * study.net.sgen.p_mw[plants]
        der.DERController(study.net, plants, pqv_area=der.PQVArea4110())


def area(study: Study, rng: Generator) -> None:
    for controller in inverter_controllers(study.net):
        controller.pqv_area = rng.choice([der.PQVArea4110(), der.PQVArea4105(1), der.PQVArea4120V2()])


def saturation(study: Study, rng: Generator) -> None:
    for controller in inverter_controllers(study.net):
        controller.saturate_sn_mva = controller.sn_mva.to_numpy() * rng.choice([0.7, 0.9, 1])
        controller.q_prio = rng.random() < 0.5


def inverters_at_another_level(study: Study, rng: Generator) -> None:
    level = int(rng.choice([-2, -1, 1]))
    for controller in inverter_controllers(study.net):
        study.net.controller.at[controller.index, "level"] = level


def inverters_with_wide_tolerance(study: Study, rng: Generator) -> None:
    for controller in inverter_controllers(study.net):
        controller.max_p_error = controller.max_q_error = rng.choice([1e-3, 0.1])


def load_series(study: Study, rng: Generator) -> None:
    """A load that has no profile, and follows a `ConstControl` far from its `p_mw`. A proof must cover that."""
    load = pp.create_load(study.net, study.any_bus(rng), 0.2, 0.05, controllable=False)
    series = DFData(pd.DataFrame({load: rng.uniform(0.5, 2, len(study.profiles))}))
    ConstControl(study.net, "load", "p_mw", [load], profile_name=[load], data_source=series)
    study.has_const_outcomes = True  # as `actual` would overrule the series


def shunt_controller(study: Study, rng: Generator) -> None:
    """It is not modelled, so there must be no proof."""
    shunt = pp.create_shunt(study.net, study.any_bus(rng), -0.3, step=0, max_step=4)
    DiscreteShuntController(study.net, shunt, vm_set_pu=1.02, tol=0.01)


def _station_taps(study: Study) -> list[dict[str, int | str]]:
    table = study.station_table
    side = "mv" if table == "trafo3w" else "lv"
    feeds_bar = study.net[table][f"{side}_bus"] == study.feeder[0]
    return [{"element_index": int(i), "element": table, "side": side} for i in study.net[table].index[feeds_bar]]
