"""Errors from a vendor's quantile forecasts, such as P10 and P90."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.checks import Findings, require_number
from adn_dispatch.exceptions import InputError
from adn_dispatch.json_encoding import Profiles, decode_profiles, encode_profiles
from adn_dispatch.problems import listed
from adn_dispatch.uncertainty.ambiguity import Ambiguity, breakpoints
from adn_dispatch.uncertainty.draws import NORMAL_GRID, copula_draws
from adn_dispatch.uncertainty.model import ErrorModel, Forecast, Sampler

_CUTOFFS = (-2 / 3, -1 / 3, 0.0, 1 / 3, 2 / 3)
_SCORES = ndtri((np.arange(1000) + 0.5) / 1000)  # of equally likely outcomes, over which the expectations are taken
_INSIDE = 1e-6  # of a range: its mean keeps this far from its ends, so that the breakpoints differ
_ROUNDING = 1e-4  # of a profile
_FAR = 10.0  # a normal score that no draw reaches


@dataclass(frozen=True, eq=False)
class QuantileErrors(ErrorModel):
    """Outcomes with given quantiles. Between and beyond them, an outcome is a straight line in the normal score.

    The forecast counts as the median, unless the median is given. Elements with the same profile move together.

    Args:
        quantiles: A table for each of two or more levels, as in `{0.1: p10, 0.9: p90}`. Each is shaped like the
            scenario's `profiles`, and holds that quantile of the outcome.
        coverage: The share of the outcomes that each error's range holds, from 0.5 to 0.9999.
    """

    quantiles: Mapping[float, Profiles] = field(repr=False)
    coverage: float = 0.99

    def __post_init__(self) -> None:
        if not isinstance(self.quantiles, Mapping) or len(self.quantiles) < 2:
            raise InputError("quantiles needs two levels or more. Give a dict such as {0.1: p10, 0.9: p90}.")
        findings, tables = Findings(), {}
        for level, table in self.quantiles.items():
            with findings.collecting():
                tables[require_number("A level of quantiles", level, 1e-6, 1 - 1e-6)] = _checked(level, table)
        with findings.collecting():
            object.__setattr__(self, "coverage", require_number("coverage", self.coverage, 0.5, 0.9999))
        findings.raise_problems()
        object.__setattr__(self, "quantiles", dict(sorted(tables.items())))
        for name, by_level in self._columns().items():
            findings.problems += _crossings(name, by_level)
        findings.raise_problems()

    def _ambiguity(self, forecast: Forecast, cutoffs: Sequence[float] | None) -> Ambiguity:
        cutoffs = _CUTOFFS if cutoffs is None else cutoffs
        points, sigma = np.zeros((2, *forecast.p_mw.shape, len(cutoffs) + 2))
        reach = ndtri((1 + self.coverage) / 2)
        for marginal in self._marginals(forecast):
            for step in range(len(forecast.p_mw)):
                outcomes = marginal.error_mw(step, np.clip(np.append(_SCORES, [-reach, reach]), -reach, reach))
                low, high = np.minimum(outcomes.min(axis=1), 0), np.maximum(outcomes.max(axis=1), 0)
                outcomes, inside = outcomes[:, : len(_SCORES)], _INSIDE * (high - low)
                own = breakpoints(low, np.clip(outcomes.mean(axis=1), low + inside, high - inside), high, cutoffs)
                points[step, marginal.elements] = own
                sigma[step, marginal.elements] = np.maximum(outcomes[:, None] - own[..., None], 0).mean(axis=2)
        return Ambiguity(points, sigma)

    def _sampler(self, forecast: Forecast, seed: int) -> Sampler:
        return partial(_draw, self._marginals(forecast), forecast.p_mw.shape, seed)

    def _encode(self) -> dict[str, Any]:
        tables = [[level, encode_profiles(table)] for level, table in self.quantiles.items()]
        return {"model": "quantiles", "quantiles": tables, "coverage": self.coverage}

    @classmethod
    def _decode(cls, encoded: dict[str, Any]) -> "QuantileErrors":
        return cls({level: decode_profiles(table) for level, table in encoded["quantiles"]}, encoded["coverage"])

    def _with_rows(self, change: Callable[[pd.DataFrame], pd.DataFrame], time: pd.Index) -> "QuantileErrors":
        def changed(tables: Any) -> Any:
            if not isinstance(tables, pd.DataFrame):
                return {key: changed(each) for key, each in tables.items()}
            return tables if _goes_by_time(tables.index, time) or len(tables) != len(time) else change(tables)

        return replace(self, quantiles=changed(self.quantiles))

    def _columns(self) -> dict[Hashable, pd.DataFrame]:
        """Each profile's quantiles [row, level], by its name. That of an absolute profile is its table and index."""
        columns: dict[Hashable, dict[float, pd.Series]] = {}
        for level, tables in self.quantiles.items():
            frames = {None: tables} if isinstance(tables, pd.DataFrame) else tables
            for key, frame in frames.items():
                for column in frame:
                    name = str(column).strip().casefold() if key is None else (key[0], column)
                    columns.setdefault(name, {})[level] = frame[column]
        return {name: pd.DataFrame(by_level) for name, by_level in columns.items()}

    def _marginals(self, forecast: Forecast) -> list["_Marginal"]:
        columns, findings = self._columns(), Findings()
        followers: dict[Hashable, list[int]] = {}
        if any(isinstance(name, tuple) != forecast.absolute for name in columns):
            raise InputError(
                "The quantiles and the scenario's profiles have different forms. Give both in the same form."
            )
        for element in np.flatnonzero(forecast.mw_per_unit).tolist():
            profile = str(forecast.profile[element]).strip().casefold()
            name: Hashable = f"{profile}_pload" if f"{profile}_pload" in columns else profile
            name = (forecast.table[element], int(forecast.index[element])) if forecast.absolute else name
            followers.setdefault(name, []).append(element)
        if missing := [repr(name) for name in followers if name not in columns]:
            findings.warnings.append(f"There are no quantiles of {listed(missing)}, so it counts as certain.")
        marginals = []
        for name in filter(columns.__contains__, followers):
            quantiles, elements = _at_steps(name, columns[name], forecast.time), np.array(followers[name])
            marginals.append(_Marginal.of(quantiles, forecast, elements))
            if len(steps := marginals[-1].steps_without_forecast()):
                findings.warnings.append(
                    f"At step {listed(steps)}, the forecast of {name!r} lies outside its quantiles. Check that both "
                    "have the same unit and the same rows."
                )
        findings.issue_warnings(stacklevel=2)
        return marginals


