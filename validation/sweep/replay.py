"""A schedule at the corners of surplus and shortage, as `apply` writes it and `runpp` solves it."""

import copy
from collections.abc import Iterator

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn
from validation.sweep.errors import forecast_mw, outcomes_mw, surplus_corner, uncertain_elements
from validation.sweep.limits import UNIT_TABLES, broken_in_net, broken_in_units, flow_of, written_power


def broken_at_forecast(net: pp.pandapowerNet, schedule: adn.Schedule) -> Iterator[str]:
    yield from _broken(net, schedule, [forecast_mw(net, schedule.scenario)])


def broken_at_corners(net: pp.pandapowerNet, schedule: adn.Schedule) -> Iterator[str]:
    surplus = surplus_corner(net)
    yield from _broken(net, schedule, [outcomes_mw(net, schedule.scenario, place) for place in (surplus, 1 - surplus)])


def _broken(net: pp.pandapowerNet, schedule: adn.Schedule, outcomes: list[np.ndarray]) -> Iterator[str]:
    """The units' limits are checked for every sequence of these outcomes."""
    scenario, state, steps = schedule.scenario, copy.deepcopy(net), len(schedule.scenario.profiles)
    power = {table: np.zeros((len(outcomes), steps, len(net[table])), complex) for table in UNIT_TABLES}
    for day, outcome in enumerate(outcomes):
        error_mw = pd.DataFrame(outcome - forecast_mw(net, scenario), uncertain_elements(net).index)
        for step in range(steps):
            schedule.apply(state, step, {table: error_mw[step].loc[table] for table in ("sgen", "load")})
            for table in UNIT_TABLES:
                power[table][day, step] = written_power(state, table)
        pp.runpp(state, numba=False)  # only here, as it takes longer than all else, and the validator sees every step
        yield from (f"{limit} at the last step, in runpp" for limit in broken_in_net(net, flow_of(state)))
    yield from broken_in_units(net, power, scenario.profiles, scenario.step_hours)
