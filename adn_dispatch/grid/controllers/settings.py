"""Controllers as plain values, named as their constructors name them: what files store and studies give."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from pandapower.control.controller.pq_control import PQController

from adn_dispatch.arrays import Net
from adn_dispatch.scenario import PROFILE_TABLES

Settings = dict[str, Any]
"""`kind` names the class, and the other keys are its arguments."""

OUTCOME_COLUMNS = ("p_mw", "q_mvar", "scaling")
_TAP_ARGUMENTS = ("element_index", "element", "side", "tol")
CONTROLLERS = {
    DiscreteTapControl: (*_TAP_ARGUMENTS, "vm_lower_pu", "vm_upper_pu"),
    ContinuousTapControl: (*_TAP_ARGUMENTS, "vm_set_pu", "check_tap_bounds"),
    DERController: (
        *("element_index", "element", "q_model", "pqv_area", "saturate_sn_mva", "q_prio"),
        *("damping_coef", "max_p_error", "max_q_error"),
    ),
}
# By class, each argument and the path of attributes at which an instance keeps it.
Q_MODELS: dict[type, dict[str, str]] = {
    QModels.QModelConstQ: {"q_pu": "q_pu"},
    QModels.QModelCosphiP: {"cosphi": "cosphi"},
    QModels.QModelCosphiPQ: {"cosphi": "cosphi"},
    QModels.QModelCosphiSn: {"cosphi": "cosphi"},
    QModels.QModelQVCurve: {name: f"qv_curve.{name}" for name in ("vm_points_pu", "q_points_pu")},
    QModels.QModelCosphiPCurve: {name: f"cosphi_p_curve.{name}" for name in ("p_points_pu", "cosphi_points")},
    QModels.QModelCosphiVCurve: {name: f"cosphi_v_curve.{name}" for name in ("vm_points_pu", "cosphi_points")},
}
_MERGED = {"raise_merge_overlap": "raise_merge_overlap"}
AREAS: dict[type, dict[str, str]] = {
    PQVAreas.PQAreaSTATCOM: {name: name for name in ("min_q_pu", "max_q_pu")},
    PQVAreas.PQAreaPOLYGON: {name: name for name in ("p_points_pu", "q_points_pu")},
    PQVAreas.QVAreaPOLYGON: {name: name for name in ("q_points_pu", "vm_points_pu")},
    PQVAreas.PQVAreaPOLYGON: {
        "p_points_pu": "pq_area.p_points_pu",
        "q_pq_points_pu": "pq_area.q_points_pu",
        "q_qv_points_pu": "qv_area.q_points_pu",
        "vm_points_pu": "qv_area.vm_points_pu",
        **_MERGED,
    },
    PQVAreas.PQArea4110: {},
    PQVAreas.QVArea4110: {},
    PQVAreas.PQVArea4110: _MERGED,
    PQVAreas.PQVArea4105: {"variant": "pq_area.q_points_pu", **_MERGED},
    PQVAreas.PQVArea4120V1: {"version": "pq_area.version", **_MERGED},
    PQVAreas.PQVArea4120V2: {"version": "pq_area.version", **_MERGED},
    PQVAreas.PQVArea4120V3: {"version": "pq_area.version", **_MERGED},
}
_PARTS = {"q_model": Q_MODELS, "pqv_area": AREAS}


class StoredController(Controller):
    """Stands for a controller that is not modelled, of which only the name is kept."""

    kind: str

    @classmethod
    def named(cls, kind: str, index: int) -> "StoredController":
        """One that is in no net yet."""
        controller = cls.__new__(cls)
        controller.kind, controller.index = kind, index
        return controller

    def is_converged(self, net: Net) -> bool:
        return True


def active_controllers(net: Net) -> pd.Series:
    """The objects in service, by index, apart from our own and from those that only give outcomes."""
    objects = net.controller.object[net.controller.in_service.astype(bool)]
    acting = [type(each).__name__ != "DispatchControl" and not gives_outcomes(each) for each in objects]
    return objects[np.array(acting, dtype=bool)]


def gives_outcomes(controller: Any) -> bool:
    """Whether it is a `ConstControl` of an element's power, for which a scenario's profiles stand."""
    return (
        isinstance(controller, ConstControl)
        and not isinstance(controller, PQController)
        and controller.element in PROFILE_TABLES
        and controller.variable in OUTCOME_COLUMNS
    )


def kind_of(controller: Any) -> str:
    """Its class, with the part of it that is not modelled, if any."""
    if isinstance(controller, StoredController):
        return controller.kind
    name = type(controller).__name__
    if type(controller) is ConstControl:
        return f"{name} of {controller.element}.{controller.variable}"
    if type(controller) is DERController:
        if controller.element != "sgen":
            return f"{name} of a {controller.element}"
        for key, known in _PARTS.items():
            if (part := getattr(controller, key)) is not None and type(part) not in known:
                lost = f"a {key} that pandapower's files turn into text"
                return f"{name} with {lost if isinstance(part, str) else type(part).__name__}"
    return name


def is_modelled(controller: Any) -> bool:
    """A subclass is not: it may do anything."""
    return type(controller) in CONTROLLERS and kind_of(controller) == type(controller).__name__


def settings_of(controller: Any) -> Settings:
    """All that bears on where a modelled controller comes to rest; of another, its kind alone."""
    settings: Settings = {"kind": kind_of(controller)}
    for key in CONTROLLERS[type(controller)] if is_modelled(controller) else ():
        value = getattr(controller, key)
        if key in _PARTS and value is not None:
            settings[key] = _part_settings(value, _PARTS[key][type(value)])
        elif key == "saturate_sn_mva":  # JSON has no NaN
            settings[key] = [limit if np.isfinite(limit) else None for limit in np.asarray(value, float).tolist()]
        else:
            settings[key] = _plain(value)
    return settings


def create_controller(net: Net, settings: Settings) -> None:
    """The inverse of `settings_of`. Raises what pandapower raises for wrong arguments."""
    arguments = {key: value for key, value in settings.items() if key != "kind"}
    kind = _named(CONTROLLERS).get(settings["kind"])
    if kind is None or not arguments:
        StoredController(net).kind = settings["kind"]
    else:
        for key, known in _PARTS.items():
            if arguments.get(key) is not None:
                arguments[key] = _create_part(arguments[key], known)
        if "saturate_sn_mva" in arguments:
            arguments["saturate_sn_mva"] = np.array(arguments["saturate_sn_mva"], float, ndmin=1)
        for key in {"vm_lower_pu", "vm_upper_pu", "vm_set_pu", "tol"} & set(arguments):
            if isinstance(arguments[key], list):
                arguments[key] = np.array(arguments[key])
        kind(net, **arguments)


def _part_settings(part: Any, paths: dict[str, str]) -> Settings:
    settings: Settings = {"kind": type(part).__name__}
    for argument, path in paths.items():
        value = part
        for name in path.split("."):
            value = getattr(value, name)
        settings[argument] = _plain(value)
    if "variant" in settings:  # it is not kept, but shows in the area's size
        settings["variant"] = 1 if max(settings["variant"]) < 0.4 else 2
    return settings


def _create_part(settings: Settings, known: dict[type, dict[str, str]]) -> Any:
    kind = _named(known)[settings["kind"]]
    arguments = {key: value for key, value in settings.items() if key != "kind"}
    return kind(arguments) if kind.__name__.endswith("Curve") else kind(**arguments)


def _named(classes: dict[type, Any]) -> dict[str, type]:
    return {kind.__name__: kind for kind in classes}


def _plain(value: Any) -> Any:
    return None if value is None else np.asarray(value).tolist()
