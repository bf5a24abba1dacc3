"""What a net may hold: everything else is refused or warned about by name."""

import numpy as np
from pandapower.control import TrafoController

from adn_dispatch.arrays import Mask, Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.controllers.settings import active_controllers, gives_outcomes, is_modelled, kind_of
from adn_dispatch.grid.tables import Rows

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


def warn_of_simplifications(net: Net, findings: Findings) -> None:
    for table in ("asymmetric_load", "asymmetric_sgen"):
        rows = in_service(net, table, findings)
        rows.warn(np.ones(len(rows), bool), "the phases are summed, as in runpp; unbalance is not checked.")
    switches = Rows.of(net, "switch", findings)
    switches.warn(np.isfinite(switches.numbers("in_ka")), "the rating in_ka is not checked.")
    for table in ("ward", "xward", "motor", "shunt"):
        rows = in_service(net, table, findings)
        rows.warn(rows.texts("profile") != "", f"a {table} follows no profile, so it stays as it is. Make it a load.")
    controllers = in_service(net, "controller", findings)
    controllers.note(
        np.array([gives_outcomes(each) for each in controllers.frame["object"]], dtype=bool),
        "ConstControl does not act here; powers stay as the net and profiles give them.",
    )
    findings.warnings += warn_of_unmodelled(net)
    if levels_differ(net, modelled := modelled_controllers(net)):
        findings.warnings.append(
            f"controller {listed(modelled)}: they act together here, but on different levels in pandapower, where a "
            "later one can push an earlier one off its aim and a limit with it. Give them one level."
        )


def modelled_controllers(net: Net) -> list[int]:
    return [index for index, each in active_controllers(net).items() if is_modelled(each)]


def levels_differ(net: Net, controllers: list[int]) -> bool:
    return len({str(np.ravel(level).astype(float)) for level in net.controller.level[controllers]}) > 1


def unmodelled_controllers(net: Net) -> dict[str, list[int]]:
    """The indices of the controllers that neither the scheduler nor the native validator runs, by kind."""
    kinds: dict[str, list[int]] = {}
    for index, each in active_controllers(net).items():
        if not is_modelled(each):
            kinds.setdefault(kind_of(each), []).append(index)
        elif isinstance(each, TrafoController):
            rows = Rows.of(net, each.element, Findings())
            if (np.isin(rows.index, each.element_index) & is_special_tap(rows)).any():
                kinds.setdefault(f"{kind_of(each)} of an ideal phase shifter or a tap table", []).append(index)
    return kinds


def warn_of_unmodelled(net: Net) -> list[str]:
    return [
        f"controller {listed(indices)}: {kind} is not modelled, so the schedule and the native validator leave its "
        'element as the net gives it, and limits may break where it acts. Check with validate(engine="pandapower").'
        for kind, indices in unmodelled_controllers(net).items()
    ]


def is_special_tap(rows: Rows) -> Mask:
    """Its position does more than to scale one winding's voltage."""
    return rows.flags("tap_dependency_table", default=False) | (rows.texts("tap_changer_type") == "Ideal")
