"""What a net's tables say of its three phases: where each element's power goes, and whether it can be modelled."""

from numbers import Integral
from typing import Any

import numpy as np

from adn_dispatch.arrays import Complexes, Floats, Ints, Mask, Net, Strings
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.support import in_service
from adn_dispatch.problems import listed
from adn_dispatch.rows import Rows

PHASES = ("a", "b", "c")
WITH_PHASE_COLUMN = ("load", "sgen", "storage")
ASYMMETRIC_SIGN = {"asymmetric_load": -1.0, "asymmetric_sgen": 1.0}  # 1 where positive power is injected
P_COLUMNS = tuple(f"p_{phase}_mw" for phase in PHASES)
Q_COLUMNS = tuple(f"q_{phase}_mvar" for phase in PHASES)

ZERO_SEQUENCE_COLUMNS = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu", "gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu"),
}
_VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_VOLTAGE_DEPENDENCE = tuple(f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq")


def checked_phases(phases: Any) -> int | None:
    if phases is not None and (isinstance(phases, bool) or not isinstance(phases, Integral) or phases not in (1, 3)):
        raise InputError(f"phases is {phases!r}. Give 1 for a balanced flow, or 3.")
    return None if phases is None else int(phases)


def phase_shares(rows: Rows, phases: int = 3) -> Floats:
    """[phase, element] Of the power of a load, sgen or storage, by its column `phase`."""
    if phases == 1:
        return np.ones((1, len(rows)))
    named = _phase_names(rows)
    rows.reject(~np.isin(named, [*PHASES, "abc"]), 'phase is not understood. Give "a", "b", "c" or "abc".')
    return np.where(named == "abc", 1 / 3, named == np.array(PHASES)[:, None])


def phase_powers(rows: Rows) -> Complexes:
    """[phase, element] Of an asymmetric load or sgen, without `scaling`."""
    return np.array([rows.required(p) + 1j * rows.required(q) for p, q in zip(P_COLUMNS, Q_COLUMNS, strict=True)])


def is_delta(rows: Rows) -> Mask:
    """Its power "a" then lies between the phases a and b, and so on. Every other `type` is connected in wye."""
    return np.array([text.lower() == "delta" for text in rows.texts("type")], bool)


def is_unbalanced(rows: Rows) -> Mask:
    if rows.table in WITH_PHASE_COLUMN:
        return _phase_names(rows) != "abc"
    power = phase_powers(Rows(rows.table, rows.frame, Findings()))
    return ~np.isclose(power, power[0], rtol=1e-6, atol=0).all(axis=0) & (rows.numbers("scaling", 1) != 0)


def has_unbalance(net: Net) -> bool:
    return any(
        is_unbalanced(in_service(net, table, Findings())).any() for table in (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN)
    )


def single_phase_buses(net: Net) -> dict[str, Ints]:
    """By phase, the bus of each element that has its power on this phase alone."""
    buses, is_on = [], []
    for table in (*WITH_PHASE_COLUMN, *ASYMMETRIC_SIGN):
        rows = in_service(net, table, Findings())
        buses.append(rows.frame.bus.to_numpy(int))
        is_on.append((phase_shares(rows) if table in WITH_PHASE_COLUMN else phase_powers(rows)) != 0)
    on_phase = np.hstack(is_on)
    is_single = on_phase.sum(axis=0) == 1
    return {phase: np.concatenate(buses)[is_single & own] for phase, own in zip(PHASES, on_phase, strict=True)}


def plain_vector_groups(net: Net) -> None:
    """Drop the clock's number, which pandapower's standard types have and its three-phase flow refuses.

    A transformer that is out of service may lack a group, and any will do for it.
    """
    net.trafo["vector_group"] = [group or "Dyn" for group in _vector_groups(Rows.of(net, "trafo", Findings()))]


def check_three_phases(net: Net, findings: Findings) -> None:
    """What pandapower's `runpp_3ph` lacks, gets wrong, or leaves out without a word."""
    for table, columns in ZERO_SEQUENCE_COLUMNS.items():
        rows = in_service(net, table, findings)
        missing = {column: ~np.isfinite(rows.numbers(column)) for column in columns}
        if table == "trafo":
            missing["vector_group"] = rows.texts("vector_group") == ""
        names = listed((column for column, where in missing.items() if where.any()), most=len(missing))
        rows.reject(np.any(list(missing.values()), axis=0), f"three phases need {names}. Give a value for each.")
    trafos = in_service(net, "trafo", findings)
    known = ["", *(group.lower() for group in _VECTOR_GROUPS)]
    trafos.reject(
        np.array([group.lower() not in known for group in _vector_groups(trafos)], bool),
        f"this vector_group is not modelled on three phases. Use {listed(_VECTOR_GROUPS)}.",
    )
    for rows, remedy in (
        (Rows.of(net, "trafo3w", findings), "Replace it by transformers with two windings"),
        (in_service(net, "gen", findings), "Make it an sgen"),
        (in_service(net, "xward", findings), "Make it a ward"),
    ):
        rows.reject(np.ones(len(rows), bool), f"it is not modelled on three phases. {remedy}.")
    switches = Rows.of(net, "switch", findings)
    switches.reject(
        (switches.numbers("z_ohm", 0) > 0) & (switches.texts("et") == "b") & switches.flags("closed", default=True),
        "z_ohm is not modelled on three phases. Set it to 0, or make it a line.",
    )
    loads = in_service(net, "load", findings)
    loads.reject(
        np.any([loads.numbers(column, 0) != 0 for column in _VOLTAGE_DEPENDENCE], axis=0)
        & bool(net.user_pf_options.get("voltage_depend_loads", True)),
        "on three phases a load has constant power. Set its const_z and const_i shares to 0.",
    )


def _phase_names(rows: Rows) -> Strings:
    return np.array([text.lower() or "abc" for text in rows.texts("phase")], object)


def _vector_groups(trafos: Rows) -> list[str]:
    return [text.rstrip("0123456789") for text in trafos.texts("vector_group")]
