"""The real-time units' plans, each in the band of its reserve."""

import numpy as np
from matplotlib.axes import Axes

from adn_dispatch.arrays import Ints
from adn_dispatch.checks import require_choice
from adn_dispatch.recourse.operation import Operation
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.wording import counted, element_label
from adn_dispatch.schedule.schedule import Schedule, plan_of

_TITLES = {"p_mw": "Active power and its reserve", "q_mvar": "Reactive power and its reserve"}


def reserve(schedule: Schedule, quantity: str = "p_mw", *, ax: Axes | None = None) -> Axes:
    """Each real-time unit's plan, and around it the band in which the schedule counts on it to answer errors.

    Of many units, those with the widest bands are shown, and the rest together.

    Args:
        schedule: What `run_dispatch` or `load_schedule` returned.
        quantity: "p_mw" or "q_mvar", each with its table's own sign.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    require_choice("quantity", quantity, _TITLES)
    operation = plan_of(schedule).operation
    case, band = operation.case, operation.reserve
    ax, unit = style.prepared(ax, _TITLES[quantity]), real_time_actuators(operation, quantity)
    if band is None or not len(unit):
        return style.say_instead(ax, f"No unit's {quantity} follows the errors. Set real_time.")
    unit = unit[np.argsort(-(band.down + band.up)[:, unit].sum(axis=0), kind="stable")]
    shown = len(unit) if len(unit) <= len(style.CYCLE) else len(style.CYCLE) - 1
    groups = {element_label(case.net, *case.actuators.labels[each][:2]): [each] for each in unit[:shown]}
    if shown < len(unit):
        groups[f"{counted(len(unit) - shown, 'other unit')} together"] = unit[shown:].tolist()
    factor, name = style.power_unit(case.power_scale_mw)
    for (label, own), colour in zip(groups.items(), style.CYCLE, strict=False):
        plan, down, up = (factor * each[:, own].sum(axis=1) for each in (operation.set_points, band.down, band.up))
        style.step_band(ax, plan - down, plan + up, color=colour, alpha=0.2)
        style.step_line(ax, plan, color=colour, linewidth=1.8, label=style.literal(label))
    style.step_axis(ax, case.scenario)
    ax.set_ylabel(f"Plan and reserve ({name if quantity == 'p_mw' else name[0] + 'var'})")
    return style.legend_below(ax, 2)


def real_time_actuators(operation: Operation, quantity: str) -> Ints:
    actuators = operation.case.actuators
    return np.flatnonzero(actuators.holds_reserve.any(axis=0) & (actuators.quantity == quantity))
