"""A case together with its power flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask
from adn_dispatch.grid.case import Case
from adn_dispatch.powerflow.flow import Flows, PowerFlow
from adn_dispatch.powerflow.sensitivity import current_gradient, quantity_gradient


@dataclass(frozen=True, eq=False)
class Feeder:
    case: Case
    flow: PowerFlow

    @classmethod
    def of(cls, case: Case) -> "Feeder":
        return cls(case, PowerFlow(case.network))

    def solve_nearby(self, inputs: Floats) -> tuple[Floats, Flows]:
        return self.flow.solve_nearby(inputs)

    def exchange_mw(self, quantities: Floats) -> Floats:
        """[flow] The import over all ext_grids."""
        return quantities[self.case.network.quantities.exchange_mw].sum(axis=0)

    @cached_property
    def branch_of_limit(self) -> Ints:
        """[limit] The branch whose loading it limits, or −1."""
        quantity, loading = self.case.limits.quantity, self.case.network.quantities.loading_percent
        return np.where((quantity >= loading.start) & (quantity < loading.stop), quantity - loading.start, -1)

    @cached_property
    def branch_percent(self) -> Floats:
        """[branch] The loading for a current of 1 MVA per pu."""
        return self.case.network.end_percent.reshape(2, -1).max(axis=0)

    def branch_current(self, branch: Ints, voltage: Complexes) -> Complexes:
        """[branch, flow] At the from-end, against its voltage: the real part carries active power into the branch."""
        network = self.case.network
        at_end = voltage[network.end_node[branch]]
        return (network.end_admittance[branch] @ voltage) * at_end.conj() / np.abs(at_end)

    def branch_current_gradient(self, branch: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
        """[input, branch] Of `branch_current`, at one flow given as a column."""
        at_end = voltage[self.case.network.end_node[branch], 0]
        along = at_end / np.abs(at_end)
        both = current_gradient(self.flow, inputs, voltage, np.tile(branch, 2), np.concatenate([along, 1j * along]))
        return both[:, : len(branch)] + 1j * both[:, len(branch) :]

    def limit_gradient(self, limit: Ints, inputs: Floats, voltage: Complexes) -> Complexes:
        """[input, limit] Of the limits' excess at one flow; for a loading, of the complex current in percent."""
        limits, branch = self.case.limits, self.branch_of_limit[limit]
        loading: Mask = branch >= 0
        gradient = np.zeros((len(inputs), len(limit)), complex)
        quantity, each = np.unique(limits.quantity[limit[~loading]], return_inverse=True)
        at_flow = np.broadcast_to(voltage, (len(voltage), len(quantity)))
        gradient[:, ~loading] = quantity_gradient(self.flow, inputs, at_flow, quantity)[:, each]
        currents = self.branch_current_gradient(branch[loading], inputs, voltage)
        gradient[:, loading] = currents * self.branch_percent[branch[loading]]
        return gradient * limits.sign[limit]
