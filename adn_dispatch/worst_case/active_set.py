"""The cuts of the DRO method and of the envelopes: each follows one peak of one limit from iteration to iteration."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, joined
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.worst_case import trials
from adn_dispatch.worst_case.corners import Corners, CornerSearch
from adn_dispatch.worst_case.cuts import Check, Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits

_NEARLY_HOLDS = 30  # times the accepted excess: from here on the search is thorough
# A limit gets a climb where the trials leave no more room than this share of their spread. The power of an ext_grid
# or gen sums up all of the net's curvature, so trials tell less of it.
_CLOSE, _CLOSE_FOR_POWER = 0.03, 0.5
_CLOSE_IF_SHARED = 0.1  # a trial that serves several feeders at once is less exact for each
_SETTLING = 3  # checks in which the plan moves too far for an old cut to be worth keeping


class Depth(Enum):
    """How far a check looks."""

    KNOWN_PEAKS = auto()
    QUICK = auto()  # also at the worst corners of the limits' typical gradients
    THOROUGH = auto()


class ActiveSet:
    """A limit has several cuts where it has several peaks, as the reactive losses have at both ends of the range."""

    def __init__(self, limits: MonitoredLimits, steps: Ints | None = None) -> None:
        """For some ascending `steps`, by default all. A rule and a check's `worst` have an entry for each."""
        self.limits, self.case = limits, limits.case
        self.steps = np.arange(self.case.steps) if steps is None else steps
        none = np.zeros(0, int)
        self.corners = Corners(none, none, np.zeros((0, len(self.case.uncertain))), np.zeros(0))
        self.cuts = Cuts.idle(self.case, none, none)
        self._following: Ints = np.zeros(0, int)  # [corner] its cut; the other cuts stay as they were made
        self._constant = np.zeros(0)  # [cut] its excess with all errors and actuators at zero
        self._checks = 0
        self._random = np.random.default_rng(0)  # runs on, so that the last check meets errors never tried before
        is_power = self.case.limits.quantity[limits.limit] >= self.case.network.quantities.exchange_mw.start
        self._close = np.where(is_power, _CLOSE_FOR_POWER, _CLOSE)

    def __len__(self) -> int:
        return len(self.cuts)

    def check(self, rule: list[StepRule], depth: Depth = Depth.THOROUGH) -> Check:
        """Follow the known peaks, and look for others. Whatever exceeds a limit comes back as a cut.

        The search is thorough only where the plan nearly holds, and never for the idle plan of the first check.
        """
        search = self._search(rule)
        self._follow(search)
        worst = np.full((len(self.steps), len(self.limits)), -np.inf)
        np.maximum.at(worst, self._places(self.corners), self.corners.excess)

        def is_worth_thoroughness() -> bool:
            nearly_holds = (worst <= _NEARLY_HOLDS * self.limits.accepted).all()
            return depth is Depth.THOROUGH and bool(self._checks and nearly_holds)

        if depth is not Depth.KNOWN_PEAKS:
            thorough = is_worth_thoroughness()
            self._explore(search, worst, thorough)
            if not thorough and is_worth_thoroughness():
                self._explore(search, worst, thorough=True)
        self._constant = self.cuts.excess - self._effect(search, self.cuts)
        # A plan that keeps a limit in AC refutes each old cut of that limit which it breaks.
        accepted = self.limits.accepted[self.cuts.monitored]
        self.forget_old_cuts((self.cuts.excess > accepted) & (worst[self._places(self.cuts)] <= accepted))
        self._checks += 1
        return Check(self.cuts, worst, search.converged)

    def add(self, corners: Corners) -> None:
        """Peaks that are known from elsewhere. The next check gives them their cuts."""
        self._following = np.append(self._following, len(self) + np.arange(len(corners)))
        self._constant = np.append(self._constant, np.full(len(corners), -self.case.power_scale_mw))
        self.corners = joined([self.corners, corners], axis=0)
        self.cuts = joined([self.cuts, Cuts.idle(self.case, corners.step, corners.monitored)], axis=0)

    def forget_old_cuts(self, among: Mask | bool = True) -> bool:
        """They keep their places, but never bind. Returns whether there were any."""
        old = among & ~np.isin(np.arange(len(self)), self._following)
        self.cuts.by_error[old] = self.cuts.by_actuator[old] = 0
        self.cuts.excess[old] = self._constant[old] = -self.case.power_scale_mw
        return bool(old.any())

    def _search(self, rule: list[StepRule]) -> CornerSearch:
        return CornerSearch(self.limits, dict(zip(self.steps.tolist(), rule, strict=True)))

    def _places(self, rows: Corners | Cuts) -> tuple[Ints, Ints]:
        """In a check's `worst`."""
        return np.searchsorted(self.steps, rows.step), rows.monitored

    def _follow(self, search: CornerSearch) -> None:
        """Linearise each peak anew. Where a limit curves away from its old cut, that one stays too, or they cycle."""
        predicted = replace(self.cuts[np.arange(len(self))], excess=self._constant + self._effect(search, self.cuts))
        old = predicted[self._following]
        self.corners = self._resumed(search, old)
        new = search.climb(self.corners)
        accepted = self.limits.accepted[new.monitored]
        underestimated = self.corners.excess > np.maximum(old.excess, 0) + accepted
        curved_away = underestimated & (old.excess > -accepted - new.excess)
        kept = old[curved_away & (self._checks >= _SETTLING)]
        # As plain tangents: where on its circle the current stood depends on a rule that no longer holds.
        kept.across[:], kept.across_by_actuator[:] = 0, 0
        predicted[self._following] = new
        self.cuts = joined([predicted, kept], axis=0)

    def _effect(self, search: CornerSearch, cuts: Cuts) -> Floats:
        """[cut] Of the set-points, the margin, and the worst errors under the rule."""
        margin = self.limits.margin[cuts.step, self.limits.limit[cuts.monitored]] / self.limits.per_mw[cuts.monitored]
        return (cuts.by_actuator * search.set_points[cuts.step]).sum(axis=1) + margin + search.worst_for(cuts)[1]

    def _resumed(self, search: CornerSearch, cuts: Cuts) -> Corners:
        """Each cut's old errors or, if they are clearly worse, those that it calls worst under the new rule."""
        old = self.corners
        both = np.vstack([search.in_range(old), search.worst_for(cuts)[0]])
        found = search.at(np.tile(old.step, 2), np.tile(old.monitored, 2), both)
        row = np.arange(len(old))
        worse = found.excess[len(old) :] > found.excess[row] + self.limits.accepted[old.monitored] / 2
        return found[row + len(old) * worse]

    def _explore(self, search: CornerSearch, worst: Floats, thorough: bool) -> None:
        """Climb from the trials that beat the known peaks. Raises `worst` [step, monitored] in place."""
        accepted = self.limits.accepted
        at_peaks = worst.copy()
        corners = [self.corners]
        cuts = [self.cuts]
        for found in self._in_batches(self._starts(search, worst, at_peaks, thorough)):
            own_cuts = search.climb(found)
            place = self._places(found)
            np.maximum.at(worst, place, found.excess)
            known_peak = found.excess <= at_peaks[place] + accepted[found.monitored] / 2
            new = np.flatnonzero((found.excess > accepted[found.monitored]) & ~known_peak)
            new = new[self.limits.typical.peaks(found.step[new], found.monitored[new], found.excess[new])]
            corners.append(found[new])
            cuts.append(own_cuts[new])
        self._following = np.append(self._following, np.arange(len(self), sum(map(len, cuts))))
        self.corners = joined(corners, axis=0)
        self.cuts = joined(cuts, axis=0)

    def _in_batches(self, starts: Iterator[Corners]) -> Iterator[Corners]:
        """A small net's climbs go together. A large one's would fill the memory."""
        waiting: list[Corners] = []
        for number, own in enumerate(starts, 1):
            waiting += [own] if len(own) else []
            if waiting and (number == len(self.steps) or len(self.limits.batches(sum(map(len, waiting)))) > 1):
                found = joined(waiting, axis=0)
                waiting = []
                yield from (found[batch] for batch in self.limits.batches(len(found)))

    def _starts(self, search: CornerSearch, worst: Floats, at_peaks: Floats, thorough: bool) -> Iterator[Corners]:
        """Step by step, the trials that are worth a climb. Raises `worst` to the trials' excess."""
        accepted = self.limits.accepted
        inputs = self.case.inputs(self.steps, search.set_points[self.steps].T)
        by_step = zip(self.steps.tolist(), self.limits.either_way(self.steps, inputs).T, worst, at_peaks, strict=True)
        for step, at_forecast, own_worst, at_own_peaks in by_step:
            errors, close = self._trials(step, search.rule[step], at_forecast, thorough)
            tried = search.spread(step, errors)
            best, highest = tried.worst_flow, tried.highest
            np.maximum(own_worst, highest, out=own_worst)
            chosen = self._standing_for_all(own_worst)
            if thorough:
                # A current that flows the other way counts as far from its limit, which says nothing of its spread.
                spread = np.minimum(highest - tried.lowest, 2 * np.abs(highest - at_forecast))
                near = np.flatnonzero((highest > -close * spread) & (highest <= accepted))
                chosen = np.union1d(chosen, self.limits.typical.without_twins(near, highest[near]))
            # A trial that ties with a known peak is most likely that peak. One below it may still lead to a higher one.
            lead = highest[chosen] - at_own_peaks[chosen]
            chosen = chosen[(np.abs(lead) if thorough else lead) > accepted[chosen] / 2]
            yield Corners(np.full(len(chosen), step), chosen, errors[best[chosen]], highest[chosen])

    def _trials(self, step: int, rule: StepRule, at_forecast: Floats, thorough: bool) -> tuple[Floats, Floats]:
        """The errors [trial, uncertain], and how close [monitored] they must bring a limit for it to get a climb."""
        monitored, estimate = trials.at_risk(self.limits, step, rule, at_forecast)
        close = self._close.copy()
        if thorough:
            aimed_at, has_own_trials = self.limits.typical.thinned(monitored, estimate)
            close[monitored] = np.maximum(close[monitored], 0 if has_own_trials else _CLOSE_IF_SHARED)
            monitored = aimed_at
        else:
            monitored = monitored[self.limits.typical.peaks(np.zeros(len(monitored), int), monitored, estimate)]
        errors = [trials.by_kind(self.case, rule.points), trials.for_limits(self.limits, step, rule, monitored)]
        if len(rule.acting) and (thorough or self._checks >= _SETTLING):
            following = self.cuts[self._following[self.corners.step == step]]
            errors.append(trials.near_ties(self.limits, rule, following, self._random))
        if thorough:
            errors.append(trials.at_random(self.case, rule, self._random))
        return trials.distinct(np.vstack(errors)), close

    def _standing_for_all(self, excess: Floats) -> Ints:
        """Of one step's exceeded limits, those that no worse and nearly parallel one stands for."""
        exceeded = np.flatnonzero(excess > self.limits.accepted)
        return exceeded[self.limits.typical.peaks(np.zeros(len(exceeded), int), exceeded, excess[exceeded])]
