"""Plots of a scenario and of the schedule made for it."""

import numpy as np
from matplotlib.axes import Axes

from adn_dispatch.arrays import Floats, Ints, Net
from adn_dispatch.checks import require_integer
from adn_dispatch.grid.case import Case, read_case
from adn_dispatch.recourse.reserve import Band
from adn_dispatch.recourse.rule import StepRule
from adn_dispatch.reporting.figures import style
from adn_dispatch.reporting.wording import counted, element_label, step_words
from adn_dispatch.scenario import Scenario
from adn_dispatch.schedule.schedule import Schedule, plan_of
from adn_dispatch.scheduling.plan import Plan
from adn_dispatch.uncertainty.ambiguity import Ambiguity

_KINDS = {"load": ("Load", style.GREY), "pv": ("PV", style.ORANGE), "wind": ("Wind", style.SKY)}
_ACTIONS = {"curtailed_mw": "Curtail", "shed_mw": "Shed", "p_mw": "Units' P", "q_mvar": "Units' Q"}
_MOST_CURVES = 6
_FRACTIONS = np.linspace(-1, 1, 121)


def forecast(net: Net, scenario: Scenario, *, ax: Axes | None = None) -> Axes:
    """The total forecast of the uncertain load, PV and wind, each with the range of its errors.

    Args:
        net: As in `run_dispatch`.
        scenario: The forecasts and their error model.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = read_case(net, scenario)
    return forecast_ranges(case, case.ambiguity(), ax=ax)


def forecast_ranges(case: Case, ambiguity: Ambiguity, *, ax: Axes | None = None) -> Axes:
    ax = style.prepared(ax, "Forecasts and their ranges")
    uncertain = case.uncertain.forecast
    if not len(case.uncertain):
        return style.say_instead(ax, "No sgen or load follows a profile.")
    factor, unit = style.power_unit(case.power_scale_mw)
    for kind, (label, colour) in _KINDS.items():
        if (own := uncertain.kind == kind).any():
            p_mw, low, high = (
                factor * mw[:, own].sum(axis=1) for mw in (uncertain.p_mw, ambiguity.low, ambiguity.high)
            )
            style.step_band(ax, p_mw + low, p_mw + high, color=colour, alpha=0.22)
            style.step_line(ax, p_mw, color=colour, linewidth=2, label=label)
    style.step_axis(ax, case.scenario)
    ax.set_ylabel(f"Power ({unit})")
    return style.legend_below(ax)


def dispatch(schedule: Schedule, *, ax: Axes | None = None) -> Axes:
    """The power balance at the forecast, supply above zero and demand below, under the price.

    Args:
        schedule: What `run_dispatch` or `load_schedule` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = plan_of(schedule).case
    ax = style.prepared(ax, "Dispatch at the forecast")
    parts = _balance(schedule)
    factor, unit = style.power_unit(case.power_scale_mw)
    above, below = np.zeros(case.steps), np.zeros(case.steps)
    for label, colour, p_mw in parts:
        if np.abs(p_mw).max() > 1e-5 * case.power_scale_mw:
            supply, demand = factor * np.maximum(p_mw, 0), factor * np.minimum(p_mw, 0)
            style.step_band(ax, above, above + supply, color=colour, label=label)
            style.step_band(ax, below + demand, below, color=colour)
            above, below = above + supply, below + demand
    curtailed = factor * schedule.output["sgen.curtailed_mw"].sum(axis=1).to_numpy()
    if curtailed.max() > 1e-4 * factor * case.power_scale_mw:
        style.step_band(
            ax, above, above + curtailed, facecolor="none", edgecolor=style.RED, hatch="/////", label="Curtailed"
        )
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_ylabel(f"← demand     {unit}     supply →")

    bottom, top = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick <= top])
    ax.set_ylim(bottom, top + 0.3 * (top - bottom))  # room for the price

    prices = ax.twinx()
    price = case.tariff.import_price
    style.step_line(prices, price, color=style.INK, linewidth=1.3, label="Price")
    swing = np.ptp(price) or 1
    prices.set_yticks(np.unique([price.min(), price.max()]))
    prices.set_ylim(price.max() - 5.4 * swing, price.max() + 0.15 * swing)
    prices.set_ylabel("Price\nper MWh", loc="top", fontsize=9)
    prices.spines[:].set_visible(False)
    prices.tick_params(labelsize=9)
    style.step_axis(ax, case.scenario)
    return style.legend_below(ax, 5, handles=ax.get_legend_handles_labels()[0] + list(prices.lines))


