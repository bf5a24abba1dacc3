"""A net from its file, or from `pandapower.networks`."""

import inspect
import math
import os
import random
import warnings
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from adn_dispatch.checks import listed, require_integer
from adn_dispatch.exceptions import InputError
from adn_dispatch.readers.locations import decode, did_you_mean, read_bytes
from adn_dispatch.readers.nets.matpower import read_case_file
from adn_dispatch.readers.nets.opendss.feeder import read_feeder
from adn_dispatch.readers.tables.rows import ZIP_MARK, checked_sheets

MAX_NET_MB = 500
MAX_BUILT_LINES = 500  # for each argument such as n_lines; pandapower builds them one by one
OPENDSS_SUFFIXES = (".dss", ".txt")
NET_SUFFIXES = (".json", ".xlsx", ".m", *OPENDSS_SUFFIXES)
# Without these a net's file is damaged, and not merely old.
ESSENTIAL_COLUMNS = {
    "bus": ("vn_kv", "in_service"),
    "line": ("from_bus", "to_bus", "length_km", "r_ohm_per_km", "x_ohm_per_km", "in_service"),
    "ext_grid": ("bus", "vm_pu", "in_service"),
    **dict.fromkeys(("load", "sgen", "storage"), ("bus", "p_mw", "q_mvar", "in_service")),
}


def built_in_cases() -> dict[str, Callable[..., Any]]:
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks") and not name.startswith("_")
    }


def read_net(path: str | os.PathLike[str]) -> pp.pandapowerNet:
    """Read a net from a file of pandapower, MATPOWER or OpenDSS.

    An OpenDSS feeder keeps its names in `name`, its phases in `phase`, and its load shapes in `net.profiles`, with one
    row a step from hour 0. Its three-phase flow is checked against that of OpenDSS. It needs the extra `opendss`.

    Args:
        path: A `.json` or `.xlsx` file of pandapower, a `.m` file of MATPOWER, or the master file of an OpenDSS feeder
            (`.dss` or `.txt`).

    Returns:
        A pandapower net.

    Raises:
        InputError: The file is missing or wrong, or it has an element that pandapower cannot express.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Give the name of a net's file.")
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in NET_SUFFIXES:
        raise InputError(
            f"{path} is not a net's file: its name must end in {listed(NET_SUFFIXES)}. "
            "Save the net with pandapower.to_json or to_excel, or name a MATPOWER case or an OpenDSS script."
        )
    if suffix == ".m":
        return read_case_file(path)
    if suffix in OPENDSS_SUFFIXES:
        return read_feeder(path)
    data = read_bytes(path, MAX_NET_MB)
    remedy = f"Save it again with pandapower.{'to_json' if suffix == '.json' else 'to_excel'}."
    try:
        net = _from_excel(data, path) if suffix == ".xlsx" else _from_json(decode(data, path, None, remedy))
    except InputError:
        raise
    except Exception as error:  # pandapower passes on whatever its parsers raise
        raise InputError(f"{path} is not a readable pandapower net ({error!s:.200}). {remedy}") from error
    if not isinstance(net, pp.pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame) or net.bus.empty:
        raise InputError(f"{path} holds no pandapower net with buses. {remedy}")
    problems = [
        f"{path}: the table {table} has no column {listed(missing)}. {remedy}"
        for table, columns in ESSENTIAL_COLUMNS.items()
        if (missing := [column for column in columns if column not in getattr(net.get(table), "columns", ())])
    ]
    problems += [
        f"{path}: {key} is {net.get(key)!r:.60}. Set net.{key} to a positive number. {remedy}"
        for key in ("f_hz", "sn_mva")
        if not isinstance(net.get(key), Real) or not 0 < float(net[key]) < math.inf
    ]
    if problems:
        raise InputError(*problems)
    return net


def _from_json(text: str) -> Any:
    net = pp.from_json_string(text)
    if isinstance(net, pp.pandapowerNet):
        pp.convert_format(net)
    return net


def _from_excel(data: bytes, path: Path) -> Any:
    if not data.startswith(ZIP_MARK):
        raise ValueError("it is no .xlsx workbook")
    if "bus" not in checked_sheets(data, path):
        raise ValueError("it has no sheet 'bus'")
    return pp.from_excel(str(path))


def built_in_net(name: str, arguments: dict[str, Any]) -> pp.pandapowerNet:
    cases = built_in_cases()
    if name not in cases:
        raise InputError(f"pandapower.networks has no case {name!r}. {did_you_mean(name, cases)}")
    # Most cases end in **kwargs, which would swallow a misspelt argument.
    parameters = inspect.signature(cases[name]).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    if unknown := [key for key in arguments if key not in known]:
        hints = [did_you_mean(key, known) if known else "Remove it." for key in unknown]
        raise InputError(*(f"{name} has no argument {key!r}. {hint}" for key, hint in zip(unknown, hints, strict=True)))
    for key, value in arguments.items():
        if key.startswith("n_"):
            require_integer(f"net.arguments.{key}", value, 0, MAX_BUILT_LINES)
    state = random.getstate()
    random.seed(0)  # the Kerber nets draw their cables at random, and a study must mean the same net every time
    try:
        with warnings.catch_warnings():
            for category in (DeprecationWarning, FutureWarning):  # about pandapower's own data
                warnings.simplefilter("ignore", category)
            net = cases[name](**arguments)
    except Exception as error:  # each case checks its arguments in its own way
        raise InputError(f"pandapower.networks.{name} failed: {error!r:.200}. Check net.arguments.") from error
    finally:
        random.setstate(state)
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(
            f"pandapower.networks.{name} does not give one net. Check net.arguments, or name another case."
        )
    return net
