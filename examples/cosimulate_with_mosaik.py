"""A mosaik world: meters feed a schedule, whose set-points drive mosaik-pandapower-2. Needs the `mosaik` extra."""

import copy
from typing import ClassVar

import mosaik
import mosaik_api_v3
import numpy as np
from pandapower.timeseries import OutputWriter, run_timeseries

import adn_dispatch as adn

net, day = adn.load_study("ieee33")
noon = adn.Scenario(day.profiles[11:14], day.price[11:14], errors=day.errors, step_hours=1)
schedule = adn.run_dispatch(net, noon)
actual = (noon.profiles * {"pv": 1.28, "wind": 1.25, "load": 0.75}).reset_index(drop=True)
HOUR, STEPS = 3600, len(actual)
voltages = np.zeros((STEPS, len(net.bus)))


class Field(mosaik_api_v3.Simulator):
    """Stands for your own simulators. A Meter replays an element's available power, and a Voltmeter records."""

    MODELS: ClassVar = {
        "Meter": {"public": True, "params": ["table", "index"], "attrs": ["P[MW]"]},
        "Voltmeter": {"public": True, "params": ["table", "index"], "attrs": ["Vm[pu]"]},
    }

    def __init__(self):
        super().__init__({"type": "time-based", "models": copy.deepcopy(self.MODELS)})
        self.elements = {}

    def create(self, num, model, table, index):
        self.elements[f"{table}-{index}"] = net[table].loc[index]
        return [{"eid": f"{table}-{index}", "type": model}]

    def step(self, time, inputs, max_advance):
        self.factors = actual.loc[time // HOUR]
        for eid, readings in inputs.items():
            (voltages[time // HOUR, self.elements[eid].name],) = readings["Vm[pu]"].values()
        return time + HOUR

    def get_data(self, outputs):
        return {eid: {"P[MW]": self.elements[eid].p_mw * self.factors[self.elements[eid].profile]} for eid in outputs}


SIMULATORS = {
    "Field": {"python": "__main__:Field"},
    "Dispatch": {"python": "adn_dispatch.cosimulation:Simulator"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
}

# mosaik-pandapower-2 takes powers only at its buses, so its own elements are switched off.
bare = copy.deepcopy(net)
for table in ("load", "sgen", "storage"):
    bare[table]["in_service"] = False

with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
    meters, voltmeters = world.start("Field"), world.start("Field")
    dispatcher = world.start("Dispatch", schedule=schedule).Dispatcher()
    grid = world.start("Grid", step_size=HOUR).Grid(net=bare)
    buses = {entity.extra_info["index"]: entity for entity in grid.children if entity.type == "Bus"}
    for unit in dispatcher.children:
        info = unit.extra_info
        if info["role"] == "uncertain":
            world.connect(meters.Meter(table=info["table"], index=info["index"]), unit, ("P[MW]", "P_measured[MW]"))
        side = "gen" if info["table"] == "sgen" else "load"
        world.connect(unit, buses[info["bus"]], ("P[MW]", f"P_{side}[MW]"), ("Q[MVar]", f"Q_{side}[MVar]"))
    for index, bus in buses.items():
        world.connect(bus, voltmeters.Voltmeter(table="bus", index=index), "Vm[pu]")
    world.run(until=STEPS * HOUR, print_progress=False)

# The same hours in pandapower's own time series.
adn.DispatchControl(net, schedule, actual)
writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu")])
run_timeseries(net, verbose=False)
difference = np.abs(voltages - writer.output["res_bus.vm_pu"].to_numpy()).max()
print(f"Voltages from {voltages.min():.4f} to {voltages.max():.4f} pu; run_timeseries differs by {difference:.0e} pu")
assert difference < 1e-8
