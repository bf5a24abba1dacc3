"""Which pictures each report holds, and what their captions say."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from adn_dispatch.arrays import Net
from adn_dispatch.experiments.comparison import assumed_errors
from adn_dispatch.montecarlo.report import Report
from adn_dispatch.reporting.backtest_summary import PERFECT
from adn_dispatch.reporting.comparison import alpha_words, at_alpha
from adn_dispatch.reporting.figures import (
    backtest_plots,
    compare_plots,
    envelope_plots,
    map_plot,
    report_plots,
    reserve_plot,
    risk_plot,
    schedule_plots,
    tap_plot,
)
from adn_dispatch.reporting.figures.schedule_plots import forecast_ranges
from adn_dispatch.reporting.figures.style import FIGURE_INCHES
from adn_dispatch.scenario import Scenario

_DPI, _WIDE_INCHES = 130, (13.0, 7.0)
_RANGES = "The lines are the totals of the forecasts. Each band is the range of their errors"


@dataclass(frozen=True)
class Picture:
    name: str  # of its file
    draw: Callable[..., Any]  # takes `ax`
    caption: str
    applies: bool = True
    wide: bool = False

    def png(self) -> bytes:
        """Without pyplot, so that it needs no display and leaves no figure open."""
        with matplotlib.style.context("default"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a label also holds the element's index
            figure = Figure(figsize=_WIDE_INCHES if self.wide else FIGURE_INCHES, layout="constrained")
            self.draw(ax=figure.add_subplot())
            figure.savefig(image := io.BytesIO(), format="png", dpi=_DPI, metadata={"Software": None})
        return image.getvalue()


def run_pictures(report: Report) -> list[Picture]:
    schedule, plan = report.schedule, report._plan
    has_errors = bool(len(plan.case.uncertain))
    return [
        Picture(
            "dispatch", partial(schedule_plots.dispatch, schedule), "What supplies the net, and what draws from it."
        ),
        Picture(
            "state_of_charge",
            partial(schedule_plots.state_of_charge, schedule),
            "The energy in each dispatched storage.",
            applies=bool(len(plan.case.units.storage.actuator)),
        ),
        *(
            Picture(
                f"reserve_{quantity[0]}",
                partial(reserve_plot.reserve, schedule, quantity),
                "Each real-time unit's plan, in the band within which the schedule has it answer the errors.",
                applies=bool(len(reserve_plot.real_time_actuators(plan.operation, quantity))),
            )
            for quantity in ("p_mw", "q_mvar")
        ),
        Picture(
            "voltage",
            partial(report_plots.voltage, report),
            "The lowest and the highest bus voltage. The dashed lines are the extremes, after the recourse, when all "
            "errors move together across their range.",
        ),
        Picture(
            "tap_positions",
            partial(tap_plot.tap_positions, report),
            "The lines are the taps at the forecast. Each band is the range of a tap's positions in the samples.",
            applies=bool(len(plan.case.network.taps)),
        ),
        Picture("loading", partial(report_plots.loading, report), "The most loaded line or transformer at each step."),
        Picture(
            "feeder_map",
            partial(map_plot.feeder_map, report),
            "Darker buses come closer to a voltage limit, and darker branches to their loading limit. A limit binds "
            "where it is reached, in a sample or at the edge of the errors' range. Diamonds mark those that cost most.",
            wide=True,
        ),
        Picture(
            "rule",
            partial(schedule_plots.rule, schedule),
            "What is curtailed, shed or moved as one error grows. Brackets count alike elements that act as one.",
            applies=plan.operation.rule is not None,
        ),
        Picture(
            "cost_against_risk",
            partial(risk_plot.cost_against_risk, report),
            "The same schedule under each kind of recourse. Lower and further left is better.",
            applies=has_errors and report.errors is not None,
        ),
        Picture(
            "cost_distribution",
            partial(report_plots.cost_distribution, report),
            "Each sample is priced by its AC flows.",
        ),
        Picture(
            "exchange", partial(report_plots.exchange, report), "The upstream grid absorbs what the recourse does not."
        ),
        Picture("forecast", partial(forecast_ranges, plan.case, plan.ambiguity), f"{_RANGES}.", applies=has_errors),
    ]


def envelope_pictures(report: Report) -> list[Picture]:
    envelopes = report.schedule
    case = envelopes._granted
    most_mw = case.connections.most_mw.sum(axis=0)
    share = np.divide(case.granted_mw.sum(axis=(0, 1)), most_mw, out=np.full(len(most_mw), np.inf), where=most_mw > 0)
    return [
        Picture(
            "envelope_bands",
            partial(envelope_plots.envelope_bands, envelopes),
            "The customers may use any power in the band. A fixed limit has to be safe at the hardest step.",
        ),
        Picture(
            "narrowest_envelope",
            partial(envelope_plots.envelope_bands, envelopes, case.connection_keys[share.argmin()]),
            "The connection that gets the least share of its maximum.",
        ),
        Picture(
            "envelope_map",
            partial(envelope_plots.envelope_map, envelopes),
            "Darker connections get more of their maximum. The marked limits bind at some step.",
            wide=True,
        ),
        Picture(
            "voltage", partial(report_plots.voltage, report), "The lowest and the highest voltage of the sampled uses."
        ),
        Picture("loading", partial(report_plots.loading, report), "The most loaded line or transformer at each step."),
    ]


def compare_pictures(table: pd.DataFrame, net: Net, scenario: Scenario) -> list[Picture]:
    alpha = at_alpha(table).alpha.iloc[0]
    ((_, errors),) = assumed_errors(scenario, None if pd.isna(alpha) else [alpha])
    costs = {
        "mean_cost": "The mean over the samples, under the assumed errors.",
        "worst_cost": "The dearest sample, under the assumed errors.",
        "objective": "What each method minimises: the cost at the forecast, or the expected, worst expected or worst.",
    }
    return [
        Picture(
            "cost_against_risk",
            partial(risk_plot.cost_against_risk, table),
            "Each point is under the assumed errors. Lower and further left is better.",
        ),
        Picture(
            "violation_rates",
            partial(compare_plots.violation_rates, table),
            "Every schedule is made for the assumed errors; the other columns try it on errors that it did not expect.",
        ),
        *(
            Picture(cost, partial(compare_plots.cost_against_alpha, table, cost), caption)
            for cost, caption in costs.items()
        ),
        Picture("cost_by_item", partial(compare_plots.cost_by_item, table), "The mean, and the dearest sample."),
        Picture(
            "solve_times", partial(compare_plots.solve_times, table), "Schedules that run side by side share the cores."
        ),
        Picture(
            "forecast",
            partial(schedule_plots.forecast, net, replace(scenario, errors=errors)),
            f"{_RANGES}, with {alpha_words(alpha)}.",
        ),
    ]


def backtest_pictures(table: pd.DataFrame) -> list[Picture]:
    return [
        Picture(
            "cost_above_perfect",
            partial(backtest_plots.cost_above_perfect, table),
            "What it cost not to know the outcome. A method that breaks limits can come out below zero.",
            applies=PERFECT in set(table.method),
        ),
        Picture(
            "realised_violations", partial(backtest_plots.realised_violations, table), "Each outcome is replayed in AC."
        ),
        Picture(
            "realised_cost", partial(backtest_plots.realised_cost, table), "Priced by the AC flows of the real outcome."
        ),
    ]
