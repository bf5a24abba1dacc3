"""The inverters' circles: P² + Q² ≤ sn_mva², for the units whose Q is dispatched."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask
from adn_dispatch.grid.actuators import CURTAILMENT, Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.rows import Rows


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


def read_ratings(actuators: Actuators, elements: Elements, groups: list[tuple[Ints, Rows]]) -> Ratings:
    parts = []
    for element, rows in groups:
        is_curtailed = elements.role[element] == "uncertain"
        p = np.where(is_curtailed, actuators.find(element, CURTAILMENT["sgen"]), actuators.find(element, "p_mw"))
        q, sn_mva = actuators.find(element, "q_mvar"), rows.numbers("sn_mva", low=0)
        rated = (q >= 0) & np.isfinite(sn_mva)
        least = np.hypot(*(np.clip(0, actuators.low[:, own], actuators.high[:, own]) for own in (p, q))).max(axis=0)
        rows.reject(rated & (least > sn_mva), "its P and Q limits leave no point within sn_mva. Raise sn_mva.")
        rows.note(
            rated & is_curtailed & ~(rows.numbers("max_p_mw") <= sn_mva),
            "an outcome above sn_mva is curtailed, at its price. Set max_p_mw to cap it at no cost.",
        )
        # A unit whose limits lie inside the circle needs none.
        most = np.hypot(*(np.maximum(-actuators.low[:, own], actuators.high[:, own]) for own in (p, q))).max(axis=0)
        forecast_mw = elements.p_mw[:, element] * is_curtailed
        parts.append(Ratings(p, q, sn_mva, is_curtailed, forecast_mw)[rated & (is_curtailed | (most > sn_mva))])
    return Ratings(*(np.concatenate([vars(part)[name] for part in parts], axis=-1) for name in vars(parts[0])))
