"""The controllers that a study adds to its net."""

from collections.abc import Sequence

import pandapower as pp

from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.controllers.settings import AREAS, CONTROLLERS, Q_MODELS, Settings, create_controller
from adn_dispatch.readers.locations import did_you_mean
from adn_dispatch.studies.edits import selected_rows
from adn_dispatch.studies.schema import ControllerSection

_REQUIRED = {"DiscreteTapControl": ("vm_lower_pu", "vm_upper_pu"), "ContinuousTapControl": ("vm_set_pu",)}


def add_controllers(net: pp.pandapowerNet, sections: Sequence[ControllerSection]) -> None:
    findings = Findings()
    for number, section in enumerate(sections, 1):
        with findings.collecting():
            _add(net, section, f"net.controller[{number}]")
    findings.raise_problems()


def _add(net: pp.pandapowerNet, section: ControllerSection, place: str) -> None:
    settings = section.model_dump(exclude_none=True, exclude={"table", "index", "where"})
    known = next(keys for kind, keys in CONTROLLERS.items() if kind.__name__ == section.kind)
    is_inverter = section.kind == "DERController"
    table = section.table or ("sgen" if is_inverter else "trafo")
    problems = [
        f"{place}.{key} does not apply to a {section.kind}. Remove it." for key in settings.keys() - {"kind", *known}
    ]
    problems += [f"{place}.{key} is missing. Add it." for key in _REQUIRED.get(section.kind, ()) if key not in settings]
    if is_inverter != (table == "sgen"):
        problems.append(f"{place}: a {section.kind} cannot control a {table}. Remove the key table.")
    for key, kinds in (("q_model", Q_MODELS), ("pqv_area", AREAS)):
        problems += _part_problems(settings[key], kinds, f"{place}.{key}") if key in settings else []
    if problems:
        raise InputError(*sorted(problems))

    index = selected_rows(net[table], table, section, place).tolist()
    if is_inverter and len(unrated := net.sgen.index[net.sgen.index.isin(index) & ~(net.sgen.sn_mva > 0)]):
        raise InputError(f"{place}: sgen {listed(unrated)} has no sn_mva, to which the curves refer. Give it one.")
    for element_index in [index] if is_inverter else index:
        try:
            create_controller(net, settings | {"element": table, "element_index": element_index})
        except (ValueError, TypeError, AssertionError, UserWarning, ImportError) as error:
            raise InputError(f"{place}: pandapower refuses it for {table} {element_index}: {error}") from error


def _part_problems(settings: Settings, kinds: dict[type, dict[str, str]], place: str) -> list[str]:
    arguments = {kind.__name__: list(paths) for kind, paths in kinds.items()}
    kind = str(settings.get("kind", ""))
    if kind not in arguments:
        return [f"{place}.kind is {kind!r}. {did_you_mean(kind, arguments)}"]
    unknown = settings.keys() - {"kind", *arguments[kind]}
    missing = set(arguments[kind]) - settings.keys() - {"version", "raise_merge_overlap"}
    problems = [f"the key {place}.{key} is unknown. {did_you_mean(key, arguments[kind])}" for key in unknown]
    return problems + [f"{place}.{key} is missing. Add it." for key in missing]
