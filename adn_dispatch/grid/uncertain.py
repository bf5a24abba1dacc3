"""The uncertain elements, and what it costs to curtail or shed them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.linalg import spsolve

from adn_dispatch.arrays import Floats, Ints, Mask, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.rows import Rows
from adn_dispatch.scenario import Scenario
from adn_dispatch.uncertainty.ambiguity import Ambiguity
from adn_dispatch.uncertainty.model import Forecast

WIND = re.compile(r"wind|^(wp|wt|wka|wea|wpp)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class UncertainElements:
    """PV, wind and loads that follow a profile. Each has an *error* at each step: its outcome less its forecast."""

    element: Ints  # [uncertain]
    forecast: Forecast
    demand_sign: Floats  # 1 for a load, −1 for an sgen: how its power moves the import
    curtailable_share: Floats  # of the outcome, at most
    penalty_per_mwh: Floats  # on curtailment
    measured: Mask  # if not, no other element's action may depend on its error

    def __len__(self) -> int:
        return len(self.element)

    @property
    def is_load(self) -> Mask:
        return self.demand_sign > 0

    def shortage_and_surplus(self, ambiguity: Ambiguity) -> list[Floats]:
        """Errors [step, uncertain] at the range's ends: the most load with the least generation, and the reverse."""
        return [np.where(high, ambiguity.high, ambiguity.low) for high in (self.is_load, ~self.is_load)]

    @property
    def unmeasured_words(self) -> str:
        """Such as "load 3, 4"; empty where all are measured."""
        table, index = self.forecast.table[~self.measured], self.forecast.index[~self.measured]
        return "; ".join(f"{name} {listed(np.sort(index[table == name]))}" for name in np.unique(table))

    def curtailable_mw(self, step: int | Ints, error_mw: Floats) -> Floats:
        """[uncertain, flow] The most curtailment that is physically possible, (13) and (14)."""
        outcome = self.forecast.p_mw[np.atleast_1d(step)].T + error_mw
        return self.curtailable_share[:, None] * np.maximum(outcome, 0)


def read_uncertain(
    net: Net, network: Network, elements: Elements, scenario: Scenario, findings: Findings
) -> UncertainElements:
    sgen, load = (
        _in_physical_order(np.flatnonzero((elements.role == "uncertain") & (elements.sign == sign)), elements, network)
        for sign in (1, -1)
    )

    def column(element: Ints, read: Callable[[Rows], Floats]) -> Floats:
        """Of these elements, each from its own table."""
        values = np.zeros(len(element))
        for table in np.unique(elements.table[element]):
            own = elements.table[element] == table
            values[own] = read(Rows.of(net, table, findings).at(elements.index[element[own]]))
        return values

    wind = column(sgen, _is_wind) > 0
    element = np.concatenate([sgen, load])
    forecast = Forecast(
        table=elements.table[element],
        index=elements.index[element],
        kind=np.concatenate([np.where(wind, "wind", "pv"), np.full(len(load), "load")]),
        profile=elements.profile[element],
        p_mw=np.ascontiguousarray(elements.p_mw[:, element]),
        mw_per_unit=elements.mw_per_unit[element],
        max_p_mw=np.concatenate(
            [column(sgen, lambda rows: rows.numbers("max_p_mw", np.inf)), np.full(len(load), np.inf)]
        ),
        absolute=not isinstance(scenario.profiles, pd.DataFrame),
        time=scenario.price.index,
        step_hours=scenario.step_hours,
    )
    shed_share = column(load, lambda rows: rows.numbers("max_shed_percent", 10, low=0, high=100)) / 100
    curtail_cost = column(
        sgen, lambda rows: rows.numbers("curtail_cost_per_mwh", np.where(_is_wind(rows), 600, 800), 0, 1e9)
    )
    shed_cost = column(load, lambda rows: rows.numbers("shed_cost_per_mwh", 500, low=0, high=1e9))
    return UncertainElements(
        element=element,
        forecast=forecast,
        demand_sign=-elements.sign[element],
        curtailable_share=np.concatenate([np.ones(len(sgen)), shed_share]),
        penalty_per_mwh=np.concatenate([curtail_cost, shed_cost]),
        measured=column(element, lambda rows: rows.flags("measured", default=True)) > 0,
    )


def _is_wind(sgens: Rows) -> Mask:
    return np.array([bool(WIND.search(kind)) for kind in sgens.texts("type")], dtype=bool)


def _in_physical_order(chosen: Ints, elements: Elements, network: Network) -> Ints:
    """Sorted by size and electrical position, so that renumbering a net changes no random draw."""
    free = network.free
    distance = np.zeros(network.nodes)
    distance[free] = np.abs(spsolve(network.admittance[free][:, free].tocsc(), np.ones(len(free))))
    phase = elements.shares[0].argmax(axis=0)
    keys = [
        phase[chosen],
        distance[elements.node[chosen]],
        *(p[:, chosen].sum(axis=0) for p in (elements.q_mvar, elements.p_mw)),
    ]
    return chosen[np.lexsort([key.astype(np.float32) for key in keys])]
