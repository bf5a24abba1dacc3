"""From an OpenDSS script to a net whose three-phase flow is checked against OpenDSS's own.

pandapower's `from_opendss` gives a balanced net without PV systems and shapes, and runs the script as it is, in the
caller's own engine. So the elements are taken from OpenDSSDirect.py here.
"""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.live.runpp_3ph import runpp_3ph
from adn_dispatch.grid.phases import PHASES
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.problems import listed, warn_of
from adn_dispatch.readers.nets.opendss import branches, customers
from adn_dispatch.readers.nets.opendss.engine import Element, Engine, Inexpressible, enabled_elements, private_engines
from adn_dispatch.readers.nets.opendss.script import Script
from adn_dispatch.readers.nets.opendss.tables import Tables

AGREEMENT_PU = 5e-4
_CUSTOMERS = {
    "Load": customers.add_load,
    "PVSystem": customers.add_pv_system,
    "Generator": customers.add_generator,
    "Storage": customers.add_storage,
}
# Lines come last: an open one is closed for its impedance, which ends the solution that the customers' powers are from.
_CONVERTED: dict[str, Callable[[Tables, Element], None]] = _CUSTOMERS | {
    "Transformer": branches.add_transformer,
    "Capacitor": branches.add_capacitor_or_reactor,
    "Reactor": branches.add_capacitor_or_reactor,
    "Line": branches.add_line,
}
_METERS = ("Monitor", "EnergyMeter", "Sensor")
_PROTECTION = ("Fuse", "Relay", "Recloser")


def read_feeder(path: Path) -> pp.pandapowerNet:
    with private_engines(2) as (engine, scratch_engine), tempfile.TemporaryDirectory() as folder:
        from dss import DSSException

        Script(engine, scratch_engine, Path(folder)).run(path)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{path} makes no circuit. Name the master file, which has the command New Circuit.")
        try:
            voltage_kv = _solve(engine)
            tables, left_out = _convert(engine, path)
            net = tables.to_net()
        except (DSSException, np.linalg.LinAlgError) as error:
            raise InputError(f"{path}: OpenDSS cannot solve the circuit: {error.args[-1]!s:.300}") from error
    if tables.shapes:
        net["profiles"] = customers.shape_table(tables)
    approximations = [f"{listed(elements)}: {reason}." for reason, elements in tables.approximated.items()]
    distance_pu, node = _distance(net, voltage_kv, path)
    if distance_pu > AGREEMENT_PU:
        raise InputError(
            f"{path}: pandapower cannot express this feeder. Its voltage at node {node} would be {distance_pu:.2g} pu "
            f"away from that of OpenDSS, and {AGREEMENT_PU:g} pu is allowed.",
            *approximations,
        )
    effect = f"At the script's powers, the voltages are within {distance_pu:.1g} pu of those of OpenDSS."
    warn_of([f"{path}: {each}" for each in left_out + [f"{each} {effect}" for each in approximations]], stacklevel=3)
    return net


def _solve(engine: Engine) -> pd.Series:
    """Each node's voltage at constant powers, in kV to earth. NaN if there is no solution."""
    for kind in _CUSTOMERS:  # beyond these voltages OpenDSS would turn them into impedances
        engine.Text.Command(f"batchedit {kind}..* vminpu=1e-3 vmaxpu=1e3" + " vlowpu=1e-4" * (kind == "Load"))
    engine.Text.Command("set controlmode=off tolerance=1e-9 maxiterations=200")
    engine.Solution.Solve()
    voltage_kv = pd.Series(engine.Circuit.AllBusVMag(), engine.Circuit.AllNodeNames()) / 1e3
    return voltage_kv if engine.Solution.Converged() else voltage_kv * np.nan


def _convert(engine: Engine, path: Path) -> tuple[Tables, list[str]]:
    """Also says what is left out."""
    tables, refused, left_out = Tables(engine), defaultdict(list), defaultdict(list)
    for name in engine.Circuit.AllElementNames():
        kind = name.split(".")[0]
        engine.Circuit.SetActiveElement(name)
        if kind in _METERS:
            continue
        if not engine.CktElement.Enabled():
            left_out["it is disabled, and is left out."].append(name)
        elif kind in _PROTECTION:
            left_out["protection is not modelled, so it is left out."].append(name)
        elif kind.endswith(("Control", "Controller")):
            remedy = f"Add: BatchEdit {kind}..* enabled=no. Then give the net a controller of pandapower, if any fits."
            refused[f"pandapower has no controller that acts as this one does. {remedy}"].append(name)
        elif kind not in (*_CONVERTED, "Vsource"):
            refused["pandapower has no such element on three phases. Disable it."].append(name)
    for name, reason in branches.add_sources(tables).items():
        refused[reason].append(name)
    for kind, add in _CONVERTED.items():
        for element in enabled_elements(engine, kind):
            try:
                add(tables, element)
            except Inexpressible as reason:
                refused[str(reason)].append(str(element))
    if not refused and (lines := branches.joining_lines(tables)):
        refused[
            "a phase that it lacks is at both its ends, and pandapower's lines have all three. Merge the lines."
        ] = lines
    if not refused and not tables.rows["ext_grid"]:
        refused["it is disabled, so nothing feeds the circuit. Enable it."] = ["Vsource.source"]
    if refused:
        raise InputError(*(f"{path}: {listed(elements)}: {reason}" for reason, elements in refused.items()))
    return tables, [f"{listed(elements)}: {reason}" for reason, elements in left_out.items()]


def _distance(net: pp.pandapowerNet, voltage_kv: pd.Series, path: Path) -> tuple[float, str]:
    """Between the two tools' voltages, in pu, and the node where it is largest."""
    remedy = "Lower the powers in the script, for example with Set LoadMult."
    if voltage_kv.isna().any():
        raise InputError(f"{path}: OpenDSS finds no flow with constant powers. {remedy}")
    net = working_copy(net)
    try:
        runpp_3ph(net, numba=False, max_iteration=100)
    except pp.LoadflowNotConverged as error:
        raise InputError(f"{path}: pandapower's runpp_3ph finds no flow. {remedy}") from error
    bus, _, node = voltage_kv.index.str.rpartition(".").to_frame().to_numpy().T
    row = pd.Index(net.bus.name).get_indexer(bus)
    found_pu = net.res_bus_3ph[[f"vm_{phase}_pu" for phase in PHASES]].fillna(0).to_numpy()[row, node.astype(int) - 1]
    distance = (voltage_kv * 3**0.5 / net.bus.vn_kv.to_numpy()[row] - found_pu).abs()
    return float(distance.max()), str(distance.idxmax())
