"""What a horizon inherits from the plan before it. Without it, the net's columns say where the units start."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Ints
from adn_dispatch.json_encoding import decode_frame, encode_frame
from adn_dispatch.units.constraints import Store

Label = tuple[str, int, str]
"""An actuator's table, index and quantity."""

_UNNAMED = "flexible_load.load."  # in a file, the frames of the flexible loads carry no prefix


@dataclass(frozen=True, eq=False)
class Owed:
    """What remains of a store without losses. Each is [step, element], and energy counts from this horizon's start."""

    baseline_mw: pd.DataFrame
    least_mwh: pd.DataFrame
    most_mwh: pd.DataFrame

    @classmethod
    def of(cls, store: Store, index: Ints) -> "Owed":
        values = store.baseline_mw, store.least_e_mwh - store.start_e_mwh, store.most_e_mwh - store.start_e_mwh
        return cls(*(pd.DataFrame(each, columns=index) for each in values))

    def continuing(self, fresh: Store, index: Ints) -> Store:
        """In place of the store of a fresh horizon. Where that has a newer demand, the buffer's limits follow it."""
        baseline, least, most = (frame[index].to_numpy(float) for frame in vars(self).values())
        more_mw = np.where(fresh.serves_demand, fresh.baseline_mw - baseline, 0)
        store = replace(
            fresh, least_e_mwh=least, most_e_mwh=most, baseline_mw=baseline + more_mw, start_e_mwh=np.zeros(1)
        )
        return store.shifted(fresh.step_hours * np.cumsum(more_mw, axis=0))


@dataclass(frozen=True, eq=False)
class StartState:
    """It names elements by their indices in the net, so that it can be stored."""

    step: int  # of the first plan, at which this horizon begins
    previous: dict[Label, float]  # the actuators' values in the step before; empty if there was none
    storage: pd.DataFrame  # by storage: `start_e_mwh`, and the least `end_e_mwh`
    owed: dict[str, Owed]  # by "kind.table"
    tap_changes: dict[Label, float] = field(default_factory=dict)  # that each scheduled tap has made

    def encode(self) -> dict[str, Any]:
        frames = {"storage": encode_frame(self.storage)}
        for key, owed in self.owed.items():
            frames |= {f"{key}.{name}".removeprefix(_UNNAMED): encode_frame(each) for name, each in vars(owed).items()}
        previous = [[*label, value] for label, value in self.previous.items()]
        tap_changes = [[*label, count] for label, count in self.tap_changes.items()]
        return {"step": self.step, "previous": previous, "frames": frames, "tap_changes": tap_changes}

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> "StartState":
        previous = {(table, index, quantity): value for table, index, quantity, value in encoded["previous"]}
        frames = {name: decode_frame(frame) for name, frame in encoded["frames"].items()}
        storage = frames.pop("storage")
        frames = {name if "." in name else _UNNAMED + name: frame for name, frame in frames.items()}
        keys = dict.fromkeys(name.rpartition(".")[0] for name in frames)
        owed = {key: Owed(*(frames[f"{key}.{each.name}"] for each in fields(Owed))) for key in keys}
        tap_changes = {tuple(entry[:3]): entry[3] for entry in encoded.get("tap_changes", [])}
        return cls(encoded["step"], previous, storage, owed, tap_changes)
