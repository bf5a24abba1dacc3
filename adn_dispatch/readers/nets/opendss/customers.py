"""OpenDSS's loads, PV systems, generators and storage as pandapower's, with their phases and load shapes."""

from typing import Any

import numpy as np
import pandas as pd

from adn_dispatch.arrays import Floats
from adn_dispatch.grid.phases import PHASES
from adn_dispatch.readers.nets.opendss.engine import EARTH, Element, Inexpressible
from adn_dispatch.readers.nets.opendss.tables import Tables

_DELTA_PHASE = {frozenset({1, 2}): "a", frozenset({2, 3}): "b", frozenset({3, 1}): "c"}
_SHORTEST_STEP_HOURS = 1 / 60


def add_load(tables: Tables, load: Element) -> None:
    interface = tables.engine.Loads
    interface.Name(load.name)
    power, status = (interface.kW() + 1j * interface.kvar()) / 1e3, load.text("status")
    scaling = tables.engine.Solution.LoadMult() if status == "variable" else 1.0
    _add(
        tables,
        "load",
        load,
        power,
        scaling=scaling,
        profile=None if status == "fixed" else _profile(tables, load, power),
    )


def add_generator(tables: Tables, generator: Element) -> None:
    power = -_drawn(generator)
    profile = None if generator.text("status") == "fixed" else _profile(tables, generator, power)
    _add(tables, "sgen", generator, power, profile=profile, sn_mva=generator.number("kva") / 1e3)


def add_pv_system(tables: Tables, pv: Element) -> None:
    """Where its inverter clips the panels' power, it clips the shape too."""
    power, panels_mw = -_drawn(pv), pv.number("pmpp") * pv.number("irradiance") / 1e3
    most_mw = min(pv.number("kva") * abs(pv.number("pf")), pv.number("pmpp") * pv.number("%pmpp") / 100) / 1e3
    profile = None
    if (shape := _shape(pv)) and power.real:
        name, hours, factors, _ = shape
        factors = np.minimum(factors * panels_mw, most_mw) / min(panels_mw, most_mw)
        profile = _keep(tables, name, pv, hours, {"": factors})
    _add(tables, "sgen", pv, power, profile=profile, sn_mva=pv.number("kva") / 1e3, type="PV")


def add_storage(tables: Tables, storage: Element) -> None:
    rated_mw, max_e_mwh = storage.number("kwrated") / 1e3, storage.number("kwhrated") / 1e3
    ratings = {
        "max_e_mwh": max_e_mwh,
        "min_p_mw": -rated_mw,
        "max_p_mw": rated_mw,
        "sn_mva": storage.number("kva") / 1e3,
    }
    ratings["min_e_mwh"] = max_e_mwh * storage.number("%reserve") / 100
    efficiencies = {f"{way}_efficiency": storage.number(f"%eff{way}") / 100 for way in ("charge", "discharge")}
    _add(tables, "storage", storage, _drawn(storage), soc_percent=storage.number("%stored"), **ratings, **efficiencies)


def shape_table(tables: Tables) -> pd.DataFrame:
    """At the shortest step of any shape. A shorter shape repeats, as in OpenDSS."""
    step = max(
        min(np.diff(hours, prepend=0)[hours > 0].min() for hours, _ in tables.shapes.values()), _SHORTEST_STEP_HOURS
    )
    starts = step * np.arange(round(max(hours[-1] for hours, _ in tables.shapes.values()) / step))
    columns = {}
    for name, (hours, factors) in tables.shapes.items():
        middle = (starts + step / 2) % hours[-1]
        is_regular = np.allclose(np.diff(hours, prepend=0), hours[0])
        columns[name] = factors[np.searchsorted(hours, middle)] if is_regular else np.interp(middle, hours, factors)
    return pd.DataFrame(columns, pd.Index(starts, name="hour"))


