"""What a horizon inherits from the plan before it. Without it, the net's columns say where the units start."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from adn_dispatch.json_encoding import decode_frame, encode_frame

Label = tuple[str, int, str]
"""An actuator's table, index and quantity."""


@dataclass(frozen=True, eq=False)
class StartState:
    """It names elements by their indices in the net, so that it can be stored."""

    step: int  # of the first plan, at which this horizon begins
    previous: dict[Label, float]  # the actuators' values in the step before; empty if there was none
    storage: pd.DataFrame  # by storage: `start_e_mwh`, and the least `end_e_mwh`
    baseline_mw: pd.DataFrame  # [step, flexible load]
    least_mwh: pd.DataFrame  # [step, flexible load] drawn from this horizon's start to each step's end
    most_mwh: pd.DataFrame
    tap_changes: dict[Label, float] = field(default_factory=dict)  # that each scheduled tap has made

    def encode(self) -> dict[str, Any]:
        frames = {name: encode_frame(value) for name, value in vars(self).items() if isinstance(value, pd.DataFrame)}
        previous = [[*label, value] for label, value in self.previous.items()]
        tap_changes = [[*label, count] for label, count in self.tap_changes.items()]
        return {"step": self.step, "previous": previous, "frames": frames, "tap_changes": tap_changes}

    @classmethod
    def decode(cls, encoded: dict[str, Any]) -> "StartState":
        previous = {(table, index, quantity): value for table, index, quantity, value in encoded["previous"]}
        frames = {name: decode_frame(frame) for name, frame in encoded["frames"].items()}
        tap_changes = {tuple(entry[:3]): entry[3] for entry in encoded.get("tap_changes", [])}
        return cls(encoded["step"], previous, tap_changes=tap_changes, **frames)