class _Marginal(NamedTuple):
    """The distribution of one profile at each step, and the elements that follow it."""

    scores: Floats  # [knot] ascending
    levels: Floats  # [step, knot] of the profile
    elements: Ints
    mw_per_unit: Floats  # [element]
    forecast_mw: Floats  # [step, element]
    most_mw: Floats  # [element]

    @classmethod
    def of(cls, quantiles: pd.DataFrame, forecast: Forecast, elements: Ints) -> "_Marginal":
        scores, levels = ndtri(quantiles.columns.to_numpy(float)), quantiles.to_numpy(float)
        unit, forecast_mw = forecast.mw_per_unit[elements], forecast.p_mw[:, elements]
        if scores[0] < 0 < scores[-1] and 0 not in scores:
            place, uncapped = int(np.searchsorted(scores, 0)), (forecast_mw / unit).max(axis=1)
            median = np.clip(uncapped, levels[:, place - 1], levels[:, place])
            scores, levels = np.insert(scores, place, 0), np.insert(levels, place, median, axis=1)
        slopes = np.diff(levels) / np.diff(scores)
        tails = levels[:, [0, -1]] + slopes[:, [0, -1]] * (np.array([-_FAR, _FAR]) - scores[[0, -1]])
        levels = np.column_stack([tails[:, 0], levels, tails[:, 1]])
        return cls(np.hstack([-_FAR, scores, _FAR]), levels, elements, unit, forecast_mw, forecast.max_p_mw[elements])

    def steps_without_forecast(self) -> Ints:
        """At which it lies beyond the outermost quantiles, if these enclose the median."""
        ends = self.scores[[1, -2]]
        error_mw = np.array([self.error_mw(step, ends) for step in range(len(self.levels))])
        is_outside = error_mw.prod(axis=2) > (_ROUNDING * self.mw_per_unit) ** 2
        return np.flatnonzero(is_outside.any(axis=1) & (ends.prod() < 0))

    def error_mw(self, step: int, scores: Floats) -> Floats:
        """[element, score] A profile whose quantiles are not negative stays so."""
        level = np.interp(scores, self.scores, self.levels[step])
        level = np.maximum(level, 0) if self.levels[step, 1] >= 0 else level
        return np.minimum(np.outer(self.mw_per_unit, level), self.most_mw[:, None]) - self.forecast_mw[step, :, None]


