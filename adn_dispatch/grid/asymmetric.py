"""The asymmetric loads and sgens that have no error.

A balanced flow sums their phases, as `runpp` does. On three phases, those with a profile are among the `Elements`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Net, Strings, summing
from adn_dispatch.checks import Findings
from adn_dispatch.grid.elements import profile_factors
from adn_dispatch.grid.network.limits import connected
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, P_COLUMNS, Q_COLUMNS, is_delta, phase_powers
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.rows import Rows

PHASE_COLUMNS = P_COLUMNS + Q_COLUMNS


@dataclass(frozen=True, eq=False)
class Asymmetric:
    """Those that follow a profile, in a balanced flow."""

    table: Strings  # [element]
    index: Ints
    profile: Strings
    values: Floats  # [step, column, element] of `PHASE_COLUMNS`
    inputs: Floats  # [input, step] what they add to the network's idle inputs


def read_asymmetric(
    net: Net, network: Network, profiles: Profiles | None, steps: int, findings: Findings
) -> Asymmetric:
    """With None for `profiles`, they keep the net's powers."""
    inputs = np.zeros((len(network.idle_inputs), steps))
    parts = [(np.zeros(0, object), np.zeros(0, int), np.zeros(0, object), np.zeros((steps, len(PHASE_COLUMNS), 0)))]
    for table, sign in ASYMMETRIC_SIGN.items() if profiles is not None else ():
        rows, node = connected(net, table, network, findings)
        named = rows.texts("profile") != ""
        if not isinstance(profiles, pd.DataFrame):
            rows.omit(named, "its profile is not followed, as the profiles are absolute. Give a table of factors.")
        if network.phases > 1:
            fixed = ~named | (not isinstance(profiles, pd.DataFrame))
            inputs[: 2 * network.nodes] += sign * _by_terminal(rows.where(fixed), node[fixed], network)[:, None]
        elif named.any() and isinstance(profiles, pd.DataFrame):
            rows, node = rows.where(named), node[named]
            rows.note(
                np.ones(len(rows), bool),
                "it follows its profile without error. Make it a load or an sgen to treat it as uncertain.",
            )
            nominal = np.array([rows.required(column) for column in PHASE_COLUMNS])
            values = np.repeat(profile_factors(rows, profiles)[:2], 3, axis=0).transpose(1, 0, 2) * nominal
            change = sign * rows.required("scaling") * (values - nominal)
            np.add.at(inputs, node, change[:, :3].sum(axis=1).T)
            np.add.at(inputs, network.nodes + node, change[:, 3:].sum(axis=1).T)
            parts.append((np.full(len(rows), table, object), rows.index, rows.texts("profile"), values))
    table_of, index, profile, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    return Asymmetric(table_of, index, profile, values, inputs)


def _by_terminal(rows: Rows, site: Ints, network: Network) -> Floats:
    """[2 × node] Their P and Q."""
    at_node = summing(network.terminals.at(site, is_delta(rows)).ravel(), network.nodes)
    power = at_node @ (phase_powers(rows) * rows.required("scaling")).ravel()
    return np.append(power.real, power.imag)
