"""A schedule as a mosaik simulator: measured powers in, set-points out. Needs the `mosaik` extra.

Start it as `{"python": "adn_dispatch.cosimulation:Simulator"}`.
"""

import copy
import math
import os
from numbers import Real
from typing import Any

import numpy as np

from adn_dispatch.arrays import Net
from adn_dispatch.control import DispatchControl
from adn_dispatch.exceptions import InputError
from adn_dispatch.grid.live.outcomes import Actual
from adn_dispatch.grid.phases import ASYMMETRIC_SIGN, P_COLUMNS, Q_COLUMNS
from adn_dispatch.grid.working_copy import working_copy
from adn_dispatch.schedule.schedule import Schedule, load_schedule, plan_of
from adn_dispatch.scheduling.plan import Plan

try:
    import mosaik_api_v3
except ImportError as error:
    raise ImportError('Co-simulation needs mosaik: pip install "adn-dispatch[mosaik]"') from error

# Names and units are spelt as mosaik-pandapower-2 spells them.
_MEASURED = {"P_measured[MW]": 0, "Q_measured[MVar]": 1}
_COLUMNS = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar", "Vm[pu]": "vm_pu", "SoC[%]": "soc_percent", "tap_pos": "tap_pos"}
_COLUMNS |= {"step": "step"}
_POWERS = ["P[MW]", "Q[MVar]", *_MEASURED]
_MODELS = {
    "load": ("Load", _POWERS),
    "sgen": ("StaticGen", _POWERS),
    "storage": ("Storage", [*_POWERS, "SoC[%]"]),
    "gen": ("Gen", ["P[MW]", "Vm[pu]", "P_measured[MW]"]),
    "asymmetric_load": ("AsymmetricLoad", _POWERS),
    "asymmetric_sgen": ("AsymmetricStaticGen", _POWERS),
    "ext_grid": ("ExternalGrid", ["Vm[pu]"]),
    "trafo": ("Transformer", ["tap_pos"]),
    "trafo3w": ("Transformer3W", ["tap_pos"]),
    "shunt": ("Shunt", ["step"]),
}
_META: Any = {
    "api_version": "3.0",
    "type": "time-based",
    "models": {
        "Dispatcher": {"public": True, "params": [], "attrs": []},
        **{model: {"public": False, "params": [], "attrs": attrs} for model, attrs in _MODELS.values()},
    },
}


class _MeteredControl(DispatchControl):
    """Its outcomes are filled in as they are measured, so that it acts as the controller does in `run_timeseries`."""

    def __init__(self, net: Net, schedule: Schedule, recourse: str | None) -> None:
        self.plan = plan_of(schedule)
        unknown = np.full(self.plan.case.elements.p_mw.shape, np.nan)
        self.measured = unknown, unknown.copy()
        super().__init__(net, schedule, recourse=recourse)
        net.controller = net.controller.drop(self.index)  # the simulator calls it, and pandapower does not

    def _load(self) -> tuple[Plan, Actual | None]:
        return self.plan, Actual(self.measured, self.plan.case.asymmetric)


class Simulator(mosaik_api_v3.Simulator):
    """Its one `Dispatcher` has a child for each load, sgen, storage and gen, and for what else the schedule sets."""

    def __init__(self) -> None:
        super().__init__(copy.deepcopy(_META))
        self._entities: dict[str, tuple[str, int]] = {}

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        schedule: Schedule | str | os.PathLike[str] | None = None,
        recourse: str | None = None,
    ) -> Any:
        """The world's time 0 is the schedule's step 0.

        Args:
            sid: The simulator's name, from mosaik.
            time_resolution: The seconds in a unit of the world's time, from mosaik.
            schedule: A schedule, or the file that `Schedule.save` wrote.
            recourse: As in `Schedule.apply`.

        Returns:
            The models and their attributes.
        """
        schedule = load_schedule(schedule) if isinstance(schedule, str | os.PathLike) else schedule
        self._case = case = plan_of(schedule).case
        step_size = case.step_hours * 3600 / time_resolution
        if not math.isclose(step_size, round(step_size)) or step_size < 1:
            raise InputError(
                f"The schedule's steps of {case.step_hours * 3600:g} s are no whole multiple of the world's "
                f"time_resolution, {time_resolution:g} s. Choose one that divides them."
            )
        self._step_size, self._net = round(step_size), working_copy(case.net)
        assert schedule is not None
        self._control = _MeteredControl(self._net, schedule, recourse)
        labels = zip(case.elements.table, case.elements.index.tolist(), strict=True)
        self._element = {label: element for element, label in enumerate(labels)}
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[Any]:
        if num != 1 or self._entities:
            raise InputError("A schedule has one Dispatcher. Start another simulator for another schedule.")
        labels = dict.fromkeys([*self._element, *((table, index) for table, index, _ in self._case.actuators.labels)])
        self._entities = {f"{_MODELS[table][0]}-{index}": (table, index) for table, index in labels}
        children = [
            {"eid": eid, "type": _MODELS[table][0], "extra_info": self._extra_info(table, index)}
            for eid, (table, index) in self._entities.items()
        ]
        return [{"eid": "Dispatcher", "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        step, steps = time // self._step_size, self._case.steps
        if step >= steps:
            raise InputError(f"The schedule ends at time {steps * self._step_size}. Run the world until then.")
        for eid, attributes in inputs.items():
            for attribute, readings in attributes.items():
                self._measure(step, eid, attribute, [value for value in readings.values() if value is not None])
        self._control.time_step(self._net, step)
        self._control.initialize_control(self._net)
        self._control.finalize_step(self._net, step)
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        return {eid: {name: self._set_point(eid, name) for name in names} for eid, names in outputs.items()}

    def _extra_info(self, table: str, index: int) -> dict[str, Any]:
        row, element = self._net[table].loc[index], self._element.get((table, index))
        info = {"table": table, "index": index, "name": row["name"] if isinstance(row["name"], str) else None}
        if element is None:
            return info | {"role": "dispatched"}
        return info | {"role": self._case.elements.role[element], "bus": int(row.bus)}

    def _measure(self, step: int, eid: str, attribute: str, readings: list[Any]) -> None:
        if attribute not in _MEASURED:
            raise InputError(f"{attribute} of {eid} is an output. Send measurements to {' or '.join(_MEASURED)}.")
        element = self._element[self._entities[eid]]
        if self._case.elements.role[element] == "dispatched":
            raise InputError(f"The schedule sets {eid}, so its {attribute} would have no effect. Do not connect it.")
        if not all(isinstance(value, Real) and math.isfinite(value) for value in readings):
            raise InputError(f"{attribute} of {eid} is {readings} at step {step}. Send a finite number, or None.")
        if readings:
            self._control.measured[_MEASURED[attribute]][step, element] = sum(readings)

    def _set_point(self, eid: str, attribute: str) -> float:
        if attribute not in _COLUMNS:
            raise InputError(f"{attribute} of {eid} is an input. Read P[MW] or Q[MVar].")
        (table, index), column = self._entities[eid], _COLUMNS[attribute]
        scaling = self._net[table].at[index, "scaling"] if column in ("p_mw", "q_mvar") else 1
        columns = {"p_mw": P_COLUMNS, "q_mvar": Q_COLUMNS}[column] if table in ASYMMETRIC_SIGN else (column,)
        return float(sum(self._net[table].at[index, each] for each in columns) * scaling)
