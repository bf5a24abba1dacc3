"""A net's controllers copied, stored and compared."""

import copy
import json
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Net
from adn_dispatch.grid.controllers.settings import (
    StoredController,
    active_controllers,
    create_controller,
    is_modelled,
    kind_of,
    settings_of,
)


def copy_controllers(net: Net) -> pd.DataFrame:
    """A table of those that act on the flow. One that is not modelled may hold anything, so only its name is kept."""
    controllers = active_controllers(net)
    table = net.controller.loc[controllers.index].copy()
    table["object"] = pd.Series([_copy(each) for each in controllers], table.index, dtype=object)
    return table


def encode_controllers(net: Net) -> list[dict[str, Any]]:
    return [
        {"index": index, "level": np.asarray(net.controller.level[index]).tolist(), "settings": settings_of(each)}
        for index, each in active_controllers(net).items()
    ]


def decode_controllers(net: Net, encoded: list[dict[str, Any]]) -> None:
    for each in encoded:
        create_controller(net, each["settings"])
    net.controller.index = pd.Index([each["index"] for each in encoded], dtype=int)
    net.controller["level"] = pd.Series([each["level"] for each in encoded], net.controller.index, dtype=object)
    for index, controller in net.controller.object.items():
        controller.index = index


def unmatched_controllers(net: Net, other: Net) -> list[int]:
    """The modelled controllers of `net` that `other` lacks, or has with other settings. Their indices do not count."""
    theirs = [_fingerprint(each) for each in active_controllers(other) if is_modelled(each)]
    return [
        index
        for index, each in active_controllers(net).items()
        if is_modelled(each) and _fingerprint(each) not in theirs
    ]


def _copy(controller: Any) -> Any:
    if not is_modelled(controller):
        return StoredController.named(kind_of(controller), controller.index)
    source = getattr(controller, "data_source", None)
    return copy.deepcopy(controller, {id(source): None})  # without its year of profiles


def _fingerprint(controller: Any) -> Any:
    """Files round numbers and change types."""
    return json.loads(json.dumps(settings_of(controller)), parse_float=lambda text: round(float(text), 9))
