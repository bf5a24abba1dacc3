"""The cuts of the DRO method: each follows one peak of one limit from iteration to iteration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, joined
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.worst_case import trials
from adn_dispatch.worst_case.corners import Corners, CornerSearch
from adn_dispatch.worst_case.cuts import Check, Cuts, linearise
from adn_dispatch.worst_case.limits import MonitoredLimits

_NEARLY_HOLDS = 30  # times the accepted excess: from here on the search is thorough
# A limit gets a climb where the trials leave no more room than this share of their spread. The power of an ext_grid
# or gen sums up all of the net's curvature, so trials tell less of it.
_CLOSE, _CLOSE_FOR_POWER = 0.03, 0.5
_CLOSE_IF_SHARED = 0.1  # a trial that serves several feeders at once is less exact for each
_SETTLING = 3  # checks in which the plan moves too far for an old cut to be worth keeping


class ActiveSet:
    """A limit has several cuts where it has several peaks, as the reactive losses have at both ends of the range."""

    def __init__(self, limits: MonitoredLimits) -> None:
        self.limits, self.case = limits, limits.case
        none = np.zeros(0, int)
        self.corners = Corners(none, none, np.zeros((0, len(self.case.uncertain))), np.zeros(0))
        self.cuts = linearise(limits, none, none, np.zeros((len(self.case.network.idle_inputs), 0)))
        self._following: Ints = np.zeros(0, int)  # [corner] its cut; the other cuts stay as they were made
        self._constant = np.zeros(0)  # [cut] its excess with all errors and actuators at zero
        self._checks = 0
        self._random = np.random.default_rng(0)  # runs on, so that the last check meets errors never tried before
        is_power = self.case.limits.quantity[limits.limit] >= self.case.network.quantities.exchange_mw.start
        self._close = np.where(is_power, _CLOSE_FOR_POWER, _CLOSE)

    def __len__(self) -> int:
        return len(self.cuts)

    def check(self, rule: list[StepRule]) -> Check:
        """Follow the known peaks, and look for others. Whatever exceeds a limit comes back as a cut.

        The first check is of the idle plan from which the iterations start, so it is never thorough.
        """
        search = CornerSearch(self.limits, rule)
        self._follow(search)
        worst = np.full((self.case.steps, len(self.limits)), -np.inf)
        np.maximum.at(worst, (self.corners.step, self.corners.monitored), self.corners.excess)

        def nearly_holds() -> bool:
            return bool((worst <= _NEARLY_HOLDS * self.limits.accepted).all())

        thorough = bool(self._checks) and nearly_holds()
        self._explore(search, worst, thorough)
        if self._checks and not thorough and nearly_holds():
            self._explore(search, worst, thorough=True)
        self._constant = self.cuts.excess - self._effect(search, self.cuts)
        # A plan that keeps a limit in AC refutes each old cut of that limit which it breaks.
        accepted = self.limits.accepted[self.cuts.monitored]
        self.forget_old_cuts((self.cuts.excess > accepted) & (worst[self.cuts.step, self.cuts.monitored] <= accepted))
        self._checks += 1
        return Check(self.cuts, worst, search.converged)

    def forget_old_cuts(self, among: Mask | bool = True) -> bool:
        """They keep their places, but never bind. Returns whether there were any."""
        old = among & ~np.isin(np.arange(len(self)), self._following)
        self.cuts.by_error[old] = self.cuts.by_actuator[old] = 0
        self.cuts.excess[old] = self._constant[old] = -self.case.power_scale_mw
        return bool(old.any())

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
        both = np.vstack([old.error_mw, search.worst_for(cuts)[0]])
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
            place = (found.step, found.monitored)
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
            if waiting and (number == self.case.steps or len(self.limits.batches(sum(map(len, waiting)))) > 1):
                found = joined(waiting, axis=0)
                waiting = []
                yield from (found[batch] for batch in self.limits.batches(len(found)))

    def _starts(self, search: CornerSearch, worst: Floats, at_peaks: Floats, thorough: bool) -> Iterator[Corners]:
        """Step by step, the trials that are worth a climb. Raises `worst` to the trials' excess."""
        accepted = self.limits.accepted
        at_forecast = self.limits.either_way(np.arange(self.case.steps), self.case.forecast_inputs(search.set_points))
        for step in range(self.case.steps):
            errors, close = self._trials(step, search.rule[step], at_forecast[:, step], thorough)
            tried = search.spread(step, errors)
            best, highest = tried.worst_flow, tried.highest
            np.maximum(worst[step], highest, out=worst[step])
            chosen = self._standing_for_all(worst[step])
            if thorough:
                # A current that flows the other way counts as far from its limit, which says nothing of its spread.
                spread = np.minimum(highest - tried.lowest, 2 * np.abs(highest - at_forecast[:, step]))
                near = np.flatnonzero((highest > -close * spread) & (highest <= accepted))
                chosen = np.union1d(chosen, self.limits.typical.without_twins(near, highest[near]))
            # A trial that ties with a known peak is most likely that peak. One below it may still lead to a higher one.
            lead = highest[chosen] - at_peaks[step, chosen]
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
