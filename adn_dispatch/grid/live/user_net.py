"""The user's net beside a case: whether it is still the same, and what it holds that the case leaves out."""

from typing import Any

import numpy as np
from pandapower.control import CharacteristicControl, ConstControl, TrafoController
from pandapower.control.controller.shunt_control import ShuntController

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.case import Case
from adn_dispatch.grid.controllers.settings import active_controllers, kind_of
from adn_dispatch.grid.controllers.stored import unmatched_controllers
from adn_dispatch.grid.live.controllers import controlled_cells, idle_taps
from adn_dispatch.grid.live.series import uncovered_series
from adn_dispatch.grid.live.snapshot import CONTROLLER_SETTINGS, Cells, differences, physical_tables
from adn_dispatch.grid.live.written import Written, departures, still_held
from adn_dispatch.grid.omissions import modelled_controllers, record_omissions, unmodelled_controllers
from adn_dispatch.grid.support import require_net
from adn_dispatch.grid.vintage import Vintage
from adn_dispatch.uncertainty.ambiguity import Ambiguity


def omissions(net: Net, case: Case, ambiguity: Ambiguity) -> list[str]:
    """The case's own, and those that `net` has gained since, for errors in the range of `ambiguity`."""
    findings = Findings(omissions=list(case.findings.omissions))
    record_omissions(net, case.network.phases, findings)
    if case.vintage is Vintage.PASSIVE and (controllers := modelled_controllers(net)):
        findings.omit(f"controller {listed(controllers)}: this schedule was made without controllers. Schedule again.")
    return list(dict.fromkeys([*findings.omissions, *uncovered_series(net, case, ambiguity)]))


def require_same_net(net: Any, case: Case) -> None:
    """For a verdict. What we and the case's controllers wrote is no change."""
    require_net(net)
    _refuse(differences(case.net, net, _state_cells(net, case), may_add_controllers=case.vintage is Vintage.PASSIVE))


def require_operable_net(net: Any, case: Case, *excused: Cells) -> list[str]:
    """For running a schedule, where other controllers may act as well. Returns the warnings of them."""
    require_net(net)
    foreign, allowed = _foreign_controllers(net, case), [*_state_cells(net, case), *excused]
    warnings = []
    if foreign:
        names = listed(f"controller {index} ({kind_of(each)})" for index, each in foreign.items())
        warnings.append(f"The schedule was made without {names}, so limits may break where it acts.")
    if changes := differences(case.net, net, allowed, may_add_controllers=True):
        allowed += [_cells_in_reach(net, each) for each in foreign.values()]
        _refuse(differences(case.net, net, allowed, may_add_controllers=True))
        warnings.append(f"Other controllers have changed the net, which the schedule ignores: {_words(changes)}.")
    for (table, _), moved in departures(net, case.net, idle_taps(case)).items():
        if len(moved):
            warnings.append(f"{table} {listed(moved.index)}: its controller moves the tap, but that has no effect.")
    return warnings


def _state_cells(net: Net, case: Case) -> list[Cells]:
    return [still_held(net, Written.of(net).by_schedule), controlled_cells(net, case), idle_taps(case)]


def _foreign_controllers(net: Net, case: Case) -> dict[int, Any]:
    """Those that are not modelled, or that the case does not know, by index."""
    unmodelled = [index for indices in unmodelled_controllers(net).values() for index in indices]
    return dict(active_controllers(net)[sorted({*unmodelled, *unmatched_controllers(net, case.net)})])


def _cells_in_reach(net: Net, controller: Any) -> Cells:
    """Those of its own elements for a controller of pandapower that names them. Any other may write anywhere."""
    named = type(controller).__module__.startswith("pandapower.")
    if named and isinstance(controller, ConstControl | TrafoController):
        rows = {controller.element: controller.element_index}
    elif named and isinstance(controller, ShuntController):
        rows = {"shunt": controller.shunt_index}
    elif named and isinstance(controller, CharacteristicControl):
        rows = {controller.output_element: controller.output_element_index}
    else:
        rows = {table: net[table].index for table in [*physical_tables(net), CONTROLLER_SETTINGS[0]]}
    return {(table, column): np.atleast_1d(index) for table, index in rows.items() for column in net.get(table, ())}


def _refuse(changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"The net has changed since the schedule was made: {_words(changes)}. "
            "Use the original net, or schedule again."
        )


def _words(changes: list[str]) -> str:
    return "; ".join(changes[:8])