def state_of_charge(schedule: Schedule, *, ax: Axes | None = None) -> Axes:
    """The state of charge of each dispatched storage; of many, also that of all together.

    A real-time storage has a band: where it stands if its whole reserve is called the same way in every step.

    Args:
        schedule: What `run_dispatch` or `load_schedule` returned.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    case = plan_of(schedule).case
    ax = style.prepared(ax, "State of charge")
    storage = case.units.storage
    if not len(storage.actuator):
        return style.say_instead(ax, "No storage is dispatched.")
    indices = case.actuators.index[storage.actuator]
    edges = style.step_axis(ax, case.scenario)
    soc = np.vstack([storage.soc_percent(storage.start_e_mwh), schedule.output["storage.soc_percent"][indices]])
    reach = _soc_reach(plan_of(schedule))
    if len(indices) <= _MOST_CURVES:
        for number, index in enumerate(indices):
            # Units that act alike would hide each other at equal widths.
            width = 1.4 + 2.4 * (len(indices) - 1 - number) / max(len(indices) - 1, 1)
            label = style.literal(element_label(case.net, "storage", index))
            ax.plot(edges, soc[:, number], color=style.CYCLE[number], linewidth=width, label=label)
            ax.fill_between(edges, *reach[:, :, number], color=style.CYCLE[number], alpha=0.2, linewidth=0)
    else:
        ax.plot(edges, soc, color=style.PALE, linewidth=0.8)[0].set_label(f"Each of {len(indices)} units")
        together = soc @ storage.max_e_mwh / storage.max_e_mwh.sum()
        ax.plot(edges, together, color=style.BLUE, linewidth=2.4, label="All together")
        reach = reach @ storage.max_e_mwh / storage.max_e_mwh.sum()
        ax.fill_between(edges, *reach, color=style.BLUE, alpha=0.2, linewidth=0)
    ax.set(ylim=(-3, 103), ylabel="Share of the capacity (%)")
    return style.legend_below(ax, 2)


def rule(schedule: Schedule, step: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The recourse rule's strongest curves at one step.

    Each curve is the total curtailment or shedding, or the change in what the real-time units inject, as one error
    crosses its range and the others stay at zero.

    Args:
        schedule: What `run_dispatch` or `load_schedule` returned.
        step: By default the step at which the rule can act most.
        ax: Where to draw, by default on a new figure.

    Returns:
        The axes.
    """
    plan = plan_of(schedule)
    case, rules = plan.case, plan.operation.rule
    if step is not None:
        step = require_integer("step", step, 0, case.steps - 1)
    if rules is None:
        return style.say_instead(style.prepared(ax, "Recourse rule"), "Only the DRO method has a rule.")
    if step is None:
        step = int(
            np.argmax([np.ptp(each.curve, axis=1).sum() + each.set_point[case.curtailment].sum() for each in rules])
        )
    ax = style.prepared(ax, f"Recourse rule at step {step_words(case.scenario, step)}")
    curves = _rule_curves(plan, step, rules[step])
    if not curves:
        return style.say_instead(ax, "No error calls for any action.")
    factor, unit = style.power_unit(max(np.abs(curtailed).max() for _, curtailed in curves))
    for (label, curtailed), colour in zip(curves[:_MOST_CURVES], style.CYCLE, strict=False):
        ax.plot(100 * _FRACTIONS, factor * curtailed, color=colour, linewidth=2, label=label)
    for _, curtailed in curves[_MOST_CURVES:]:
        ax.plot(100 * _FRACTIONS, factor * curtailed, color=style.PALE, linewidth=0.8, zorder=1)
    if len(curves) > _MOST_CURVES:
        ax.lines[-1].set_label(counted(len(curves) - _MOST_CURVES, "weaker curve"))
    moves_units = case.actuators.holds_reserve[step].any()
    ax.set(xlim=(-100, 100), xlabel="One error (% of its range), the others at zero")
    ax.set_ylabel(
        f"Total action ({unit} or {unit[0]}var)" if moves_units else f"Total curtailment or shedding ({unit})"
    )
    return style.legend_below(ax, 2)