def _add(tables: Tables, table: str, element: Element, power: complex, **columns: Any) -> None:
    """An element on two of three phases becomes one on each."""
    if element.number("model") not in ((1, 7) if element.kind == "Generator" else (1,)):
        raise Inexpressible(
            f"its power is not constant, as it is in pandapower's runpp_3ph. Add: BatchEdit {element.kind}..* model=1"
        )
    legs = _legs(element)
    for phase, in_delta in legs:
        shared = {name: value / len(legs) for name, value in columns.items() if name.endswith(("_mw", "_mva", "_mwh"))}
        shared |= {"p_mw": power.real / len(legs), "q_mvar": power.imag / len(legs)}
        kind = "delta" if in_delta else columns.get("type", "wye")
        tables.add(table, element, **columns | shared | {"bus": element.buses[0], "phase": phase, "type": kind})


def _legs(element: Element) -> list[tuple[str, bool]]:
    """Each one's `phase`, and whether it lies between two phases."""
    element.require_earthed_neutral()
    nodes, in_delta = element.nodes[0], element.text("conn") == "delta"
    other = [nodes[(place + 1) % len(nodes)] if in_delta else nodes[-1] for place in range(element.phases)]
    legs = []
    for ends in map(frozenset, zip(nodes, other, strict=False)):
        if len(ends) == 1:
            raise Inexpressible("both of its ends are on one node. Correct its bus.")
        legs.append((PHASES[max(ends) - 1], False) if EARTH in ends else (_DELTA_PHASE[ends], True))
    is_whole = sorted(legs) == [(phase, legs[0][1]) for phase in PHASES]
    return [("abc", legs[0][1])] if is_whole else legs


def _drawn(element: Element) -> complex:
    """In MW and Mvar, in the solved circuit, which has applied its efficiencies and limits."""
    p_kw, q_kvar = np.round(element.engine.CktElement.TotalPowers()[:2], 6)
    return complex(p_kw, q_kvar) / 1e3


def _shape(element: Element) -> tuple[str, Floats, Floats, Floats | None] | None:
    """Its name, the hours at which its points end, and its P and Q."""
    name = next(filter(None, map(element.text, ("daily", "yearly", "duty"))), None)
    if name is None:
        return None
    shape = element.engine.LoadShape
    shape.Name(name)
    p, q, interval = np.array(shape.PMult()), np.array(shape.QMult()), shape.HrInterval()
    hours = interval * np.arange(1, len(p) + 1) if interval else np.array(shape.TimeArray())
    element.engine.Circuit.SetActiveElement(str(element))
    if len(hours) != shape.Npts() or not hours[-1] > 0:
        raise Inexpressible(f"its shape {name} has no points. Give it npts, interval and mult.")
    return name, hours, p, q if len(q) == len(p) and (len(q) > 1 or q[0]) else None


def _profile(tables: Tables, element: Element, power: complex) -> str | None:
    if not (shape := _shape(element)):
        return None
    name, hours, p, q = shape
    if tables.engine.LoadShape.UseActual():
        if not power.real or (q is not None and q.any() and not power.imag):
            raise Inexpressible(f"its shape {name} is in kW, and its own kW or kvar is 0. Give it a power.")
        p, q = p / 1e3 / power.real, None if q is None else q / 1e3 / (power.imag or 1)
    return _keep(tables, name, element, hours, {"": p} if q is None else {"_pload": p, "_qload": q})


def _keep(tables: Tables, shape: str, element: Element, hours: Floats, factors: dict[str, Floats]) -> str:
    """The profile's name: that of the shape, unless the shape means other factors to another element."""
    is_taken = any(
        shape + ending in tables.shapes and not np.allclose(tables.shapes[shape + ending][1], values)
        for ending, values in factors.items()
    )
    name = f"{shape}_{element.kind.lower()}_{element.name}" if is_taken else shape
    tables.shapes |= {name + ending: (hours, values) for ending, values in factors.items()}
    return name
