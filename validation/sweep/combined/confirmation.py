"""An independent check of the verdict that a combined study has no schedule.

It relaxes the study to one step and two corners of the errors. If no setting of the levers keeps the limits even then,
the verdict is confirmed. The search is local, from two starts, so this is strong evidence and no proof.
"""

import copy
import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.optimize import linprog

import adn_dispatch as adn
from validation.sweep.combined.held_bus import held_buses
from validation.sweep.combined.operation import NoRest, forecast_rows
from validation.sweep.combined.situation import Situation
from validation.sweep.combined.study import Study
from validation.sweep.errors import column, uncertain_elements

_STEPS_TRIED = 2
_NUDGE = 0.01  # of a lever's range
_ITERATIONS = 25
_SETTLED = 0.01  # of the excess: the search ends where no move is expected to gain more


@dataclass(frozen=True)
class Confirmation:
    excess: float  # the least that any setting leaves, in the validator's tolerances
    step: int
    corners: tuple[str, ...]
    needs_whole_band: bool  # else it holds wherever a tap rests, and so for pandapower's whole positions too

    def __str__(self) -> str:
        demand = ", if both edges of a tap's band must be safe" if self.needs_whole_band else ""
        return f"{self.excess:.3g} tolerances remain at step {self.step} with {' and '.join(self.corners)}{demand}"


def confirm(study: Study, violations: pd.DataFrame) -> Confirmation | None:
    """At the steps that the `InfeasibleError` names first. The relaxation that demands least is tried first."""
    low_mw, high_mw = _outcome_range(study)
    steps = violations.step.unique()[:_STEPS_TRIED].tolist()
    held = held_buses(study.net)
    edges = [dict(zip(held, places, strict=True)) for places in itertools.product((0, 1), repeat=len(held))]
    for needs_whole_band, step in itertools.product([False, True] if held else [False], steps):
        for corners in _corners(study, low_mw.loc[step], high_mw.loc[step]):
            cases = itertools.product(corners.values(), edges if needs_whole_band else [None])
            excess = least_excess([Situation(study, step, outcome_mw, places) for outcome_mw, places in cases])
            if excess > 0:
                return Confirmation(excess, step, tuple(corners), needs_whole_band)
    return None


def least_excess(situations: Sequence[Situation]) -> float:
    """The worst excess at the best setting found. It stops at one that keeps the limits. NaN where `runpp` fails."""
    levers = list(dict.fromkeys(lever for each in situations for lever in each.levers))
    least = np.inf
    for start in (np.full(len(levers), 0.5), np.random.default_rng(0).random(len(levers))):
        try:
            least = np.minimum(least, _descend(situations, levers, start))
        except NoRest:
            return np.nan
        if not least > 0:
            break
    return least


def _descend(situations: Sequence[Situation], levers: list[Hashable], places: np.ndarray) -> float:
    """Successive linear programs in a trust region."""

    def excesses(places: np.ndarray) -> list[np.ndarray]:
        return [each.excess(dict(zip(levers, places, strict=True))) for each in situations]

    excess = excesses(places)
    slopes = None
    radius = 1.0
    for _ in range(_ITERATIONS):
        worst = max(map(np.max, excess))
        if worst <= 0:
            return worst
        if slopes is None:
            setting = dict(zip(levers, places, strict=True))
            slopes = np.vstack([_slopes(each, setting, own) for each, own in zip(situations, excess, strict=True)])
        move, expected = _best_move(np.concatenate(excess), slopes, places, radius)
        if worst - expected < _SETTLED * worst:
            return worst
        tried = excesses(places + move)
        gain = worst - max(map(np.max, tried))
        if gain < (worst - expected) / 2:
            radius = np.abs(move).max() / 2
        if gain > 0:
            places = places + move
            excess = tried
            slopes = None
    return np.nan


def _slopes(situation: Situation, setting: dict, excess: np.ndarray) -> np.ndarray:
    """[limit, lever]"""
    slopes = np.zeros((len(excess), len(setting)))
    for number, (lever, place) in enumerate(setting.items()):
        if lever in situation.levers:
            nudge = _NUDGE if place < 0.5 else -_NUDGE
            slopes[:, number] = (situation.excess(setting | {lever: place + nudge}) - excess) / nudge
    return slopes


def _best_move(excess: np.ndarray, slopes: np.ndarray, places: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    """The move that minimises the linear model's worst excess, and that excess."""
    bounds = [(max(-place, -radius), min(1 - place, radius)) for place in places]
    cost = np.append(np.zeros(len(places)), 1)
    solution = linprog(cost, np.column_stack([slopes, -np.ones(len(excess))]), -excess, bounds=[*bounds, (None, None)])
    return solution.x[:-1], solution.fun


def _corners(study: Study, low_mw: pd.Series, high_mw: pd.Series) -> Iterator[dict[str, pd.Series]]:
    """One corner, and then both, for which the day-ahead levers must have one setting."""
    is_sgen = low_mw.index.get_level_values(0) == "sgen"
    corners = {"shortage": low_mw.where(is_sgen, high_mw)}
    yield corners
    if study.options.get("method") == "deterministic":
        yield corners | {"surplus": high_mw.where(is_sgen, low_mw)}
    else:  # where curtailment answers the error, more generation only adds to the choice
        yield corners | {"light load": low_mw}


def _outcome_range(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """[step, element] The lowest and the highest outcomes."""
    if not isinstance(study.errors, adn.BetaErrors):
        rows = forecast_rows(adn.run_dispatch(_without_limits(study), study.scenario, "deterministic"))
        return rows.value + rows.min_error_mw, rows.value + rows.max_error_mw
    elements = uncertain_elements(study.net)
    factors = study.profiles[elements.profile].to_numpy()
    forecast_mw = pd.DataFrame(factors * (elements.p_mw * elements.scaling).to_numpy(), columns=elements.index)
    highest_mw = np.minimum((1 + study.errors.alpha) * forecast_mw, column(elements, "max_p_mw", np.inf))
    return (1 - study.errors.alpha) * forecast_mw, highest_mw


def _without_limits(study: Study) -> pp.pandapowerNet:
    """Only a schedule tells the range that comes from history or from quantiles, so this net gets one."""
    net = copy.deepcopy(study.net)
    net.controller = net.controller[:0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.5, 1.5
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 1000.0
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.nan
    net.gen[["min_q_mvar", "max_q_mvar"]] = np.nan
    return net
