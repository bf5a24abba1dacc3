"""Writing one step's powers into a net, with a record of what was written."""

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats, Ints, Mask, Net
from adn_dispatch.checks import listed
from adn_dispatch.grid.asymmetric import PHASE_COLUMNS
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.live.controllers import refresh_der_controllers
from adn_dispatch.grid.live.snapshot import Cells
from adn_dispatch.grid.live.written import Written, departures, still_held
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, P_COLUMNS

_WRITTEN = {
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling", "soc_percent"),
    "gen": ("p_mw", "vm_pu", "scaling"),
}


def write_set_points(
    net: Net, case: Case, step: int, values: Floats, error_mw: float | Floats, set_points: Floats, quantities: Floats
) -> None:
    """For the actuators' values [actuator], the errors [uncertain] and the plan's set-points [step, actuator].

    An inverter with a Q model gets the Q at which it rests in the flow's `quantities`, where its controller starts.
    """
    elements, actuators, storage, asymmetric = case.elements, case.actuators, case.units.storage, case.asymmetric
    p_mw, q_mvar = case.powers(step, values, error_mw)
    inverters, inverter = case.network.inverters, elements.of_inverters(case.network)
    p_mw[inverter] = inverters.inside_edges(p_mw[inverter])
    resting = inverters.output(p_mw[inverter, None], q_mvar[inverter, None], quantities[inverters.node, None])[1, :, 0]
    q_mvar[inverter] = np.where((inverters.takes_q == 0) & np.isfinite(resting), resting, q_mvar[inverter])
    for table in _WRITTEN:
        chosen = np.flatnonzero(_driven(case) & (elements.table == table))
        if not len(chosen):
            continue
        row = net[table].index.get_indexer(elements.index[chosen])
        scaling = net[table].scaling.to_numpy(float)[row]
        if (switched_on := (scaling == 0) & ((p_mw[chosen] != 0) | (q_mvar[chosen] != 0))).any():
            scaling[switched_on] = 1
            _write(net[table], "scaling", row, scaling)
        for column, power in (("p_mw", p_mw), ("q_mvar", q_mvar)):
            if column in _WRITTEN[table]:
                _write(net[table], column, row, power[chosen] / np.where(scaling == 0, 1, scaling))

    for (table, column), actuator in _settings(case).items():
        _write(net[table], column, net[table].index.get_indexer(actuators.index[actuator]), values[actuator])
    written = Written.of(net)
    _write_outages(net, case, step, written)
    if len(storage.actuator):
        row = net.storage.index.get_indexer(actuators.index[storage.actuator])
        _write(
            net.storage,
            "soc_percent",
            row,
            storage.soc_percent(_carried_energy(written, case, step, values, set_points)),
        )
    for table in set(asymmetric.table):
        own = asymmetric.table == table
        _write_phases(net[table], asymmetric.index[own], asymmetric.values[step][:, own])
    for table in set(elements.table) & set(ASYMMETRIC_SIGN):
        own = elements.table == table
        scaling = net[table].scaling.loc[elements.index[own]].to_numpy(float)
        by_phase = elements.by_phase(p_mw, q_mvar)[:, own]
        _write_phases(net[table], elements.index[own], by_phase / np.where(scaling == 0, 1, scaling))
    refresh_der_controllers(net)
    written.by_schedule = departures(net, case.net, driven_cells(case))
    written.keep_in(net)


def _write_phases(frame: pd.DataFrame, index: Ints, powers: Floats) -> None:
    for column, values in zip(PHASE_COLUMNS, powers, strict=True):
        _write(frame, column, frame.index.get_indexer(index), values)


def _write_outages(net: Net, case: Case, step: int, written: Written) -> None:
    """In service, a gen that is out would hold its voltage. One that an earlier step or plan took out comes back."""
    if len(taken_out := still_held(net, written.by_schedule).get(("gen", "in_service"), [])):
        net.gen.loc[taken_out, "in_service"] = True
    if len(gen := case.gens_with_outage):
        net.gen.loc[case.elements.index[gen], "in_service"] = ~case.is_out[step, gen]


def _carried_energy(written: Written, case: Case, step: int, values: Floats, set_points: Floats) -> Floats:
    """[storage] At the step's end. It goes on from the step before if that was written last, and else from the plan."""
    storage, index = case.units.storage, case.actuators.index[case.units.storage.actuator]
    planned = np.vstack([storage.start_e_mwh, storage.energy_mwh(set_points[:step, storage.actuator])])
    before = pd.Series(planned[-1], index)
    if step:
        before.update(written.energy.get(("storage", str(step - 1)), before))
    after = storage.retained * before + case.step_hours * storage.stored_mw(values[storage.actuator])
    moves = case.actuators.real_time[storage.actuator]
    if moves.any():
        written.energy = {("storage", str(step - 1)): before[moves], ("storage", str(step)): after[moves]}
    return after.to_numpy()


def driven_cells(case: Case) -> Cells:
    """Those that `write_set_points` fills."""
    elements, asymmetric = case.elements, case.asymmetric
    cells = {key: case.actuators.index[actuator] for key, actuator in _settings(case).items()}
    for table, columns in _WRITTEN.items():
        cells |= {(table, column): elements.index[_driven(case) & (elements.table == table)] for column in columns}
    cells["gen", "in_service"] = elements.index[case.gens_with_outage]
    for table in ASYMMETRIC_SIGN:
        index = np.append(asymmetric.index[asymmetric.table == table], elements.index[elements.table == table])
        cells |= {(table, column): index for column in PHASE_COLUMNS}
    return cells


def _driven(case: Case) -> Mask:
    """[element] An inverter's controller may change its powers, so they are written anew as well."""
    driven = case.elements.driven.copy()
    driven[case.elements.of_inverters(case.network)] = True
    return driven


def _settings(case: Case) -> dict[tuple[str, str], Ints]:
    """The actuators that are no powers, by their table and column."""
    table, quantity = case.actuators.table, case.actuators.quantity
    keys = set(zip(table[~case.actuators.is_power], quantity[~case.actuators.is_power], strict=True))
    return {key: np.flatnonzero((table == key[0]) & (quantity == key[1])) for key in sorted(keys)}


def was_written(net: Net) -> bool:
    return bool(Written.of(net).by_schedule)


def record_other_controllers(net: Net, case: Case) -> None:
    """Put on record the powers and set-points that differ from the case's, though the schedule did not write them."""
    written = Written.of(net)
    own = still_held(net, written.by_schedule)
    others = {
        (table, column): net[table].index.difference(own.get((table, column), []))
        for table, columns in _WRITTEN.items()
        for column in columns
    }
    written.by_others = departures(net, case.net, others)
    written.keep_in(net)


def stale_net_warning(net: Net) -> list[str]:
    stale = [
        f"{table} {listed(index)}"
        for (table, column), index in still_held(net, Written.of(net).by_schedule).items()
        if column in ("p_mw", *P_COLUMNS) and table != "storage" and len(index)
    ]
    if not stale:
        return []
    return [
        f"The powers of {'; '.join(dict.fromkeys(stale))} are those of an applied step, and now count as nominal. "
        "Give the original net."
    ]


def _write(frame: pd.DataFrame, column: str, row: Ints, values: Floats) -> None:
    whole = frame[column].to_numpy(dtype=float, copy=True)
    whole[row] = values
    frame[column] = whole
