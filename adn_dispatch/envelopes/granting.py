"""The loop that finds grants: search for the worst uses in AC, share the room that their cuts leave, and repeat."""

import logging
from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.fairness import FAIRNESS, Packing, Shares
from adn_dispatch.exceptions import SolverError
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.worst_case.active_set import ActiveSet, Depth
from adn_dispatch.worst_case.corners import Corners
from adn_dispatch.worst_case.cuts import Check
from adn_dispatch.worst_case.limits import MonitoredLimits
from adn_dispatch.worst_case.trials import by_kind

logger = logging.getLogger("adn_dispatch")

MAX_ITERATIONS = 60
_FREE_ITERATIONS = 12  # after these, a trust region limits how far a grant may rise, and halves each time
_HALVINGS = 10
_LITTLE_GAIN = 1e-3  # of the grants' worth
_SOLVER_ACCURACY = 1e-5
_NOTHING = 1e-7  # as a share


@dataclass(frozen=True, eq=False)
class Grants:
    steps: Ints
    mw: Floats  # [direction, connection]
    check: Check  # what the AC flows say of them
    weight: Floats  # [cut] how much it holds them back
    holds: bool  # if not, they are the firm powers


class Granting:
    """One set of grants for some steps. Its variables are the *extras*: the parts above the firm powers."""

    def __init__(self, limits: MonitoredLimits, fairness: str, steps: Ints) -> None:
        assert isinstance(limits.case, EnvelopeCase)
        self.limits, self.case, self.peaks = limits, limits.case, ActiveSet(limits, steps)
        self._fairness = FAIRNESS[fairness]
        above_firm = self.case.connections.most_mw - self.case.connections.firm_mw
        self._is_flexible = above_firm > 0
        self._wanted = self._cap = self._extra = above_firm[self._is_flexible]

    @property
    def granted_mw(self) -> Floats:
        """[direction, connection]"""
        granted_mw = self.case.connections.firm_mw.copy()
        granted_mw[self._is_flexible] += self._extra
        return granted_mw

    def start_from(self, granted_mw: Floats, peaks: Corners) -> None:
        """Those of a similar problem."""
        self._extra = np.clip((granted_mw - self.case.connections.firm_mw)[self._is_flexible], 0, self._cap)
        self.peaks.add(peaks)

    def start_cold(self) -> None:
        """At one step, halve the maxima until the plain corners have a flow: a search beyond collapse is slow."""
        for _ in range(_HALVINGS):
            (step,), (rule,) = self.peaks.steps.tolist(), self.rule(self.peaks.steps)
            errors = by_kind(self.case, rule.points).T
            inputs = self.case.inputs(step, np.repeat(rule.set_point[:, None], errors.shape[1], axis=1), errors)
            if self.limits.flow.solve(inputs, retry=False).converged.all():
                return
            self._extra = self._extra / 2

    def shrink(self, factor: float) -> None:
        """For good, where no cut says how to."""
        self._cap = self._extra = np.where(self._extra > _LITTLE_GAIN * self._wanted, factor * self._extra, 0)

    def run(self, depth: Depth) -> Grants:
        """Until the grants hold in a search of that depth, and cannot get better. A second run goes on from there."""
        for iteration in range(MAX_ITERATIONS):
            explores = bool(iteration) or not len(self.peaks)  # known peaks move the grants before any are looked for
            check = self.peaks.check(self.rule(self.peaks.steps), depth if explores else Depth.KNOWN_PEAKS)
            is_within = bool((check.worst <= self.limits.accepted).all())
            holds = is_within and check.converged
            shares = self._share(check, iteration)
            logger.debug(
                "extras %.6g MW, excess %.2g MW, %d cuts", self._extra.sum(), check.worst.max(), len(check.cuts)
            )
            if not holds and not self._extra.any():
                return Grants(self.peaks.steps, self._in_whole_watts(), check, shares.weight, holds=False)
            if holds and not self._gains(shares.grants):
                if explores:
                    return Grants(self.peaks.steps, self._in_whole_watts(), check, shares.weight, holds=True)
            elif is_within and not holds:
                self.shrink(0.5)  # the voltage collapses before any limit binds
            elif not holds and self._is_hopeless(check):
                self._extra = 0 * self._extra
            else:
                self._extra = shares.grants
        raise SolverError(
            f"The envelopes still broke a limit after {MAX_ITERATIONS} linearisations. The net may be close to voltage "
            "collapse: lower max_import_mw and max_export_mw."
        )

    def rule(self, steps: Ints) -> list[StepRule]:
        """With the present grants as the connections' ranges."""
        granted_mw, idle = self.granted_mw, self.case.actuators.idle
        return [StepRule.idle(self.case.error_range(step, granted_mw), idle[step]) for step in steps]

    def _in_whole_watts(self) -> Floats:
        """Rounded down, except at the maximum, which a solver misses by its last digits."""
        firm_mw, most_mw = self.case.connections.firm_mw, self.case.connections.most_mw
        rounded_mw = np.maximum(np.floor(1e6 * self.granted_mw) / 1e6, firm_mw)
        return np.where(self.granted_mw > (1 - _SOLVER_ACCURACY) * most_mw, most_mw, rounded_mw)

    def _share(self, check: Check, iteration: int) -> Shares:
        cuts, cap = check.cuts, self._cap
        use = self.case.by_grant(cuts.by_error)[:, self._is_flexible]
        room = use @ self._extra - cuts.excess - self.limits.back_off[cuts.monitored]
        if iteration >= _FREE_ITERATIONS:
            cap = np.minimum(cap, self._extra + self._extra.mean() * 0.5 ** (iteration - _FREE_ITERATIONS))
        return self._fairness.share(Packing(use, np.maximum(room, 0), cap, self._wanted))

    def _gains(self, extra: Floats) -> bool:
        if not len(extra):
            return False
        new, old = (self._fairness.worth(each, self._wanted) for each in (extra, self._extra))
        return bool(
            (new > (1 + _LITTLE_GAIN) * old + _NOTHING * self._fairness.worth(self._wanted, self._wanted)).any()
        )

    def _is_hopeless(self, check: Check) -> bool:
        """Whether a limit is broken at a peak to which no extra adds. Only the firm powers can tell if that is true."""
        cuts = check.cuts
        accepted = self.limits.accepted[cuts.monitored]
        used = self.case.by_grant(cuts.by_error)[:, self._is_flexible] @ self._extra
        return bool(((cuts.excess > accepted) & (used < _NOTHING * self.case.power_scale_mw)).any())
