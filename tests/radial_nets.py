"""The seeded random nets with their rings opened, as the branch flow needs them."""

import copy
from functools import cache

from tests.random_nets import random_case, set_limits


def radial_case(seed):
    """Transformers in parallel and with three windings, charging, shunts, switches and gens all stay."""
    net, scenario = _radial_case(seed)
    return copy.deepcopy(net), scenario


@cache
def _radial_case(seed):
    net, scenario = random_case(seed)
    net.switch.loc[net.switch.et == "l", "closed"] = False
    grids = net.ext_grid[net.ext_grid.in_service]
    if len(grids) == 2 == (net.line.from_bus.map(net.bus.vn_kv) == 110).sum():  # a line joins the two
        net.ext_grid.loc[grids.vm_pu.idxmax(), "in_service"] = False
    net.load[[column for column in net.load if column.startswith("const_")]] = 0.0
    set_limits(net, scenario.profiles)
    return net, scenario
