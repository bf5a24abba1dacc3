"""Why the grants are not larger, and why even the firm powers are unsafe."""

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints
from adn_dispatch.envelopes.case import EnvelopeCase
from adn_dispatch.envelopes.granting import Grants
from adn_dispatch.exceptions import InfeasibleError
from adn_dispatch.grid.connections import DIRECTIONS
from adn_dispatch.problems import listed
from adn_dispatch.worst_case.limits import MonitoredLimits

_SHOWN = 5
_WHOLE = 0.999  # of its maximum: such a grant is not held back
_NEGLIGIBLE = 0.01  # of what the most restraining limit does
_MATTERS = 0.1  # of what the connection adds that adds most to a limit


def binding_limits(limits: MonitoredLimits, grants: Grants) -> pd.DataFrame:
    """A row for each limit and each `direction` of the grants that it holds back, the most restraining first."""
    case, cuts = limits.case, grants.check.cuts
    assert isinstance(case, EnvelopeCase)
    most_mw = case.connections.most_mw
    load = (case.by_grant(cuts.by_error) * most_mw * (grants.mw < _WHOLE * most_mw)).sum(axis=2)  # [cut, direction]
    weight = grants.weight[:, None] * load / np.maximum(load.sum(axis=1, keepdims=True), 1e-300)
    cut, direction = np.nonzero(weight > _NEGLIGIBLE * weight.max(axis=0, initial=0))
    order = np.argsort(-weight[cut, direction], kind="stable")
    table = _described(limits, grants, cut[order]).assign(direction=np.array(DIRECTIONS, object)[direction[order]])
    return table.drop_duplicates(ignore_index=True)


def unsafe_firm_powers(limits: MonitoredLimits, grants: Grants) -> pd.DataFrame:
    """A row for each limit that they break, with its `excess` and the `connections` that matter. Empty if they hold.

    No connection matters to a limit that would break without them all.
    """
    cuts, case = grants.check.cuts, limits.case
    assert isinstance(case, EnvelopeCase)
    excess = grants.check.worst[0, cuts.monitored]
    cut = np.flatnonzero(np.minimum(cuts.excess, excess) > limits.accepted[cuts.monitored])
    cut = cut[np.argsort(-excess[cut], kind="stable")]
    added = case.by_grant(cuts.by_error[cut]) * grants.mw
    table = _described(limits, grants, cut).assign(excess=(excess * limits.per_mw[cuts.monitored])[cut])
    fails_anyway = added.sum(axis=(1, 2)) < excess[cut]
    table["connections"] = [
        "" if fails else _that_matter(case, each) for each, fails in zip(added, fails_anyway, strict=True)
    ]
    if not grants.holds and table.empty:
        row = {"step": grants.steps, "table": "net", "element": -1, "limit": "convergence"}
        return pd.DataFrame(row | {"connections": _that_matter(case, grants.mw)})
    return table.drop_duplicates(table.columns.drop(["excess", "connections"]))


def firm_power_error(unsafe: pd.DataFrame) -> InfeasibleError:
    """From the rows of `unsafe_firm_powers`, of all steps."""
    lines = ["No envelopes keep the limits, because even the firm powers are unsafe."]
    for (table, limit), rows in list(unsafe.groupby(["table", "limit"], sort=False))[:_SHOWN]:
        steps = listed(np.unique(rows.step))
        if table == "net":
            worst, what = rows.iloc[0], f"The power flow does not converge at step {steps}"
        else:
            worst = rows.iloc[rows.excess.argmax()]
            place = f"{table} {worst.element}" + (f" on phase {worst.phase}" if worst.get("phase") else "")
            what = (
                f"{limit} of {table} {listed(rows.element.unique())}, at step {steps}: missed by up to "
                f"{worst.excess:.4g} ({place}, step {worst.step}, limit {worst.bound:g})"
            )
        cause = (
            f"Most of all, this is due to {worst.connections}."
            if worst.connections
            else "It fails even if no connection has any power."
        )
        lines.append(f"- {what}. {cause}")
    first = "Lower these firm powers" if unsafe.connections.all() else "Make more elements flexible connections"
    lines.append(f"{first}, narrow the errors' range, or relax these limits.")
    return InfeasibleError("\n".join(lines), unsafe)


def _described(limits: MonitoredLimits, grants: Grants, cut: Ints) -> pd.DataFrame:
    table = limits.case.limits.describe(limits.limit[grants.check.cuts.monitored[cut]])
    table.insert(0, "step", grants.check.cuts.step[cut])
    return table


def _that_matter(case: EnvelopeCase, added: Floats) -> str:
    """In words, from what each grant [direction, connection] adds to a limit. The largest come first."""
    elements, element, parts = case.elements, case.connections.element, []
    for direction, own in zip(DIRECTIONS, added, strict=True):
        chosen = element[np.argsort(-own, kind="stable")[: np.count_nonzero(own > _MATTERS * added.max())]]
        for table in dict.fromkeys(elements.table[chosen]):
            parts.append(
                f"firm_{direction}_mw of {table} {listed(elements.index[chosen[elements.table[chosen] == table]])}"
            )
    return "; ".join(parts)
