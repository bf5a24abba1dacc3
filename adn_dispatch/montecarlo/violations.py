"""The four ways in which a sample can fail, as rows of one table."""

import numpy as np
import pandas as pd

from adn_dispatch.grid.case import Case
from adn_dispatch.montecarlo.accumulator import Extremes
from adn_dispatch.montecarlo.unit_limits import UnitLimits


def violation_counts(case: Case, extremes: Extremes) -> pd.DataFrame:
    """`Report.violations`, unsorted and without the rates."""
    others = _diverged_flows(extremes), _hunting_taps(case, extremes), _unit_limits(case, extremes)
    counts = pd.concat([_network_limits(case, extremes), *(table for table in others if len(table))])
    return counts.fillna({"phase": ""})


def _network_limits(case: Case, extremes: Extremes) -> pd.DataFrame:
    limits = case.limits
    step, limit = np.nonzero(extremes.violations)
    place = step, limits.quantity[limit]
    worst = np.where(limits.sign[limit] > 0, extremes.highest[place], extremes.lowest[place])
    excess, samples = np.abs(worst - limits.bound[limit]), extremes.violations[step, limit]
    return limits.describe(limit).assign(step=step, worst=worst, excess=excess, samples=samples)


def _diverged_flows(extremes: Extremes) -> pd.DataFrame:
    step = np.flatnonzero(extremes.diverged)
    where = {"table": "net", "element": -1, "limit": "convergence", "step": step}
    return pd.DataFrame(where | {"samples": extremes.diverged[step]})


def _hunting_taps(case: Case, extremes: Extremes) -> pd.DataFrame:
    step, control = np.nonzero(extremes.hunting)
    taps, tap = case.network.taps, case.network.tap_controls.tap[control]
    where = {"table": taps.table[tap], "element": taps.index[tap], "limit": "tap_hunting", "step": step}
    return pd.DataFrame(where | {"samples": extremes.hunting[step, control]})


def _unit_limits(case: Case, extremes: Extremes) -> pd.DataFrame:
    limits = UnitLimits(case)
    step, limit = np.nonzero(extremes.unit_violations)
    excess, samples = extremes.unit_excess[step, limit], extremes.unit_violations[step, limit]
    worst = limits.bound[step, limit] + limits.sign[limit] * excess
    return limits.describe(step, limit).assign(step=step, worst=worst, excess=excess, samples=samples)
