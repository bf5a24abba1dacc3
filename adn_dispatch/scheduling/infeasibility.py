"""Saying why no schedule keeps the limits."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.checks import listed
from adn_dispatch.exceptions import InfeasibleError
from adn_dispatch.grid.case import Case
from adn_dispatch.scenario import Scenario
from adn_dispatch.scheduling.model.peak import PEAK_LIMIT
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.beta import BetaErrors
from adn_dispatch.worst_case.limits import TABULATED_UP_TO, MonitoredLimits
from adn_dispatch.worst_case.unmendable import unmendable_excess

_RESOLUTION = 0.005
_NONE_FEASIBLE = -1.0
_SHOWN = 5
_UNMENDABLE = "These fail whatever is dispatched: even with no generation at all, or with all load shed that may be."


def largest_alpha(scenario: Scenario, is_feasible: Callable[[Scenario], bool]) -> float | None:
    """By bisection; negative where even 0 fails, and None for errors without α. A dict's α is its largest entry."""
    errors = scenario.errors
    if not isinstance(errors, BetaErrors):
        return None
    given = errors.alpha
    top = max(given.values()) if isinstance(given, Mapping) else given

    def holds(alpha: float) -> bool:
        scaled = {name: share * alpha / top for name, share in given.items()} if isinstance(given, Mapping) else alpha
        return is_feasible(replace(scenario, errors=replace(errors, alpha=scaled)))

    if not holds(0.0):
        return _NONE_FEASIBLE
    low, high = 0, int(np.ceil(top / _RESOLUTION - 1e-9))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(round(middle * _RESOLUTION, 3)) else (low, middle)
    return round(low * _RESOLUTION, 3)


def require_consistent_units(case: Case) -> None:
    """A ramp and a store of one unit come from different kinds, and each kind checks only its own."""
    actuators = case.actuators
    for ramp, store in product(case.units.ramps, case.units.stores.values()):
        for row, in_ramp, in_store in zip(
            *np.intersect1d(ramp.actuator, store.actuator, return_indices=True), strict=True
        ):
            least_mwh, most_mwh = np.array([store.least_e_mwh, store.most_e_mwh]) - store.start_e_mwh
            bounds = actuators.low[:, row], actuators.high[:, row], least_mwh[:, in_store], most_mwh[:, in_store]
            if not ramp.allows(in_ramp, *bounds):
                raise InfeasibleError(
                    f"{actuators.table[row]} {actuators.index[row]} cannot keep its energy within its limits, because "
                    "its ramp is too slow. Raise ramp_up_mw_per_h or ramp_down_mw_per_h, or widen these limits."
                )


def require_mendable(limits: MonitoredLimits, ambiguity: Ambiguity, method: str) -> None:
    """Before any solve. On a small net, errors at the range's ends are left to it, as it also finds the largest α."""
    case, uncertain = limits.case, method != "deterministic" and bool(ambiguity.uncertain.any())
    errors = [np.clip(0, ambiguity.low, ambiguity.high) * uncertain]
    if uncertain and method != "stochastic" and case.network.nodes > TABULATED_UP_TO:
        errors += case.uncertain.shortage_and_surplus(ambiguity)
    for number, error_mw in enumerate(errors):
        excess = unmendable_excess(limits, error_mw)
        if np.isfinite(excess).any():
            alpha = (
                _NONE_FEASIBLE if uncertain and not number and isinstance(case.scenario.errors, BetaErrors) else None
            )
            raise infeasible(limits, excess, uncertain and number > 0, alpha, _UNMENDABLE)


def infeasible(
    limits: MonitoredLimits, worst: Floats, uncertain: bool, alpha: float | None, *reasons: str
) -> InfeasibleError:
    """From the least bad plan's largest excesses [step, monitored]."""
    step, monitored = np.nonzero((worst > limits.accepted) & (limits.case.limits.column[limits.limit] != PEAK_LIMIT))
    limit = limits.limit[monitored]
    table = limits.case.limits.describe(limit).assign(
        step=step, excess=worst[step, monitored] * limits.per_mw[monitored]
    )
    table = table.iloc[np.argsort(-worst[step, monitored], kind="stable")]
    table = table.drop_duplicates(table.columns.drop("excess"), ignore_index=True)

    lines = [f"No schedule keeps the limits {'for all errors' if uncertain else 'at the forecast'}."]
    kinds = list(table.groupby(["table", "limit"], sort=False))
    for (name, column), rows in kinds[:_SHOWN]:
        first = rows.iloc[0]
        place = f"{name} {first.element}" + (f" on phase {first.phase}" if first.get("phase") else "")
        lines.append(
            f"- {column} of {name} {listed(rows.element.unique())}, at step {listed(np.unique(rows.step))}: "
            f"missed by up to {first.excess:.4g} ({place}, step {first.step}, limit {first.bound:g})."
        )
    if table.empty:
        lines.append("- The AC power flow does not converge: the net is beyond voltage collapse.")
    lines += [*reasons, *_discrete_hints(limits.case)]
    remedy = "relax these limits, or give the units, curtailment or shedding more room."
    if alpha == _NONE_FEASIBLE:
        lines.append(f"Even α = 0 cannot be met: {remedy}")
    elif alpha is not None:
        lines.append(f"The largest α that can be met is {alpha:g}. Lower alpha, {remedy}")
    else:
        lines.append(f"Narrow the errors' range, {remedy}" if uncertain else remedy.capitalize())
    return InfeasibleError("\n".join(lines), table, None if alpha == _NONE_FEASIBLE else alpha)


def _discrete_hints(case: Case) -> list[str]:
    controls, hints = case.network.tap_controls, []
    if len(controls):
        low = controls.vm_lower_pu.min()
        high = controls.vm_upper_pu.max()
        hints.append(
            f"The limits must hold wherever in its band ({low:.4g} to {high:.4g} pu) a tap controller rests. "
            "A narrower or shifted band may help."
        )
    if len(case.units.commitment):
        hints.append("A committable unit gives no less than min_p_mw, and starts only if it can keep min_up_hours.")
    if len(case.network.scheduled_taps):
        hints.append("Taps and shunts take whole steps. A larger max_tap_changes or max_step_changes may help.")
    return hints
