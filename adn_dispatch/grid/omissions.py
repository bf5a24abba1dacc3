"""What a net holds that the model leaves out, though it could change a flow or a limit.

Each such *omission* goes on record in `Findings.omissions`. It is a warning, leaves the proof undecided, and stands in
a summary's first lines. The readers of units and controllers add the omissions that only they can see.
"""

import numpy as np
from pandapower.control import TrafoController
from pandapower.control.controller.DERController import DERController

from adn_dispatch.arrays import Net
from adn_dispatch.checks import Findings, listed
from adn_dispatch.grid.columns import omit_misplaced_columns
from adn_dispatch.grid.controllers.settings import active_controllers, is_modelled, kind_of
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, WITH_PHASE_COLUMN, is_unbalanced
from adn_dispatch.grid.support import in_service, is_special_tap
from adn_dispatch.rows import Rows

REMEMBERED_OMISSIONS = "adn_dispatch_omissions"
"""The key under which a case's own net keeps the omissions whose cause is not copied with it, as sentences."""

# A DERController may rest this far from its characteristic. That uses up about a fifth of a limit's tolerance.
_RESTING_ERROR_PU = 1e-4  # of its rating
_RESTING_ERROR_MVA = 1e-5  # five times what pandapower's defaults allow, which stay valid for the smallest inverter


def record_omissions(net: Net, phases: int, findings: Findings) -> None:
    """Those that show in the net alone."""
    if phases == 1:
        _omit_unbalance(net, findings)
    _omit_unchecked_limits(net, findings)
    omit_misplaced_columns(net, findings)
    _omit_controllers(net, findings)
    for sentence in net.get(REMEMBERED_OMISSIONS, ()):
        findings.omit(sentence)


def modelled_controllers(net: Net) -> list[int]:
    return [index for index, each in active_controllers(net).items() if is_modelled(each)]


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


def _omit_unbalance(net: Net, findings: Findings) -> None:
    for tables, what in (
        (ASYMMETRIC_SIGN, "the phases are summed, as in runpp"),
        (WITH_PHASE_COLUMN, "its power counts on all three phases"),
    ):
        for rows in (in_service(net, table, findings) for table in tables):
            rows.omit(is_unbalanced(rows), f"{what}, so the unbalance is not checked. Schedule with phases=3.")


def _omit_unchecked_limits(net: Net, findings: Findings) -> None:
    switches = Rows.of(net, "switch", findings)
    switches.omit(
        np.isfinite(switches.numbers("in_ka")) & switches.flags("closed", default=True),
        "the rating in_ka is not checked. Clear it, and lower the limit of a line or transformer in series.",
    )
    for table in ("sgen", "gen"):
        rows = in_service(net, table, findings)
        rows.omit(
            rows.flags("reactive_capability_curve", default=False),
            "the capability curve is not used. Clear it, and give min_q_mvar, max_q_mvar and sn_mva.",
        )


def _omit_controllers(net: Net, findings: Findings) -> None:
    for kind, indices in unmodelled_controllers(net).items():
        findings.omit(
            f"controller {listed(indices)}: {kind} is not modelled, so the schedule and the native validator leave its "
            'element as the net gives it, and limits may break where it acts. Check with validate(engine="pandapower").'
        )
    modelled = modelled_controllers(net)
    if len({str(np.ravel(level).astype(float)) for level in net.controller.level[modelled]}) > 1:
        findings.omit(
            f"controller {listed(modelled)}: they act together here, but on different levels in pandapower, where a "
            "later one can push an earlier one off its aim and a limit with it. Give them one level."
        )
    if inexact := [index for index in modelled if _rests_far_from_its_aim(net.controller.object[index])]:
        findings.omit(
            f"controller {listed(inexact)}: its tolerance lets it rest away from its characteristic, which is not "
            f"modelled. Keep max_p_error and max_q_error, times damping_coef, below {_RESTING_ERROR_PU:g} × sn_mva."
        )


def _rests_far_from_its_aim(controller: object) -> bool:
    """A tap controller's tolerance is part of its band. A DERController compares its damped move with its own."""
    if not isinstance(controller, DERController):
        return False
    error_mva = controller.damping_coef * np.maximum(controller.max_p_error, controller.max_q_error)
    allowed_mva = np.fmax(_RESTING_ERROR_PU * np.asarray(controller.sn_mva, float), _RESTING_ERROR_MVA)
    return bool(np.any(error_mva > allowed_mva))
