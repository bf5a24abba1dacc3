"""Reading the inverters' ratings."""

import numpy as np

from adn_dispatch.arrays import Ints, joined
from adn_dispatch.grid.actuators import CURTAILMENT, Actuators
from adn_dispatch.grid.elements import Elements
from adn_dispatch.rows import Rows
from adn_dispatch.units.ratings import Ratings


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
    return joined(parts)
