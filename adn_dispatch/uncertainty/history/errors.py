"""Forecast errors learnt from past forecasts and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adn_dispatch.checks import Findings, require_number
from adn_dispatch.json_encoding import Profiles, decode_profiles, encode_profiles
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.history.bounds import CUTOFF_QUANTILES, bounded_set, covering_range
from adn_dispatch.uncertainty.history.days import day_sampler
from adn_dispatch.uncertainty.history.followers import find_followers
from adn_dispatch.uncertainty.history.record import Record, checked_tables, pair_up
from adn_dispatch.uncertainty.model import ErrorModel, Forecast, Sampler


@dataclass(frozen=True, eq=False)
class HistoricalErrors(ErrorModel):
    """Errors like those that followed similar forecasts in the past.

    A sample is a whole past day, the same for all profiles, carried over to the scenario's forecast.

    Args:
        forecast: Past forecasts of at least a week, shaped like a scenario's `profiles`.
        actual: Their outcomes, in the same form. NaN is a gap.
        coverage: The share of new outcomes that each error's range is meant to hold, from 0.5 to 0.9999.
        confidence: With which each σ, the mean excess over a cut-off, is an upper bound. From 0.5 to 0.9999.
    """

    forecast: Profiles = field(repr=False)
    actual: Profiles = field(repr=False)
    coverage: float = 0.99
    confidence: float = 0.95

    def __post_init__(self) -> None:
        findings = Findings()
        for name in ("forecast", "actual"):
            with findings.collecting():
                object.__setattr__(self, name, checked_tables(name, getattr(self, name)))
        if not findings.problems:
            with findings.collecting():
                object.__setattr__(self, "_paired", pair_up(self.forecast, self.actual, findings))
        for name in ("coverage", "confidence"):
            with findings.collecting():
                object.__setattr__(self, name, require_number(name, getattr(self, name), 0.5, 0.9999))
        findings.raise_problems()
        findings.issue_warnings(stacklevel=3)

    @property
    def _records(self) -> dict[str, Record]:
        return vars(self)["_paired"]  # not a field, so that `dataclasses.fields` and `replace` see only the arguments

    def _ambiguity(self, forecast: Forecast, cutoffs: Sequence[float] | None) -> Ambiguity:
        shape = (*forecast.p_mw.shape, len(CUTOFF_QUANTILES if cutoffs is None else cutoffs) + 2)
        points, sigma = np.zeros(shape), np.zeros(shape)
        for group in find_followers(self._records, forecast):
            scale_mw = np.abs(forecast.mw_per_unit[group.elements, None])
            room = group.room()
            for step, pool in enumerate(group.pools()):
                if pool is None:
                    continue
                low, high = np.clip(covering_range(pool.error, pool.day, self.coverage), *room[step])
                low, high = min(low, 0), max(high, 0)
                if high - low > group.analogues.rounding:
                    unit_points, unit_sigma = bounded_set(pool.error, pool.day, low, high, cutoffs, self.confidence)
                    points[step, group.elements] = scale_mw * unit_points
                    sigma[step, group.elements] = scale_mw * unit_sigma
        return Ambiguity(points, sigma)

    def _sampler(self, forecast: Forecast, seed: int) -> Sampler:
        return day_sampler(find_followers(self._records, forecast), forecast, seed)

    def _encode(self) -> dict[str, Any]:
        return {
            "model": "history",
            "forecast": encode_profiles(self.forecast),
            "actual": encode_profiles(self.actual),
            "coverage": self.coverage,
            "confidence": self.confidence,
        }

    @classmethod
    def _decode(cls, encoded: dict[str, Any]) -> "HistoricalErrors":
        forecast, actual = decode_profiles(encoded["forecast"]), decode_profiles(encoded["actual"])
        return cls(forecast, actual, encoded["coverage"], encoded["confidence"])
