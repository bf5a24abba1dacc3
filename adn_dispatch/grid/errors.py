"""One step's errors, between the user's tables and our array by uncertain element."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import AdnWarning, InputError
from adn_dispatch.grid.actuators import CURTAILMENT
from adn_dispatch.grid.case import Case
from adn_dispatch.uncertainty.model import Forecast


def errors_as_array(case: Case, step: int, error_mw: Any) -> Floats:
    """[uncertain] From {"sgen": Series, "load": Series} by element index. Missing means 0."""
    forecast, findings = case.uncertain.forecast, Findings()
    errors = np.zeros(len(case.uncertain))
    if error_mw is not None and (not isinstance(error_mw, Mapping) or set(error_mw) - {*CURTAILMENT, *forecast.table}):
        raise InputError('error_mw is not understood. Give {"sgen": Series, "load": Series}, by element index.')
    for table, given in (error_mw or {}).items():
        if not isinstance(given, pd.Series | Mapping):
            raise InputError(f"error_mw[{table!r}] is a {type(given).__name__}. Give a Series by element index.")
        values = pd.to_numeric(pd.Series(given), errors="coerce").astype(float)
        own = np.flatnonzero(forecast.table == table)
        place = pd.Index(forecast.index[own]).get_indexer(values.index)
        exists = values.index.isin(case.net[table].index)
        for wrong, complaint in (
            (~np.isfinite(values), "is not a finite number. Give a number, or leave it out"),
            (values.index.duplicated(), "is given twice. Keep one"),
            (~exists, "names no element of the net. Use the net's own indices"),
            (exists & (place < 0) & (values != 0), "is not 0, but that element is not uncertain. Leave it out"),
        ):
            if wrong.any():
                findings.problems.append(f"error_mw for {table} {listed(values.index[wrong])} {complaint}.")
        errors[own[place[place >= 0]]] = values.to_numpy()[place >= 0]
    findings.raise_problems()
    return _possible(forecast, step, errors)


def errors_by_table(case: Case, error_mw: Floats) -> dict[str, pd.Series]:
    """The inverse of `errors_as_array`."""
    forecast = case.uncertain.forecast
    return {
        table: pd.Series(error_mw, index=forecast.index, name="error_mw")[forecast.table == table].sort_index()
        for table in dict.fromkeys(["sgen", "load", *forecast.table])
    }


def _possible(forecast: Forecast, step: int, errors: Floats) -> Floats:
    """Generation lies between zero and its rating."""
    p_mw = forecast.p_mw[step]
    least = np.where(np.isin(forecast.kind, ("pv", "wind")) & (p_mw >= 0), -p_mw, -np.inf)
    held = np.clip(errors, least, forecast.max_p_mw - p_mw)
    if (beyond := np.abs(held - errors) > 1e-9).any():
        message = f"sgen {listed(forecast.index[beyond])}: the outcome lies outside 0 to max_p_mw and is held there."
        warnings.warn(message, AdnWarning, stacklevel=4)
    return held
