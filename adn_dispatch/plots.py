"""Every plot of the reports. Each draws on the matplotlib axes `ax`, or on a new figure, and returns the axes."""

from adn_dispatch.reporting.figures.backtest_plots import cost_above_perfect, realised_cost, realised_violations
from adn_dispatch.reporting.figures.compare_plots import cost_against_alpha, cost_by_item, solve_times, violation_rates
from adn_dispatch.reporting.figures.envelope_plots import envelope_bands, envelope_map
from adn_dispatch.reporting.figures.map_plot import feeder_map
from adn_dispatch.reporting.figures.report_plots import cost_distribution, exchange, loading, voltage
from adn_dispatch.reporting.figures.reserve_plot import reserve
from adn_dispatch.reporting.figures.risk_plot import cost_against_risk
from adn_dispatch.reporting.figures.schedule_plots import dispatch, forecast, rule, state_of_charge
from adn_dispatch.reporting.figures.tap_plot import tap_positions

__all__ = [
    "cost_above_perfect",
    "cost_against_alpha",
    "cost_against_risk",
    "cost_by_item",
    "cost_distribution",
    "dispatch",
    "envelope_bands",
    "envelope_map",
    "exchange",
    "feeder_map",
    "forecast",
    "loading",
    "realised_cost",
    "realised_violations",
    "reserve",
    "rule",
    "solve_times",
    "state_of_charge",
    "tap_positions",
    "violation_rates",
    "voltage",
]
