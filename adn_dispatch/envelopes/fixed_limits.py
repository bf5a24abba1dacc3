"""The best limits that stay fixed all day: what envelopes are compared with."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.granting import Granting
from adn_dispatch.parallel import single_threaded
from adn_dispatch.worst_case.active_set import ActiveSet, Depth
from adn_dispatch.worst_case.limits import MonitoredLimits

_NEW_STEPS = 3


def fixed_grants(case: EnvelopeCase, fairness: str) -> Floats:
    """[direction, connection] Few steps decide them. The first are those with the narrowest envelopes."""
    limits, every = MonitoredLimits(case), np.arange(case.steps)
    steps, before = np.unique(case.granted_mw.sum(axis=2).argmin(axis=0)), None
    with single_threaded():
        while True:
            granting = Granting(limits, fairness, steps)
            if before:
                granting.start_from(before.granted_mw, before.peaks.corners)
            else:
                granting.start_from(case.granted_mw.min(axis=0), granting.peaks.corners)
            grants, others = granting.run(Depth.THOROUGH), np.setdiff1d(every, steps)
            if not grants.holds or not len(others):
                return grants.mw
            worst = ActiveSet(limits, others).check(granting.rule(others), Depth.QUICK).worst
            if (worst <= limits.accepted).all():
                return grants.mw
            worst_first = others[np.argsort(-(worst / limits.accepted).max(axis=1))]
            steps, before = np.union1d(steps, worst_first[:_NEW_STEPS]), granting
