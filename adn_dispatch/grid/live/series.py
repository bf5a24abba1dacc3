"""The series that a net's own controllers write into its powers, held against what a schedule covers.

Such a series is an outcome. The schedule covers it where it stays within the range of its element's error.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData

from adn_dispatch.arrays import Floats, Mask, Net
from adn_dispatch.checks import listed
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.settings import gives_outcomes
from adn_dispatch.grid.live.outcomes import controllers_of_kind, powers_of_cells, with_outcomes
from adn_dispatch.grid.live.written import Values
from adn_dispatch.grid.omissions import REMEMBERED_OMISSIONS
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_ROUNDING = 1e-7  # of the power scale


def record_series(net: Net, case: Case) -> None:
    """Put on the case's record those of `net` that it does not cover. Its own net has no series, so it remembers."""
    for sentence in uncovered_series(net, case, case.ambiguity()):
        case.findings.omit(sentence)
        case.net.setdefault(REMEMBERED_OMISSIONS, []).append(sentence)


def uncovered_series(net: Net, case: Case, ambiguity: Ambiguity) -> list[str]:
    """A sentence for each table with series that leave the range of the errors."""
    series = _series(net, case.scenario.price.index)
    if not series:
        return []
    elements, sentences = case.elements, []
    uncovered = np.array([_is_uncovered(case, ambiguity, step, series) for step in range(case.steps)])
    for table in np.unique(elements.table[uncovered.any(axis=0)]):
        own = uncovered & (elements.table == table)
        sentences.append(
            f"{table} {listed(elements.index[own.any(axis=0)])}: a ConstControl or a p_profile gives it a series that "
            f"the schedule does not follow, at step {listed(np.flatnonzero(own.any(axis=1)))}. Give the series as its "
            "profile, widen the errors' range, or take the controller out of service."
        )
    return sentences


def _is_uncovered(case: Case, ambiguity: Ambiguity, step: int, series: dict[tuple[str, str], pd.DataFrame]) -> Mask:
    """[element]"""
    elements, uncertain = case.elements, case.uncertain.element
    cells: Values = {key: frame.iloc[step] for key, frame in series.items()}
    outcome = with_outcomes(case, step, *powers_of_cells(case, cells)).elements
    error_mw = outcome.p_mw[step] - elements.p_mw[step]
    surprise_mvar = outcome.q_mvar[step] - elements.q_mvar[step] - error_mw * elements.q_per_p[step]
    surprise_mvar[case.actuators.element[case.actuators.quantity == "q_mvar"]] = 0

    capped_mw = np.minimum(error_mw[uncertain], case.uncertain.forecast.max_p_mw - elements.p_mw[step, uncertain])
    surprise_mw = error_mw.copy()
    surprise_mw[uncertain] = capped_mw - np.clip(capped_mw, ambiguity.low[step], ambiguity.high[step])
    uncovered = np.hypot(surprise_mw, surprise_mvar) > _ROUNDING * case.power_scale_mw

    # Where a series cannot be read, only an element's profile can stand for it.
    for (table, _), values in cells.items():
        unknown = (elements.table == table) & np.isin(elements.index, values.index[values.isna()])
        uncovered |= unknown & ~elements.driven
    return uncovered


def _series(net: Net, labels: pd.Index) -> dict[tuple[str, str], pd.DataFrame]:
    """By table and column, the values [step, element index]."""
    frames: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for control, column, names, factor in _sources(net):
        index = np.atleast_1d(control.element_index)
        values = np.zeros((len(labels), len(index))) + factor * _read(control.data_source, labels, names)
        frames.setdefault((control.element, column), []).append(pd.DataFrame(values, columns=index))
    joined = {key: pd.concat(parts, axis=1) for key, parts in frames.items()}
    return {key: frame.loc[:, ~frame.columns.duplicated(keep="last")] for key, frame in joined.items()}


def _sources(net: Net) -> Iterator[tuple[Any, str, Any, Any]]:
    """Each controller with a series, the column that it writes, its names in its data source, and its factor."""
    for control in controllers_of_kind(net, ConstControl):
        if control.data_source is None:
            continue
        if gives_outcomes(control):
            yield control, control.variable, control.profile_name, control.scale_factor
        elif isinstance(control, DERController) and control.p_profile is not None:
            unit_mw = 1 if control.ts_absolute else np.asarray(control.sn_mva, float)
            yield control, "p_mw", control.p_profile, control.pq_simultaneity_factor * control.profile_scale * unit_mw


def _read(source: Any, labels: pd.Index, names: Any) -> Floats | float:
    """[step, name] At the scenario's own rows if the source has them, else from row 0 on. NaN if it has neither."""
    if isinstance(source, DFData) and source.df.index.is_unique:
        names = np.atleast_1d(np.array(names, dtype=object))
        for rows in (labels, pd.RangeIndex(len(labels))):
            if rows.isin(source.df.index).all() and pd.Index(names).isin(source.df.columns).all():
                return source.df.loc[rows, names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return np.nan
