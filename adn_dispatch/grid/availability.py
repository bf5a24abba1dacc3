"""The `availability` column: a profile that scales a dispatched unit's `min_p_mw` and `max_p_mw`.

At 0 the unit is *out*: it gives no Q either, and a gen holds no voltage.
"""

import numpy as np

from adn_dispatch.arrays import Floats, Mask, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.elements import INJECTION_SIGN, Elements, named_profiles
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.rows import Rows


def read_availability(net: Net, network: Network, elements: Elements, profiles: Profiles, findings: Findings) -> Floats:
    """[step, element] 1 for those that name none."""
    factor = np.ones(elements.p_mw.shape)
    for table in INJECTION_SIGN:
        element = np.flatnonzero(elements.table == table)
        rows = Rows.of(net, table, findings).at(elements.index[element])
        names, dispatched = rows.texts("availability"), elements.role[element] == "dispatched"
        rows.omit(
            (names != "") & ~dispatched,
            "it is not dispatched, so availability has no effect. Clear it, and put the outage into its profile.",
        )
        factor[:, element[dispatched]] = _factors(rows.where(dispatched), profiles, len(factor))
    omit_outages(net, network, elements, (factor == 0).any(axis=0), "at availability 0", findings)
    return factor


def omit_outages(
    net: Net, network: Network, elements: Elements, has_outage: Mask, when: str, findings: Findings
) -> None:
    """Those whose Q is not the unit's own to give up."""
    inverter = elements.of_inverters(network)
    Rows.of(net, "sgen", findings).at(elements.index[inverter]).omit(
        has_outage[inverter] & network.inverters.gives_q_without_p(),
        f"its DERController goes on giving Q {when}. Take the controller out of service.",
    )
    gen = np.flatnonzero(elements.table == "gen")
    gens = Rows.of(net, "gen", findings).at(elements.index[gen])
    shares_its_bus = np.bincount(elements.node[gen])[elements.node[gen]] > 1
    has_limit = np.isfinite(gens.numbers("min_q_mvar")) | np.isfinite(gens.numbers("max_q_mvar"))
    gens.omit(
        has_outage[gen] & shares_its_bus & np.isin(elements.node[gen], elements.node[gen][has_limit]),
        f"the Q limits of the gens at its bus are summed, also {when}. Make it an sgen.",
    )


def _factors(rows: Rows, profiles: Profiles, steps: int) -> Floats:
    names = rows.texts("availability")
    values = named_profiles(rows, "availability", profiles, steps)
    for name in dict.fromkeys(names[names != ""]):
        own = names == name
        if len(negative := np.flatnonzero((values[:, own] < 0).any(axis=1))):
            rows.reject(own, f"availability {name!r} is negative at step {listed(negative)}. Give factors from 0 to 1.")
        if len(above_one := np.flatnonzero((values[:, own] > 1 + 1e-9).any(axis=1))):
            rows.warn(own, f"availability {name!r} is above 1 at step {listed(above_one)}, which widens its limits.")
    return np.maximum(values, 0)
