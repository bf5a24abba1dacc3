"""The net that a study names, before its edits."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import locate
from adn_dispatch.readers.nets.matpower import read_installed_case
from adn_dispatch.readers.nets.named import built_in_net, read_net
from adn_dispatch.readers.nets.simbench import read_simbench
from adn_dispatch.readers.tables.resampling import DAY, means
from adn_dispatch.studies.schema import NetSection


def named_net(section: NetSection, folder: Path) -> tuple[pp.pandapowerNet, pd.DataFrame | None]:
    """The net, and the year of profiles that comes with a SimBench net."""
    if section.simbench is not None:
        return read_simbench(section.simbench, section.hourly, section.dispatch_storage)
    if section.pandapower is not None:
        return built_in_net(section.pandapower, section.arguments), None
    if section.matpower is not None and not section.matpower.lower().endswith(".m"):
        return read_installed_case(section.matpower), None
    return read_net(locate(section.file or section.matpower or "", folder)), None


def has_own_profiles(net: pp.pandapowerNet) -> bool:
    """As an OpenDSS feeder with load shapes has."""
    return isinstance(net.get("profiles"), pd.DataFrame) and net.profiles.index.name == "hour" and len(net.profiles) > 0


def own_day(net: pp.pandapowerNet, step_hours: float | None) -> pd.DataFrame:
    """The first day of the net's own profiles, as means over each step."""
    if not has_own_profiles(net):
        raise InputError("scenario.profiles is missing, and the net has no load shapes. Name a CSV or Excel file.")
    if step_hours is None:
        raise InputError("scenario.step_hours is missing. Give the step for the net's load shapes, such as 0.25.")
    hours = net.profiles.index.to_numpy(float)
    edges = pd.to_timedelta(np.append(hours, hours[-1] + (hours[1] if len(hours) > 1 else 24)), "h").round("ms").asi8
    length = pd.Timedelta(hours=step_hours).value
    steps = length * np.arange(max(min(edges[-1], DAY.value) // length, 1))
    day = net.profiles.apply(lambda factors: pd.Series(means(factors.to_numpy(), edges[:-1], edges[1:], steps, length)))
    return day.set_axis(pd.to_timedelta(steps).rename("time"))
