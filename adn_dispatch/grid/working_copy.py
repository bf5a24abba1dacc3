"""Copying a user's net, so that nothing we do changes it."""

import copy

import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.grid.controllers.stored import copy_controllers

_NOT_COPIED = ("profiles", "output_writer", "loadcases", "_ppc")


def working_copy(net: Net) -> Net:
    """A copy that `runpp` may change, without SimBench's year of profiles, and with `copy_controllers`."""
    clone = copy.copy(net)
    for key, value in net.items():
        if key in _NOT_COPIED:
            del clone[key]
        elif key == "std_types" or key.startswith("_empty_res"):  # only ever read
            continue
        elif isinstance(value, pd.DataFrame):
            clone[key] = copy_controllers(net) if key == "controller" else value.copy()
        else:
            clone[key] = copy.deepcopy(value)
    clone["_ppc"] = None
    return clone