def _soc_reach(plan: Plan) -> Floats:
    """The lowest and the highest [2, step's edge, storage]."""
    storage, operation = plan.case.units.storage, plan.operation
    band = operation.reserve or Band.none(plan.case)
    powers = (operation.set_points + side for side in (-band.down, band.up))
    energies = (storage.energy_mwh(power[:, storage.actuator]) for power in powers)
    return storage.soc_percent(np.array([np.vstack([storage.start_e_mwh, energy]) for energy in energies]))


def _balance(schedule: Schedule) -> list[tuple[str, str, Floats]]:
    """Each group's injection [step] in MW, in the order of stacking."""
    case, output = plan_of(schedule).case, schedule.output
    elements = case.elements
    injection = np.zeros_like(elements.p_mw)
    for table in np.unique(elements.table):
        own = elements.table == table
        injection[:, own] = output[f"res_{table}.p_mw"][elements.index[own]].to_numpy() * elements.sign[own]
    kind = np.full(len(elements.table), "", dtype=object)
    kind[case.uncertain.element] = case.uncertain.forecast.kind
    load, storage, decided = (
        np.isin(elements.table, ["load", "asymmetric_load"]),
        elements.table == "storage",
        elements.role == "dispatched",
    )
    generator = ~load & ~storage & (kind == "")
    groups = [
        ("Load", style.PALE, load & ~decided),
        ("Flexible loads", style.GREY, load & decided),
        ("Fixed generation", style.YELLOW, generator & ~decided),
        ("Wind", style.SKY, kind == "wind"),
        ("PV", style.ORANGE, kind == "pv"),
        ("Microturbines", style.PINK, generator & decided),
        ("Storage", style.GREEN, storage),
    ]
    parts = [(label, colour, injection[:, own].sum(axis=1)) for label, colour, own in groups]
    return [*parts, ("Grid", style.BLUE, output["res_ext_grid.p_mw"].sum(axis=1).to_numpy())]


def _rule_curves(plan: Plan, step: int, step_rule: StepRule) -> list[tuple[str, Floats]]:
    """The labels and the totals [fraction] in MW, the widest swing first."""
    case, points = plan.case, step_rule.points
    crossing = np.abs(_FRACTIONS) * np.where(_FRACTIONS < 0, points[:, :1], points[:, -1:])
    actuators, curves = case.actuators, []
    injects = np.where(actuators.curtails, 1, case.elements.sign[actuators.element])
    for cluster in np.unique(step_rule.seen):
        errors = crossing * (step_rule.group[case.curtailment] == cluster)[:, None]
        values = plan.operation.by_rule(step, errors) - step_rule.set_point[:, None] * ~actuators.curtails[:, None]
        seen = _cluster_label(case, np.flatnonzero(step_rule.group[case.curtailment] == cluster))
        for quantity, action in _ACTIONS.items():
            total = (injects * (actuators.quantity == quantity)) @ values
            if np.ptp(total) > 1e-6 * case.power_scale_mw:
                curves.append((f"{action} for {seen}", total))
    return sorted(curves, key=lambda curve: -np.ptp(curve[1]))


def _cluster_label(case: Case, uncertain: Ints) -> str:
    forecast = case.uncertain.forecast
    largest = uncertain[forecast.p_mw[:, uncertain].sum(axis=0).argmax()]
    label = style.literal(element_label(case.net, forecast.table[largest], forecast.index[largest]), 26)
    return label if len(uncertain) == 1 else f"{label} (+{len(uncertain) - 1})"
