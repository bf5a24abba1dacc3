"""Writing one step's powers into a net, and knowing that net again afterwards."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.snapshot import differences, require_net

_WRITTEN = {
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling", "soc_percent"),
    "gen": ("p_mw", "vm_pu", "scaling"),
}
_STAMP = "adn_dispatch_set_points"  # a digest of the values that we last wrote into a net


def write_set_points(net: Net, case: Case, step: int, controls: Floats, change_mw: Floats) -> None:
    """For controls [step, control] and the sources' errors less relief [source]."""
    elements, units = case.elements, case.units
    p_mw, q_mvar = case.powers(step, controls[step], change_mw)
    driven = elements.follows_profile | (elements.role != "fixed")
    for table in _WRITTEN:
        chosen = np.flatnonzero(driven & (elements.table == table))
        if not len(chosen):
            continue
        row = net[table].index.get_indexer(elements.index[chosen])
        scaling = net[table].scaling.to_numpy(float)[row]
        if (switched_on := (scaling == 0) & ((p_mw[chosen] != 0) | (q_mvar[chosen] != 0))).any():
            scaling[switched_on] = 1
            _write(net[table], "scaling", row, scaling)
        for column, power in (("p_mw", p_mw), ("q_mvar", q_mvar)):
            if column in _WRITTEN[table]:
                _write(net[table], column, row, power[chosen] / np.where(scaling == 0, 1, scaling))

    regulating = np.flatnonzero(units.controls.column == "vm_pu")
    energy = units.storage.energy_mwh(controls[: step + 1, units.storage.control], case.step_hours)[-1]
    for table, column, control, values in (
        ("gen", "vm_pu", regulating, controls[step, regulating]),
        ("storage", "soc_percent", units.storage.control, units.storage.soc_percent(energy)),
    ):
        if len(control):
            _write(net[table], column, net[table].index.get_indexer(case.index_of_control[control]), values)
    net[_STAMP] = _digest(net)


def holds_set_points(net: Net) -> bool:
    """Whether the net's powers are those of a step that we wrote, and not its own."""
    return _STAMP in net and net[_STAMP] == _digest(net)


def stale_net_warning(net: Net) -> list[str]:
    message = "The net's powers are those of an applied step, and now count as nominal. Give the original net."
    return [message] * holds_set_points(net)


def require_same_net(net: Any, case: Case, overwriting: bool = False) -> None:
    """Refuse a net other than the case's. Powers that we wrote, or are `overwriting` again, are no change."""
    require_net(net)
    ours = _STAMP in net if overwriting else holds_set_points(net)
    if found := differences(case.net, net, _WRITTEN if ours else {}):
        raise InputError(
            f"The net has changed since the schedule was made: {'; '.join(found[:8])}. "
            "Use the original net, or schedule again."
        )


def errors_by_source(case: Case, error_mw: Any) -> Floats:
    """[source] From {"sgen": Series, "load": Series} by element index. Missing means 0."""
    forecast, findings = case.sources.forecast, Findings()
    errors = np.zeros(len(case.sources))
    if error_mw is not None and (not isinstance(error_mw, Mapping) or set(error_mw) - {"sgen", "load"}):
        raise InputError('error_mw is not understood. Give {"sgen": Series, "load": Series}, by element index.')
    for table, given in (error_mw or {}).items():
        if not isinstance(given, pd.Series | Mapping):
            raise InputError(f"error_mw[{table!r}] is a {type(given).__name__}. Give a Series by element index.")
        values = pd.to_numeric(pd.Series(given), errors="coerce").astype(float)
        source = np.flatnonzero(forecast.table == table)
        place = pd.Index(forecast.index[source]).get_indexer(values.index)
        exists = values.index.isin(case.net[table].index)
        for wrong, complaint in (
            (~np.isfinite(values), "is not a finite number. Give a number, or leave it out"),
            (values.index.duplicated(), "is given twice. Keep one"),
            (~exists, "names no element of the net. Use the net's own indices"),
            (exists & (place < 0) & (values != 0), "is not 0, but that element is not uncertain. Leave it out"),
        ):
            if wrong.any():
                findings.problems.append(f"error_mw for {table} {listed(values.index[wrong])} {complaint}.")
        errors[source[place[place >= 0]]] = values.to_numpy()[place >= 0]
    findings.raise_problems()
    return errors


def errors_by_table(case: Case, error_mw: Floats) -> dict[str, pd.Series]:
    """The inverse of `errors_by_source`."""
    forecast = case.sources.forecast
    return {
        table: pd.Series(error_mw, index=forecast.index, name="error_mw")[forecast.table == table].sort_index()
        for table in ("sgen", "load")
    }


def _write(frame: pd.DataFrame, column: str, row: Ints, values: Floats) -> None:
    whole = frame[column].to_numpy(dtype=float, copy=True)
    whole[row] = values
    frame[column] = whole


def _digest(net: Net) -> str:
    # Single precision lets the digest survive a file's rounding.
    columns = [net[table][column] for table, names in _WRITTEN.items() for column in names if column in net[table]]
    values = np.concatenate([pd.to_numeric(column, errors="coerce").to_numpy(float) for column in columns])
    return hashlib.sha256((np.nan_to_num(values).round(9) + 0.0).astype(np.float32).tobytes()).hexdigest()[:16]
