"""Microturbines: every dispatched sgen and gen. Each may have a ramp."""

import numpy as np

from adn_dispatch.arrays import Mask
from adn_dispatch.checks import listed
from adn_dispatch.units.constraints import Ramp
from adn_dispatch.units.declaration import Declaration, Kind, Members

_RAMPS = "ramp_up_mw_per_h", "ramp_down_mw_per_h"
_ROUNDING_MW = 1e-7


def declare(turbines: Members) -> Declaration:
    rows = turbines.rows
    known = turbines.start.previous if turbines.start else {}
    previous_mw = np.array([known.get((rows.table, index, "p_mw"), np.nan) for index in rows.index.tolist()])
    up, down = (np.tile(rows.numbers(column, np.inf, low=0), (len(turbines.low_mw), 1)) for column in _RAMPS)
    up[0, np.isnan(previous_mw)] = down[0, np.isnan(previous_mw)] = np.inf
    ramp = Ramp(turbines.actuator, up, down, np.nan_to_num(previous_mw), turbines.step_hours)

    jumps = _allow_forced_jumps(ramp, turbines)
    for turbine in np.flatnonzero(jumps.any(axis=0)):
        rows.findings.warnings.append(
            f"{rows.table} {rows.index[turbine]}: its ramp cannot follow its availability into step "
            f"{listed(np.flatnonzero(jumps[:, turbine]))}, so it starts or stops there at once."
        )
    return Declaration(ramp=ramp)


def _allow_forced_jumps(ramp: Ramp, turbines: Members) -> Mask:
    """Lifts the ramp where it cannot reach a step's limits, as at a trip or a start. Returns where [step, turbine]."""
    lowest = highest = ramp.previous_mw
    hours = ramp.step_hours
    jumps = np.zeros(turbines.low_mw.shape, bool)
    for step, (up, down) in enumerate(zip(ramp.up_mw_per_h, ramp.down_mw_per_h, strict=True)):
        trips = lowest - hours * down > turbines.high_mw[step] + _ROUNDING_MW
        starts = highest + hours * up < turbines.low_mw[step] - _ROUNDING_MW
        down[trips] = up[starts] = np.inf
        jumps[step] = trips | starts
        lowest, highest = np.clip(
            [lowest - hours * down, highest + hours * up], turbines.low_mw[step], turbines.high_mw[step]
        )
    return jumps


KIND = Kind("microturbine", "Microturbines", ("sgen", "gen"), dict.fromkeys(_RAMPS, float), declare)
