"""A study file as a net, a scenario and the options to run them with."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from adn_dispatch.scenario import Scenario
from adn_dispatch.studies.edits import apply_edits
from adn_dispatch.studies.matpower import read_case
from adn_dispatch.studies.schema import DispatchOptions, StudyFile, ValidationOptions
from adn_dispatch.studies.sources import bundled_studies, locate
from adn_dispatch.studies.units import add_units
from adn_dispatch.uncertainty.beta import BetaErrors


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    net: pp.pandapowerNet
    scenario: Scenario
    dispatch: DispatchOptions
    validation: ValidationOptions


def load_study(name_or_path: str | os.PathLike[str]) -> tuple[pp.pandapowerNet, Scenario]:
    """The net and the scenario of a bundled study, or of a TOML study file."""
    study = read_study(name_or_path)
    return study.net, study.scenario


def read_study(name_or_path: str | os.PathLike[str]) -> Study:
    path = bundled_studies().get(str(name_or_path), Path(name_or_path))
    keys: Any = StudyFile.read(path)
    net = read_case(keys.net.matpower) if keys.net.matpower else getattr(pn, keys.net.pandapower)()
    if keys.net.drop_costs:
        net.poly_cost = net.poly_cost.iloc[:0].copy()
    apply_edits(net, keys.net.edit)
    add_units(net, locate(keys.units.file.file, path.parent), keys.units)
    profiles = pd.read_csv(locate(keys.scenario.profiles.file, path.parent), index_col=0)
    price = profiles.pop(keys.scenario.price)
    errors = BetaErrors(**keys.errors.model_dump(exclude_none=True, exclude={"model"}))
    options = keys.scenario.model_dump(exclude={"profiles", "price"})
    return Study(path.stem, net, Scenario(profiles, price, errors=errors, **options), keys.dispatch, keys.validation)