def _draw(marginals: list[_Marginal], shape: tuple[int, int], seed: int, first: int, count: int) -> Floats:
    ones = np.ones((shape[0], len(marginals)))
    normal: dict[str, Any] = {"marginal": NORMAL_GRID, "scale": ones, "ceiling": _FAR * ones}
    scores = copula_draws(
        seed, first, count, group=np.arange(len(marginals)), correlation=0.0, autocorrelation=0.0, **normal
    )
    errors = np.zeros((*shape, count))
    for step, number in np.ndindex(ones.shape):
        errors[step, marginals[number].elements] = marginals[number].error_mw(step, scores[step, number])
    return errors


def _checked(level: Any, tables: Any) -> Profiles:
    """A copy in floats. Of absolute profiles, only P has an error."""
    if isinstance(tables, pd.DataFrame):
        if tables.columns.has_duplicates or tables.index.has_duplicates:
            raise InputError(f"quantiles[{level}] repeats a row or a column. Keep one of each.")
        return tables.apply(pd.to_numeric, errors="coerce").astype(float)
    if not isinstance(tables, Mapping) or not all(
        isinstance(key, tuple) and len(key) == 2 and isinstance(frame, pd.DataFrame) for key, frame in tables.items()
    ):
        raise InputError(f"quantiles[{level}] is not understood. Give it the form of the scenario's profiles.")
    return {key: _checked(level, frame) for key, frame in tables.items() if key[1] == "p_mw" and frame.shape[1]}


def _crossings(name: Hashable, quantiles: pd.DataFrame) -> list[str]:
    levels, values = quantiles.columns, quantiles.to_numpy()
    if len(levels) < 2:
        return [f"{name!r} has only the quantile {levels[0]:g}. Give it two or more."]
    if len(gaps := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        return [f"A quantile of {name!r} has no finite number at step {listed(gaps)}. Give all levels the same rows."]
    return [
        f"The quantiles of {name!r} cross at step {listed(np.flatnonzero(crosses))}: that of {lower:g} lies above that "
        f"of {upper:g}. Correct or sort them."
        for lower, upper, crosses in zip(levels, levels[1:], (np.diff(values) < 0).T, strict=False)
        if crosses.any()
    ]


def _goes_by_time(rows: pd.Index, time: pd.Index) -> bool:
    """Other labels say nothing about the step, as a re-plan may count its rows from 0 again."""
    return isinstance(rows, pd.DatetimeIndex) and isinstance(time, pd.DatetimeIndex)


def _at_steps(name: Hashable, quantiles: pd.DataFrame, time: pd.Index) -> pd.DataFrame:
    if not _goes_by_time(quantiles.index, time):
        if len(quantiles) == len(time):
            return quantiles
        problem = f"have {len(quantiles)} rows for {len(time)} steps"
    elif (is_given := time.isin(quantiles.index)).all():
        return quantiles.loc[time]
    else:
        problem = f"have no row for step {is_given.argmin()} ({time[~is_given][0]})"
    raise InputError(f"The quantiles of {name!r} {problem}. Give them the profiles' rows.")
