"""The inverters' circles: P² + Q² ≤ sn_mva², for the units whose Q is dispatched."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Ratings:
    p_actuator: Ints  # [inverter] for PV and wind, the curtailment, which also numbers the uncertain element
    q_actuator: Ints
    sn_mva: Floats
    is_curtailed: Mask  # whether it is PV or wind, whose P is the outcome less the curtailment
    forecast_mw: Floats  # [step, inverter] of these; 0 for the others

    def __len__(self) -> int:
        return len(self.sn_mva)

    def __getitem__(self, chosen: Mask) -> "Ratings":
        return Ratings(*(column[..., chosen] for column in vars(self).values()))

    @property
    def plants(self) -> "Ratings":
        """Those of PV and wind."""
        return self[self.is_curtailed]

    @property
    def dispatched(self) -> "Ratings":
        """Those of the units whose P has a set-point."""
        return self[~self.is_curtailed]

    def p_mw(self, step: int | Ints, values: Floats, error_mw: Floats) -> Floats:
        """[inverter, flow] For the actuators' values and the errors [..., flow]."""
        p_mw, plants = values[self.p_actuator], self.is_curtailed
        outcome = self.forecast_mw[np.atleast_1d(step)][:, plants].T + error_mw[self.p_actuator[plants]]
        p_mw[plants] = outcome - p_mw[plants]
        return p_mw
