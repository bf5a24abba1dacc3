"""Planes above the squared currents. Every AC flow keeps below them, and a loose cone can invent only the gap.

An edge's P is a sum: of what each actuator beyond it adds, and of a small rest that holds the losses there. A convex
function of a sum is supermodular, so its least concave ceiling over the box of the terms is its Lovász extension: raise
the terms from their low to their high ends in some order, and give each the slope of its own chord. That is exact
wherever the actuators stand at their bounds. Q is treated alike, and |I|² w lies above McCormick's planes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from adn_dispatch.arrays import Floats, Ints, Sparse
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.network.radial import RadialNet
from adn_dispatch.scheduling.cost_bounds.intervals import span
from adn_dispatch.scheduling.cost_bounds.ranges import Ranges
from adn_dispatch.scheduling.model.branch_flow import injections
from adn_dispatch.scheduling.model.scenario_recourse import Scenarios

_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Planes:
    """by_state @ state + by_value @ values ≤ bound, on the flattened arrays [flow, ...]."""

    by_state: Sparse
    by_value: Sparse
    bound: Floats


class UpperPlanes:
    def __init__(self, case: Case, net: RadialNet, scenarios: Scenarios, ranges: Ranges) -> None:
        self.case, self.net, self.step, self.ranges = case, net, scenarios.step, ranges
        below = sparse.block_diag([net.below] * 2, format="csr")  # for P, then for Q
        self._powers = net.network.nodes + np.arange(2 * net.edges)  # their places in a state
        self._by_input = below @ injections(net)
        # With all nodes' balances summed, only the losses and the shunts are left of the flows beyond an edge.
        own = sparse.eye_array(ranges.state.shape[2], format="csr")[self._powers]
        lost = sparse.csr_array(own - below @ sparse.vstack([net.leaving.real, net.leaving.imag]))
        undecided = case.inputs(self.step, np.zeros(ranges.values[0].T.shape), scenarios.error_mw.T)
        rest = np.array(span(lost, *ranges.state.transpose(0, 2, 1))) + self._by_input @ undecided
        self._rest = (rest + (below @ ranges.supplies.T).T[..., None]).transpose(0, 2, 1)  # [2, flow, power]

    def touching(self, flows: Ints, state: Floats, values: Floats) -> Planes:
        """For each edge of these flows, the plane that is lowest at a solution's states and values [flow, ...]."""
        by_state, by_value, bound = zip(
            *(self._of_flow(flow, state[flow], values[flow]) for flow in flows), strict=True
        )

        def placed(blocks: tuple[Sparse, ...]) -> Sparse:
            pick = sparse.kron(sparse.eye_array(len(state), format="csr")[flows], sparse.eye_array(blocks[0].shape[1]))
            return sparse.csr_array(sparse.block_diag(blocks) @ pick)

        return Planes(placed(by_state), placed(by_value), np.concatenate(bound))

    def _of_flow(self, flow: int, state: Floats, values: Floats) -> tuple[Sparse, Sparse, Floats]:
        net, edge = self.net, np.arange(self.net.edges)
        by_power, by_value, constant = self._above_squares(flow, state[self._powers], values)
        w, p, q, _ = net.split(state)
        w_ends, _, _, current_ends = net.split(self.ranges.state[:, flow])
        w = w[net.child]
        w_ends = w_ends[:, net.child]
        # (w − w_end)(|I|² − |I|²_end) ≥ 0 at both ends. Take the one that is nearer to 0.
        end = ((w - w_ends) * ((p**2 + q**2) / np.maximum(w, _TINY) - current_ends)).argmin(axis=0)
        w_end = w_ends[end, edge]
        current_end = current_ends[end, edge]
        column = np.concatenate([net.child, self._powers, self._powers[-1] + 1 + edge])
        entries = np.concatenate([current_end, -by_power, w_end]), (np.tile(edge, 4), column)
        by_state = sparse.csr_array(entries, (net.edges, len(state)))
        by_value = sparse.csr_array(-by_value.reshape(2, net.edges, -1).sum(axis=0))
        return by_state, by_value, constant.reshape(2, -1).sum(axis=0) + w_end * current_end

    def _above_squares(self, flow: int, power: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """a, b [power, actuator] and c with power² ≤ a × power + b @ values + c, for each edge's P and Q."""
        identity = sparse.eye_array(len(values), format="csr")
        low, high = self.ranges.state[:, flow, self._powers]
        share = (self._by_input @ self.case.by_actuator.inputs(int(self.step[flow]), identity)).toarray()
        ends = np.sort(share * self.ranges.values[:, flow, None], axis=0)
        rest = np.clip(self._rest[:, flow], low - ends[1].sum(axis=1), high - ends[0].sum(axis=1))
        least, most = np.concatenate([ends, rest[..., None]], axis=2)  # [power, term]
        terms = np.column_stack([share * values, power - share @ values])
        width = most - least

        order = np.argsort((least - terms) / np.maximum(width, _TINY), axis=1, kind="stable")
        raised = np.take_along_axis(width, order, axis=1)
        corner = least.sum(axis=1, keepdims=True) + np.pad(raised.cumsum(axis=1), ((0, 0), (1, 0)))
        # Beyond the power's own range, the square may go on along its tangent.
        inside = np.clip(corner, low[:, None], high[:, None])
        square = inside * (2 * corner - inside)
        slope = np.zeros(width.shape)
        chord = np.clip(np.diff(square, axis=1) / np.maximum(raised, _TINY), 2 * inside[:, :-1], 2 * inside[:, 1:])
        np.put_along_axis(slope, order, chord, axis=1)
        return slope[:, -1], (slope[:, :-1] - slope[:, -1:]) * share, square[:, 0] - (slope * least).sum(axis=1)
