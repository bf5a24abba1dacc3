"""The net that a study names, before its edits."""

from pathlib import Path

import pandapower as pp
import pandas as pd

from adn_dispatch.readers.locations import locate
from adn_dispatch.readers.nets.matpower import read_installed_case
from adn_dispatch.readers.nets.named import built_in_net, read_net_file
from adn_dispatch.readers.nets.simbench import read_simbench
from adn_dispatch.studies.schema import NetSection


def read_net(section: NetSection, folder: Path) -> tuple[pp.pandapowerNet, pd.DataFrame | None]:
    """The net, and the year of profiles that comes with a SimBench net."""
    if section.simbench is not None:
        return read_simbench(section.simbench, section.hourly, section.dispatch_storage)
    if section.pandapower is not None:
        return built_in_net(section.pandapower, section.arguments), None
    if section.matpower is not None and not section.matpower.lower().endswith(".m"):
        return read_installed_case(section.matpower), None
    return read_net_file(locate(section.file or section.matpower or "", folder)), None
