"""The envelopes of some steps, each tightened until it is proven."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.envelopes.binding import binding_limits, unsafe_firm_powers
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.granting import Granting, Grants
from adn_dispatch.proof.prover import QUICK_EFFORT, Prover, StepProver
from adn_dispatch.proof.result import Counterexample, StepResult
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.worst_case.active_set import Depth
from adn_dispatch.worst_case.corners import Corners
from adn_dispatch.worst_case.limits import MonitoredLimits

_ATTEMPTS = 8
_SHRINK = 0.8  # where the proof finds no bound at all
_NEAR = 100  # times the accepted excess: a peak with no more room than this is followed at the next step too


@dataclass(frozen=True, eq=False)
class StepEnvelopes:
    granted_mw: Floats  # [direction, connection]
    binding: pd.DataFrame
    unsafe: pd.DataFrame  # the limits that even the firm powers break
    proof: StepResult | None


def grant_steps(shared: tuple[MonitoredLimits, str], steps: range) -> list[StepEnvelopes]:
    """For a kind of fairness. Each step starts from the grants and the peaks of the step before."""
    limits, fairness = shared
    prover, results = _ProvenGranting(limits), []
    before: Granting | None = None
    for step in steps:
        granting = Granting(limits, fairness, np.array([step]))
        if before:
            granting.start_from(before.granted_mw, _near_peaks(before, step))
        else:
            granting.start_cold()
        results.append(prover.grant(granting, step))
        before = granting
    return results


class _ProvenGranting:
    def __init__(self, limits: MonitoredLimits) -> None:
        case = limits.case
        assert isinstance(case, EnvelopeCase)
        self._case, self._limits = case, limits
        prover = Prover(case, case.net, case.ambiguity(), "none")
        operation = Operation(case, limits.flow, case.actuators.idle, curtails_day_ahead=False, rule=None)
        self._prover = None if prover.uncovered else StepProver(prover, operation, QUICK_EFFORT)

    def grant(self, granting: Granting, step: int) -> StepEnvelopes:
        """If no tightening brings a proof, the result is the widest grants that nothing has refuted."""
        grants = granting.run(Depth.QUICK if self._prover else Depth.THOROUGH)  # a proof is the most thorough search
        if not self._prover or not grants.holds:
            return self._result(grants, None)
        undecided = None
        for _ in range(_ATTEMPTS):
            proof = self._prover.prove(step, *self._case.error_range(step, grants.mw).T)
            result = self._result(grants, proof)
            if proof.holds:
                return result
            if not proof.counterexample:
                undecided = undecided or result
            elif undecided:
                undecided = None  # it was wider still
            self._tighten(granting, grants, proof)
            grants = granting.run(Depth.THOROUGH)
            if not grants.holds:
                break
        is_firm_unsafe = not grants.holds and not self._limits.margin[step].any()
        return self._result(grants, None) if is_firm_unsafe else undecided or result

    def _tighten(self, granting: Granting, grants: Grants, proof: StepResult) -> None:
        if proof.counterexample and proof.counterexample.in_tolerances > 1:
            granting.peaks.add(self._worst_peak(proof.counterexample))
        elif np.isfinite(proof.excess).all():
            self._limits.tighten(np.array([proof.step]), grants.check.worst, proof.excess[None], proof.found[None])
        else:
            granting.shrink(_SHRINK)

    def _worst_peak(self, broken: Counterexample) -> Corners:
        step, error_mw = broken.step, broken.error_mw[:, None]
        inputs = self._case.inputs(step, self._case.actuators.idle[step, :, None], error_mw)
        excess = self._limits.all_excess(step, inputs)[0]
        return Corners(np.array([step]), excess.argmax(axis=0), error_mw.T, excess.max(axis=0))

    def _result(self, grants: Grants, proof: StepResult | None) -> StepEnvelopes:
        tables = binding_limits(self._limits, grants), unsafe_firm_powers(self._limits, grants)
        return StepEnvelopes(grants.mw, *tables, proof)


def _near_peaks(granting: Granting, step: int) -> Corners:
    """Moved to another step."""
    peaks = granting.peaks.corners
    near = peaks[peaks.excess > -_NEAR * granting.limits.accepted[peaks.monitored]]
    return Corners(np.full(len(near), step), near.monitored, near.error_mw, near.excess)
