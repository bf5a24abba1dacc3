"""What a net must not hold: it is refused by name."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from adn_dispatch.arrays import Mask, Net
from adn_dispatch.checks import Findings
from adn_dispatch.exceptions import InputError
from adn_dispatch.rows import Rows

MAX_BUSES = 21_000

_NOT_MODELLED = {
    "DC parts": ("dcline", "bus_dc", "line_dc", "source_dc", "load_dc", "vsc", "vsc_stacked", "vsc_bipolar"),
    "FACTS devices": ("svc", "ssc", "tcsc"),
}
# Any other value changes what runpp solves. It takes every true value of a switch as on, so enforce_q_lims=2 too.
_PLAIN_OPTIONS = {
    **dict.fromkeys(("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf", "only_v_results"), False),
    "ac": True,
    "trafo_loading": "current",
}
_PARAMETERS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("vm_pu",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka", "df", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "df"),
    "shunt": ("p_mw", "q_mvar", "step"),
}
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_CONNECTED = ("load", "sgen", "storage", "gen", "ext_grid", "shunt", "line", "trafo", "trafo3w", "impedance", "switch")


def require_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net.")


def in_service(net: Net, table: str, findings: Findings) -> Rows:
    rows = Rows.of(net, table, findings)
    return rows.where(rows.flags("in_service", default=True))


def check_structure(net: Net, findings: Findings) -> None:
    """Faults that keep pandapower from building its matrices."""
    if len(net.bus) > MAX_BUSES:
        findings.problems.append(f"The net has {len(net.bus):,} buses; the limit is {MAX_BUSES:,}. Split it by feeder.")
    for table in ("bus", *_CONNECTED):
        rows = Rows.of(net, table, findings)
        rows.reject(rows.frame.index.duplicated(), "the index is used twice. Give each row its own.")
        for column in rows.frame.columns.intersection(_BUS_COLUMNS):
            rows.reject(~rows.frame[column].isin(net.bus.index).to_numpy(), f"{column} names no bus. Correct it.")
    for table, columns in _PARAMETERS.items():
        rows = in_service(net, table, findings)
        for column in columns:
            rows.required(column)
    if not len(in_service(net, "ext_grid", findings)):
        findings.problems.append("ext_grid: none is in service, so nothing balances the errors. Add one.")
    lines = in_service(net, "line", findings)
    impedance = np.hypot(lines.numbers("r_ohm_per_km"), lines.numbers("x_ohm_per_km")) * lines.numbers("length_km")
    lines.reject(impedance == 0, "the impedance is zero. Replace the line by a closed bus switch.")
    lines.note(
        (lines.numbers("x_ohm_per_km") == 0) & (impedance > 0) & (net.user_pf_options.get("init") != "flat"),
        'it has no reactance, and is scheduled so. runpp then needs init="flat".',
    )
    lines.reject(lines.numbers("max_i_ka") * lines.numbers("df") <= 0, "max_i_ka × df is not positive. Give a rating.")
    gens = in_service(net, "gen", findings)
    gens.reject(gens.flags("slack", default=False), "a slack gen is not modelled. Replace it by an ext_grid.")
    for what, tables in _NOT_MODELLED.items():
        for table in tables:
            if len(net.get(table, ())):
                rows = in_service(net, table, findings)
                rows.reject(np.ones(len(rows), bool), f"{what} are not modelled. Take them out of service.")
    for option, plain in _PLAIN_OPTIONS.items():
        value = net.user_pf_options.get(option, plain)
        if (value if isinstance(plain, str) else bool(value)) != plain:
            findings.problems.append(f"user_pf_options: {option}={value!r} is not modelled. Remove that option.")


def is_special_tap(rows: Rows) -> Mask:
    """Its position does more than to scale one winding's voltage."""
    return rows.flags("tap_dependency_table", default=False) | (rows.texts("tap_changer_type") == "Ideal")
