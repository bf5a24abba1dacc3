"""What each limit costs: the duals of its cuts, in the limit's own unit."""

import numpy as np

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.accounts import price_scales
from adn_dispatch.scheduling.model.cut_pool import NO_PRICE
from adn_dispatch.worst_case.cuts import Cuts
from adn_dispatch.worst_case.limits import MonitoredLimits


def limit_prices(limits: MonitoredLimits, cuts: Cuts, cut_price: Floats) -> Floats:
    """[step, limit] Relaxing a limit relaxes all its cuts, so their prices add."""
    case = limits.case
    per_mw = np.zeros((case.steps, len(limits)))
    np.add.at(per_mw, (cuts.step, cuts.monitored), np.maximum(cut_price, 0))
    per_mw[per_mw < NO_PRICE * price_scales(case)[0] * case.step_hours] = 0
    prices = np.zeros((len(case.limits), case.steps))
    np.add.at(prices, limits.limit, (per_mw / limits.per_mw).T)
    return prices.T
