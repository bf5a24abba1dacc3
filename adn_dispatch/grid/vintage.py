"""A stored schedule goes on meaning what it meant, also where its net has columns that later releases honour."""

import copy
from enum import IntEnum

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings
from adn_dispatch.rows import Rows

_SINCE_ALWAYS_ON = dict.fromkeys(("sgen", "gen", "load"), "committable")
_SINCE_ALWAYS_ON |= {"storage": "self-discharge_percent_per_day", "shunt": "controllable"}


class Vintage(IntEnum):
    PASSIVE = 1  # controllers, scheduled voltages and asymmetric profiles do nothing
    ALWAYS_ON = 2  # no unit or shunt is switched, and storage has no self-discharge
    CURRENT = 3


def as_honoured(net: Net, vintage: Vintage, findings: Findings) -> Net:
    """Without the columns that a schedule of that vintage did not read."""
    if vintage is Vintage.CURRENT:
        return net
    net = copy.copy(net)
    for table, column in _SINCE_ALWAYS_ON.items():
        rows = Rows.of(net, table, findings)
        rows.note(rows.is_set(column, 0), f"this schedule is from a release that did not model {column} here.")
        net[table] = net[table].drop(columns=column, errors="ignore")
    return net
