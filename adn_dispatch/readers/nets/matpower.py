"""A MATPOWER case as a pandapower net. Each bus's index is its MATPOWER number less 1."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower.from_ppc import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, PV, REF
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, MBASE, VG

from adn_dispatch.arrays import Ints
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.readers.locations import decode, did_you_mean, marked_encoding, read_bytes, require_extra
from adn_dispatch.readers.nets.matlab import read_struct
from adn_dispatch.readers.nets.matpower_costs import add_costs, cost_problems

MAX_CASE_MB = 10
FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
READ_FIELDS = ("version", "baseMVA", "gencost", "bus_name", *FEWEST_COLUMNS)
DESCRIPTIVE_FIELDS = ("areas", "gentype", "genfuel")


def installed_cases(purpose: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((require_extra("matpower", purpose) / "data").glob("case*.m"))}


def read_installed_case(name: str) -> pp.pandapowerNet:
    cases = installed_cases(f"The MATPOWER case {name!r}")
    if name not in cases:
        raise InputError(f"The matpower package has no case {name!r}. {did_you_mean(name, cases)}")
    return read_case_file(cases[name])


def read_case_file(path: Path) -> pp.pandapowerNet:
    case = read_struct(_text(path), str(path))
    if problems := _shape_problems(case) or _content_problems(case) + cost_problems(case):
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    if unread := [field for field in case if field not in READ_FIELDS + DESCRIPTIVE_FIELDS]:
        warnings.warn(f"{path}: the field {listed(unread)} is not read.", AdnWarning, stacklevel=2)
    case = {field: case[field] for field in READ_FIELDS if field in case and np.size(case[field])}
    case["baseMVA"] = np.asarray(case["baseMVA"], dtype=float).item()
    case.setdefault("bus_name", [f"{number:.0f}" for number in case["bus"][:, BUS_I]])
    costs = case.pop("gencost", np.zeros((0, 4)))
    order = _restate_generators(case, path)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning), np.errstate(all="ignore"):
            _restate_transformers(case)
            case["bus"][:, BUS_I] -= 1
            case["gen"][:, GEN_BUS] -= 1
            case["branch"][:, [F_BUS, T_BUS]] -= 1
            net = from_ppc(case)
    except Exception as error:  # the converter has no error type of its own
        raise InputError(f"pandapower cannot convert {path}: {error}. Check it against MATPOWER's format.") from error
    add_costs(net, costs, net.pop("_from_ppc_lookups")["gen"].iloc[np.argsort(order)])
    net.name = path.stem
    return net


def _text(path: Path) -> str:
    data = read_bytes(path, MAX_CASE_MB)
    try:
        return decode(data, path, None, "Name a MATPOWER .m file.")
    except InputError:
        if marked_encoding(data):
            raise
        # Only comments and names can hold other than ASCII, so the code page changes no number.
        return decode(data, path, "latin-1", "Name a MATPOWER .m file.")


def _shape_problems(case: dict[str, Any]) -> list[str]:
    problems = [
        f"mpc.{field} is missing or has fewer than {columns} columns. Give a case in MATPOWER's format 2."
        for field, columns in FEWEST_COLUMNS.items()
        if not isinstance(case.get(field), np.ndarray) or case[field].ndim != 2 or case[field].shape[1] < columns
    ]
    base = case.get("baseMVA")
    if not isinstance(base, float | np.ndarray) or np.size(base) != 1 or not 0 < base < np.inf:
        problems.append("mpc.baseMVA is missing or not a positive number. Give it.")
    if np.size(case.get("dcline", [])):
        problems.append("mpc.dcline holds DC lines, which are not modelled. Remove them.")
    return problems


def _content_problems(case: dict[str, Any]) -> list[str]:
    bus, problems = case["bus"], []
    numbers = bus[:, BUS_I]

    def reject(field: str, wrong: Any, complaint: str) -> None:
        if wrong.any():
            problems.append(f"mpc.{field}, row {listed(np.flatnonzero(wrong) + 1)}: {complaint}")

    for field, columns in FEWEST_COLUMNS.items():
        reject(field, np.isnan(case[field][:, :columns]).any(axis=1), "a value is NaN. Give a number.")
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    reject("bus", repeated | (numbers < 1) | (numbers != np.round(numbers)), "give each bus its own number from 1.")
    reject("bus", bus[:, BASE_KV] <= 0, "baseKV is not positive. Give the rated voltage.")
    for field, ends in (("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        reject(field, ~np.isin(case[field][:, ends], numbers).all(axis=1), "its bus is not in mpc.bus. Correct it.")
    if not np.isin(numbers[bus[:, BUS_TYPE] == REF], case["gen"][case["gen"][:, GEN_STATUS] > 0, GEN_BUS]).any():
        problems.append("no bus of type 3 has a generator in service. Mark the bus that feeds the net.")
    return problems


def _restate_generators(case: dict[str, Any], path: Path) -> Ints:
    """In the form that pandapower's converter reads as MATPOWER does. Returns each new row's place in the file.

    The converter lets a bus's first generator hold the voltage, even out of service, and takes mBase as a rating.
    """
    bus, gen = case["bus"], case["gen"]
    gen[:, MBASE] = np.nan
    order, disagreeing = np.arange(len(gen)), []
    regulated = set(bus[np.isin(bus[:, BUS_TYPE], (PV, REF)), BUS_I])
    for number, rows in pd.Series(order).groupby(gen[:, GEN_BUS]).indices.items():
        running = rows[gen[rows, GEN_STATUS] > 0]
        if number in regulated and len(running):
            order[[rows[0], running[0]]] = running[0], rows[0]
            if np.ptp(gen[running, VG]) > 0:
                disagreeing.append(f"{number:.0f}")
            gen[running, VG] = gen[running[-1], VG]
    if disagreeing:
        message = f"{path}: the generators at bus {listed(disagreeing)} differ in Vg. The last one's applies."
        warnings.warn(message, AdnWarning, stacklevel=3)
    case["gen"] = gen[order]
    return order


def _restate_transformers(case: dict[str, Any]) -> None:
    """The same admittances in the form that pandapower's converter reads exactly: high voltage first, no charging."""
    bus, branch = case["bus"], case["branch"]
    order = np.argsort(bus[:, BUS_I])
    start, end = order[np.searchsorted(bus[order, BUS_I], branch[:, [F_BUS, T_BUS]])].T
    ratio = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    trafo = (ratio != 1) | (branch[:, SHIFT] != 0) | (bus[start, BASE_KV] != bus[end, BASE_KV])

    charging_mvar = trafo * (branch[:, BR_STATUS] != 0) * branch[:, BR_B] / 2 * case["baseMVA"]
    np.add.at(bus[:, BS], start, charging_mvar / ratio**2)
    np.add.at(bus[:, BS], end, charging_mvar)
    branch[trafo, BR_B] = 0

    rising = bus[start, BASE_KV] < bus[end, BASE_KV]
    branch[np.ix_(rising, [F_BUS, T_BUS])] = branch[np.ix_(rising, [T_BUS, F_BUS])]
    branch[np.ix_(rising, [BR_R, BR_X])] *= ratio[rising, None] ** 2
    branch[rising, SHIFT] *= -1
    ratio[rising] = 1 / ratio[rising]
    # At a ratio of exactly 1 the converter makes an impedance, whose rating limits nothing.
    branch[trafo, TAP] = np.where(ratio == 1, np.nextafter(1, 2), ratio)[trafo]
