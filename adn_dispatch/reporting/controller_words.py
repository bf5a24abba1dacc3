"""A net's controllers and taps in words."""

from typing import Any

import numpy as np
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from adn_dispatch.checks import listed
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.settings import active_controllers, is_modelled, kind_of
from adn_dispatch.grid.omissions import unmodelled_controllers
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting import wording as say
from adn_dispatch.reporting.summary import Listing

_MOST_INDICES = 4


def controller_listing(case: Case) -> Listing:
    """A row for each kind of controller and setting."""
    ignored = [index for indices in unmodelled_controllers(case.net).values() for index in indices]
    alike: dict[tuple[str, str, str], list[int]] = {}
    for index, each in active_controllers(case.net).items():
        if is_modelled(each) and index not in ignored:
            key, elements = (kind_of(each), each.element, _setting(each)), np.atleast_1d(each.element_index).tolist()
        else:
            key, elements = (kind_of(each), "controller", "not modelled: it does not act"), [index]
        alike.setdefault(key, []).extend(elements)
    rows = [
        [kind, f"{table} {listed(sorted(elements), _MOST_INDICES)}", setting]
        for (kind, table, setting), elements in alike.items()
    ]
    return Listing("Controllers", ["Kind", "Elements", "Setting"], rows, 3)


def scheduled_tap_rows(case: Case) -> list[list[str]]:
    """For the listing of what is dispatched."""
    actuators, rows = case.actuators, []
    budgets = case.tap_budgets[1]
    for row, budget in zip(np.flatnonzero(actuators.is_position), budgets, strict=True):
        changes = f", at most {say.counted(int(budget), 'change')}" if np.isfinite(budget) else ""
        span = f"{actuators.low[0, row]:g} to {actuators.high[0, row]:g}{changes}"
        kind = "Shunt step" if actuators.table[row] == "shunt" else "Tap position"
        rows.append([kind, f"{actuators.table[row]} {actuators.index[row]}", "1", span])
    return rows


def tap_facts(report: Report) -> list[tuple[str, str]]:
    if "tap_operations" not in report.samples:
        return []
    operations, noun = report.samples.tap_operations, say.sample_noun(report.schedule.scenario)
    words = f"{say.amount(round(operations.mean(), 1))} in a {noun} on average, at most {say.amount(operations.max())}"
    if hunts := int((report.samples.hunting_steps > 0).sum()):
        words += f"; a tap hunted in {say.counted(hunts, noun)}"
    return [("Tap operations", words)]


def _setting(controller: Any) -> str:
    if isinstance(controller, DiscreteTapControl):
        return f"{np.min(controller.vm_lower_pu):.4g} to {np.max(controller.vm_upper_pu):.4g} pu at {controller.side}"
    if isinstance(controller, ContinuousTapControl):
        return f"{listed(f'{pu:.4g}' for pu in np.unique(controller.vm_set_pu))} pu at {controller.side}"
    parts = [type(part).__name__ for part in (controller.q_model, controller.pqv_area) if part is not None]
    parts += ["saturating"] * bool(np.isfinite(controller.saturate_sn_mva).any())
    return ", ".join(parts) or "no characteristic"
