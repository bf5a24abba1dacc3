"""Loads, sgens, storage and gens, and on three phases the asymmetric elements with a profile."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask, Net, Strings, joined
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.network.matrices import Network
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, is_delta, phase_powers, phase_shares
from adn_dispatch.grid.support import in_service
from adn_dispatch.json_encoding import Profiles
from adn_dispatch.rows import Rows

INJECTION_SIGN = {"sgen": 1.0, "gen": 1.0, "load": -1.0, "storage": -1.0}
_CANCELLED = 1e-6


@dataclass(frozen=True, eq=False)
class Elements:
    """Those in service and supplied. Powers have their table's own sign and include `scaling`."""

    table: Strings  # [element]
    index: Ints
    node: Ints  # its site
    terminal: Ints  # [phase, element]
    shares: Floats  # [P and Q, phase, element] of its power
    sign: Floats  # 1 where positive power is injected, −1 where it is consumed
    role: Strings  # "uncertain", "dispatched" or "fixed"
    profile: Strings
    follows_profile: Mask
    mw_per_unit: Floats  # for a profile value of 1
    p_mw: Floats  # [step, element]
    q_mvar: Floats  # [step, element]
    q_per_p: Floats  # [step, element] the forecast's power factor, which errors and recourse keep

    @property
    def driven(self) -> Mask:
        """[element] Whether a step can change its power."""
        return self.follows_profile | (self.role != "fixed")

    def of_inverters(self, network: Network) -> Ints:
        """[inverter] The element that each of the network's is."""
        sgen = np.flatnonzero(self.table == "sgen")
        return sgen[np.searchsorted(self.index[sgen], network.inverters.sgen)]

    def by_phase(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        """[..., each phase's P and then each phase's Q, element] From powers [..., element]."""
        return np.concatenate([self.shares[0] * p_mw[..., None, :], self.shares[1] * q_mvar[..., None, :]], axis=-2)

    def select(self, table: str, role: str) -> Ints:
        return np.flatnonzero((self.table == table) & (self.role == role))

    def rows(self, net: Net, table: str, role: str, findings: Findings) -> tuple[Ints, Rows]:
        """Those of one table and role, and their rows in the net."""
        chosen = self.select(table, role)
        return chosen, Rows.of(net, table, findings).at(self.index[chosen])


def read_elements(
    net: Net, network: Network, profiles: Profiles, steps: int, findings: Findings, also_followed: Strings
) -> Elements:
    """`also_followed` names the profiles of the net's other elements."""
    tables = [*INJECTION_SIGN, *(ASYMMETRIC_SIGN if network.phases > 1 and isinstance(profiles, pd.DataFrame) else ())]
    elements = joined([_read_table(net, table, network, profiles, steps, findings) for table in tables])
    if not isinstance(profiles, pd.DataFrame):
        return elements
    if profiles.shape[1] and not elements.follows_profile.any() and not len(also_followed):
        findings.warnings.append(
            f"No element follows a profile, so {listed(map(repr, profiles.columns))} has no effect. "
            "Name each element's profile in a `profile` column, as in net.load['profile'] = 'load'."
        )
    elif len(unused := profiles.columns[~is_followed(profiles, [*elements.profile, *also_followed])]):
        findings.notes.append(f"No element follows the profile {listed(map(repr, unused))}.")
    return elements


def _read_table(net: Net, table: str, network: Network, profiles: Profiles, steps: int, findings: Findings) -> Elements:
    rows = in_service(net, table, findings)
    supplied = rows.frame.bus.isin(network.node_of_bus.index).to_numpy()
    rows.warn(~supplied, "the bus is not supplied, so it takes no part.")
    rows = rows.at(np.sort(rows.index[supplied]))
    if table in ASYMMETRIC_SIGN:
        rows = rows.where(rows.texts("profile") != "")

    scaling = rows.required("scaling")
    nominal, shares = _nominal_powers(rows, network.phases)
    p_mw, q_mvar = nominal * scaling
    site = network.node_of_bus.loc[rows.frame.bus].to_numpy(dtype=int)
    if isinstance(profiles, pd.DataFrame):
        p_factor, q_factor, follows = profile_factors(rows, profiles)
        p_steps, q_steps, mw_per_unit, follows_q = p_factor * p_mw, q_factor * q_mvar, p_mw, follows
    else:
        p_steps, follows_p = _absolute(net, rows, "p_mw", profiles, np.tile(p_mw, (steps, 1)), scaling)
        q_steps, follows_q = _absolute(net, rows, "q_mvar", profiles, np.tile(q_mvar, (steps, 1)), scaling)
        follows, mw_per_unit = follows_p | follows_q, scaling
        rows.reject(
            ~follows & (rows.texts("profile") != "") & ~(rows.flags("controllable", default=False) & (table != "sgen")),
            f"it names a profile, but profiles[({table!r}, 'p_mw')] has no column for it. Add one or clear `profile`.",
        )

    role = _roles(rows, follows)
    rows.warn((scaling == 0) & (role != "dispatched"), "scaling is 0, so it has no power. Set scaling to use it.")
    if table == "load":
        owes_energy = np.isfinite(rows.numbers("energy_due_mwh")) & (role != "dispatched")
        rows.omit(owes_energy, "it is not controllable, so energy_due_mwh has no effect. Make it controllable.")
    steady_q = (role == "uncertain") & ~follows_q
    rows.note(steady_q & (q_mvar != 0), "only P has a profile, so Q stays at q_mvar whatever the error.")
    return Elements(
        table=np.full(len(rows), table, dtype=object),
        index=rows.index,
        node=site,
        terminal=network.terminals.at(site, is_delta(rows)),
        shares=shares,
        sign=np.full(len(rows), (INJECTION_SIGN | ASYMMETRIC_SIGN)[table]),
        role=role,
        profile=rows.texts("profile"),
        follows_profile=follows,
        mw_per_unit=mw_per_unit,
        p_mw=_capped(rows, p_steps, role == "uncertain") if table.endswith("sgen") else p_steps,
        q_mvar=q_steps,
        q_per_p=_q_per_p(p_steps, q_steps, p_mw, q_mvar) * ~steady_q,
    )


def _nominal_powers(rows: Rows, phases: int) -> tuple[Floats, Floats]:
    """P and Q [2, element] without `scaling`, and the phases' shares of them [2, phase, element]."""
    if rows.table not in ASYMMETRIC_SIGN:
        q_mvar = np.zeros(len(rows)) if rows.table == "gen" else rows.required("q_mvar")
        return np.array([rows.required("p_mw"), q_mvar]), np.array([phase_shares(rows, phases)] * 2)
    power = phase_powers(rows)
    by_phase = np.array([power.real, power.imag])
    total = by_phase.sum(axis=1, keepdims=True)
    rows.reject(
        (np.abs(total) < _CANCELLED * np.abs(by_phase).max(axis=1, keepdims=True)).any(axis=(0, 1)),
        "the P or the Q of its phases cancel, so it has no error in proportion. Give each phase its own element.",
    )
    return total[:, 0], np.divide(by_phase, total, out=np.full(by_phase.shape, 1 / 3), where=total != 0)


def _q_per_p(p_steps: Floats, q_steps: Floats, p_mw: Floats, q_mvar: Floats) -> Floats:
    """[step, element] Where P is next to nothing its ratio to Q means nothing, and the nominal one stands in."""
    nominal = np.divide(q_mvar, p_mw, out=np.zeros(len(p_mw)), where=p_mw != 0)
    telling = np.abs(p_steps) > 0.02 * np.maximum(np.abs(p_mw), np.abs(p_steps).max(axis=0))
    return np.divide(q_steps, p_steps, out=np.tile(nominal, (len(p_steps), 1)), where=telling)


def _roles(rows: Rows, follows: Mask) -> Strings:
    controllable = rows.flags("controllable", default=rows.table == "gen")
    uncertain = np.zeros(len(rows), bool)
    if rows.table in ("sgen", *ASYMMETRIC_SIGN):
        uncertain = follows
    elif rows.table == "load":
        uncertain = follows & ~controllable
    elif rows.table == "storage":
        rows.note(follows & controllable, "it is controllable, so it is dispatched and its profile is not used.")
    else:
        limited = np.isfinite(rows.numbers("min_p_mw")) | np.isfinite(rows.numbers("max_p_mw"))
        rows.note(controllable & ~limited & ~follows, "no min_p_mw and max_p_mw, so it stays at p_mw.")
        rows.note(follows, "a gen follows its profile without error. Make it an sgen to treat it as uncertain.")
        controllable = controllable & limited & ~follows
    return np.where(uncertain, "uncertain", np.where(controllable, "dispatched", "fixed")).astype(object)


def _capped(rows: Rows, p_mw: Floats, uncertain: Mask) -> Floats:
    cap = np.where(uncertain, rows.numbers("max_p_mw", np.inf), np.inf)
    rows.warn(np.any(p_mw > cap + 1e-9, axis=0), "the forecast exceeds max_p_mw and is capped there.")
    return np.minimum(p_mw, cap)


def profile_factors(rows: Rows, profiles: pd.DataFrame) -> tuple[Floats, Floats, Mask]:
    """Factors [step, element] on P and on Q, and which elements have a profile."""
    names = rows.texts("profile")
    p_factor, q_factor = np.ones((2, len(profiles), len(rows)))
    for name in dict.fromkeys(names[names != ""]):
        plain = profile_column(profiles, name)
        p_column, q_column = profile_column(profiles, f"{name}_pload"), profile_column(profiles, f"{name}_qload")
        if p_column is None or q_column is None or (not rows.table.endswith("load") and plain is not None):
            p_column = q_column = plain
        if p_column is None:
            columns = listed(map(repr, profiles.columns)) or "none"
            rows.reject(
                names == name, f"profile {name!r} is not a column of profiles. Add it, or use one of: {columns}."
            )
            continue
        p_factor[:, names == name] = profiles[[p_column]].to_numpy()
        q_factor[:, names == name] = profiles[[q_column]].to_numpy()
    return p_factor, q_factor, names != ""


def named_profiles(rows: Rows, column: str, profiles: Profiles, steps: int) -> Floats:
    """[step, element] The profile that each names in `column`, or 1."""
    names = rows.texts(column)
    values = np.ones((steps, len(rows)))
    for name in dict.fromkeys(names[names != ""]):
        own = names == name
        if not isinstance(profiles, pd.DataFrame):
            rows.reject(own, f"{column} names a profile, but absolute profiles have no names. Give a table of factors.")
        elif (found := profile_column(profiles, name)) is None:
            columns = listed(map(repr, profiles.columns)) or "none"
            rows.reject(own, f"{column} {name!r} is not a column of profiles. Add it, or use one of: {columns}.")
        else:
            values[:, own] = profiles[[found]].to_numpy()
    return values


def is_followed(profiles: pd.DataFrame, names: Iterable[str]) -> Mask:
    """[column] Whether it is one of the profiles with these names, or the P or Q of one as SimBench names them."""
    wanted = {f"{name}{ending}".casefold() for name in names for ending in ("", "_pload", "_qload")}
    return np.array([str(column).strip().casefold() in wanted for column in profiles], bool)


def profile_column(profiles: pd.DataFrame, name: str) -> Any:
    """The column of that name, or else the only one that differs from it just in case and outer spaces."""
    if name in profiles.columns:
        return name
    alike = [column for column in profiles.columns if str(column).strip().casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _absolute(
    net: Net, rows: Rows, column: str, profiles: dict[tuple[str, str], pd.DataFrame], values: Floats, scaling: Floats
) -> tuple[Floats, Mask]:
    frame = profiles.get((rows.table, column), pd.DataFrame())
    if len(strangers := frame.columns.difference(net[rows.table].index, sort=False)):
        rows.findings.problems.append(
            f"profiles[{(rows.table, column)}] has the column {listed(map(repr, strangers))}, which is not an index of "
            f"net.{rows.table}. Name each column by its element's index, as an integer."
        )
    follows = np.isin(rows.index, [label for label in frame.columns if label not in strangers])
    if follows.any():
        values[:, follows] = frame[rows.index[follows]].to_numpy() * scaling[follows]
    return values, follows
