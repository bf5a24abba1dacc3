"""The range of a study's errors, worked out from its tables, and errors that test a schedule hard."""

from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.special import betaincinv

import adn_dispatch as adn


def uncertain_elements(net: pp.pandapowerNet) -> pd.DataFrame:
    """The rows of the sgens and loads that have a profile, by table and index."""
    return pd.concat({table: net[table] for table in ("sgen", "load") if len(net[table])}).dropna(subset="profile")


def column(table: pd.DataFrame, name: str, default: float = np.nan) -> np.ndarray:
    values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def forecast_mw(net: pp.pandapowerNet, scenario: adn.Scenario) -> np.ndarray:
    """[element, step]"""
    elements = uncertain_elements(net)
    return elements.p_mw.to_numpy()[:, None] * scenario.profiles[elements.profile].to_numpy().T


def outcomes_mw(net: pp.pandapowerNet, scenario: adn.Scenario, place: np.ndarray) -> np.ndarray:
    """[element, step] With each error at its `place` [element, ...] in the range, from 0 to 1."""
    errors = scenario.errors
    centre = errors.a / (errors.a + errors.b)
    share = errors.alpha * (place - centre) / max(centre, 1 - centre)
    ceiling = column(uncertain_elements(net), "max_p_mw", np.inf)[:, None]
    return np.minimum(forecast_mw(net, scenario) * (1 + share.reshape(len(place), -1)), ceiling)


def surplus_corner(net: pp.pandapowerNet) -> np.ndarray:
    """[element] The places with generation at its highest and load at its lowest."""
    return 1.0 * (uncertain_elements(net).index.get_level_values(0) == "sgen")


def over_the_range(errors: adn.BetaErrors) -> list[adn.BetaErrors]:
    """Other distributions on the same range: at its corners and inside it, independent and correlated."""
    a, b = 2 * errors.a / (errors.a + errors.b), 2 * errors.b / (errors.a + errors.b)
    spreads = (0.05, 0), (0.05, 1), (1, 1), (0.4, 0.7)
    return [replace(errors, a=a * shape, b=b * shape, correlation=correlation) for shape, correlation in spreads]


@dataclass(frozen=True)
class MovingTogether(adn.BetaErrors):
    """All generation is up while all load is down. Each error keeps its distribution, so DRO's cost covers this."""

    def _sampler(self, forecast, seed):
        scale, ceiling = self._scale_mw(forecast), forecast.max_p_mw - forecast.p_mw
        is_load = (forecast.table == "load")[:, None]

        def draw(first: int, count: int) -> np.ndarray:
            # The golden ratio's multiples cover the quantiles evenly, so the mean is closer than its interval says.
            start = np.random.default_rng(seed).random((len(scale), 1, 1))
            quantile = (start + np.arange(first, first + count) * (np.sqrt(5) - 1) / 2) % 1
            place = np.where(is_load, betaincinv(self.a, self.b, 1 - quantile), betaincinv(self.a, self.b, quantile))
            return np.minimum(scale[..., None] * (place - self._centre), ceiling[..., None])

        return draw
