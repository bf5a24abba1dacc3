"""A study that features add to, and the plain one that they start from."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.random import Generator

import adn_dispatch as adn

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
TRANSFORMER = "25 MVA 110/20 kV"


@dataclass
class Study:
    net: pp.pandapowerNet
    profiles: pd.DataFrame
    price: np.ndarray
    errors: adn.BetaErrors | adn.QuantileErrors | adn.HistoricalErrors
    step_hours: float = 1.0
    tariff: dict[str, float] = field(default_factory=dict)  # for the scenario
    options: dict[str, Any] = field(default_factory=dict)  # for run_dispatch
    flow_options: dict[str, Any] = field(default_factory=dict)  # for `run`
    run: Callable[..., None] = pp.runpp
    is_saved: bool = False  # the schedule goes through its file
    is_replanned: bool = False  # after the first step
    has_const_outcomes: bool = False  # run_timeseries takes them from ConstControls, and not from `actual`
    feeder: list[int] = field(default_factory=list)  # its buses, from the bus bar outwards
    features: list[str] = field(default_factory=list)

    @property
    def scenario(self) -> adn.Scenario:
        return adn.Scenario(self.profiles, self.price, errors=self.errors, step_hours=self.step_hours, **self.tariff)

    @property
    def station_table(self) -> str:
        """The table of the transformers that feed the bus bar."""
        return "trafo3w" if len(self.net.trafo3w) else "trafo"

    @property
    def plants(self) -> pd.Index:
        """The sgens that are PV or wind."""
        return self.net.sgen.index[self.net.sgen.type.isin(["pv", "wind"])]

    def any_bus(self, rng: Generator) -> int:
        return int(rng.choice(self.feeder[1:]))

    def add_bus(self, vn_kv: float = 20) -> int:
        """With gaps between the indices, so that an index is never taken for a position."""
        return pp.create_bus(self.net, vn_kv, min_vm_pu=0.95, max_vm_pu=1.05, index=3 * len(self.net.bus) + 1)

    def add_line(self, rng: Generator, start: int, end: int) -> int:
        return pp.create_line(self.net, start, end, rng.uniform(1, 6), CABLE, max_loading_percent=rng.uniform(60, 100))

    def add_load(self, bus: int, p_mw: float, q_mvar: float, **columns: Any) -> int:
        return pp.create_load(self.net, bus, p_mw, q_mvar, profile="load", controllable=False, **columns)


def random_profiles(rng: Generator, times: pd.DatetimeIndex) -> pd.DataFrame:
    return pd.DataFrame(rng.uniform(0.1, 1, (len(times), 3)), times, ["load", "pv", "wind"])


def plain_study(rng: Generator) -> Study:
    """A station with a fixed tap, and one feeder with loads, PV and wind, over two to four hours."""
    times = pd.date_range("2024-03-01 10:00", periods=rng.choice([2, 3, 4], p=[0.5, 0.35, 0.15]), freq="h")
    errors = adn.BetaErrors(float(rng.choice([0.1, 0.25, 0.5])))
    net = copy.deepcopy(_empty_network())
    study = Study(net, random_profiles(rng, times), rng.uniform(20, 150, len(times)), errors)
    _add_station(study, rng)
    for _ in range(rng.integers(2, 7)):
        bus = study.add_bus()
        study.add_line(rng, rng.choice(study.feeder[-2:]), bus)
        study.feeder.append(bus)
    for p_mw in rng.uniform(0.5, 2.2, rng.integers(1, 4)):
        study.add_load(study.any_bus(rng), p_mw, p_mw * rng.uniform(0, 0.4), max_shed_percent=rng.choice([10.0, 60.0]))
    for p_mw in rng.uniform(2, 7, rng.integers(1, 4)):
        kind = str(rng.choice(["pv", "wind"]))
        sn_mva = p_mw * rng.uniform(1, 1.3)
        pp.create_sgen(study.net, study.any_bus(rng), p_mw, sn_mva=sn_mva, profile=kind, type=kind, controllable=False)
    return study


@cache
def _empty_network() -> pp.pandapowerNet:
    """Copying it is many times quicker than creating it."""
    return pp.create_empty_network()


def _add_station(study: Study, rng: Generator) -> None:
    net = study.net
    grid = study.add_bus(110)
    bar = study.add_bus()
    study.feeder.append(bar)
    pp.create_ext_grid(net, grid, rng.uniform(1, 1.03))
    pp.create_transformer(net, grid, bar, TRANSFORMER, max_loading_percent=rng.uniform(35, 80))
    reach = rng.choice([1, 3, 9])
    net.trafo["tap_min"] = -reach
    net.trafo["tap_max"] = reach
    net.trafo["tap_side"] = str(rng.choice(["hv", "lv"]))
    net.trafo["tap_step_percent"] = rng.choice([0.6, 1.0])
    net.trafo["tap_changer_type"] = "Ratio"
