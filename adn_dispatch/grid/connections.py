"""Flexible connections: the elements whose power an operating envelope limits."""

from dataclasses import dataclass

import numpy as np

from adn_dispatch.arrays import Floats, Ints, Mask, Net, joined
from adn_dispatch.checks import Findings
from adn_dispatch.grid.elements import Elements
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.support import in_service
from adn_dispatch.rows import Rows

CONNECTION_TABLES = ("load", "sgen", "storage")
DIRECTIONS = ("import", "export")
CONNECTION_COLUMNS = tuple(f"{kind}_{direction}_mw" for kind in ("max", "firm") for direction in DIRECTIONS)


@dataclass(frozen=True, eq=False)
class Connections:
    """Those in service and supplied."""

    element: Ints  # [connection]
    most_mw: Floats  # [direction, connection]
    firm_mw: Floats  # [direction, connection]
    q_per_p: Floats  # [connection] NaN where it has no P to give a power factor

    def __len__(self) -> int:
        return len(self.element)


def read_connections(net: Net, network: Network, elements: Elements, findings: Findings) -> Connections:
    return joined([_read_table(net, table, network, elements, findings) for table in CONNECTION_TABLES])


def note_connections(net: Net, findings: Findings) -> None:
    """For a schedule, to which their columns mean nothing."""
    for rows in (in_service(net, table, findings) for table in CONNECTION_TABLES):
        rows.note(_is_connection(rows), "max_import_mw and max_export_mw count in envelopes, but not in a schedule.")


def _is_connection(rows: Rows) -> Mask:
    """A maximum of 0 makes one too: its envelope is then closed."""
    return rows.is_set("max_import_mw") | rows.is_set("max_export_mw")


def _read_table(net: Net, table: str, network: Network, elements: Elements, findings: Findings) -> Connections:
    element = np.flatnonzero(elements.table == table)
    rows = Rows.of(net, table, findings).at(elements.index[element])
    most_mw, firm_mw = np.reshape([rows.numbers(column, 0, low=0) for column in CONNECTION_COLUMNS], (2, 2, -1))
    for direction, most, firm in zip(DIRECTIONS, most_mw, firm_mw, strict=True):
        rows.reject(np.isposinf(most), f"max_{direction}_mw is infinite. Give the connection's rating.")
        rows.ordered(f"firm_{direction}_mw", firm, f"max_{direction}_mw", np.maximum(most, 0))
    if table == "sgen":
        rows.reject(
            np.isin(rows.index, network.inverters.sgen) & (most_mw[0] > 0),
            "its DERController lets it draw no power. Put its max_import_mw on a load at the same bus.",
        )
    chosen = _is_connection(rows) & np.isfinite(most_mw).all(axis=0)
    p_mw, q_mvar = (rows.numbers(column, 0) for column in ("p_mw", "q_mvar"))
    rows.note(chosen & (p_mw == 0) & (q_mvar != 0), "p_mw is 0, so it has no power factor, and its Q stays as it is.")
    q_per_p = np.divide(q_mvar, p_mw, out=np.full(len(rows), np.nan), where=p_mw != 0)
    return Connections(element[chosen], most_mw[:, chosen], firm_mw[:, chosen], q_per_p[chosen])
