"""A private OpenDSS engine, and the elements of its circuit."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from adn_dispatch.arrays import Complexes
from adn_dispatch.readers.locations import require_extra

Engine = Any  # OpenDSSDirect.py's context, which is imported only where it is used
EARTH = 0
PHASE_NODES = (1, 2, 3)


@contextmanager
def private_engines(count: int) -> Iterator[list[Engine]]:
    """They leave the caller's own circuit alone, and cannot change the working folder or start a program."""
    require_extra("opendss", "An OpenDSS feeder", package="opendssdirect")
    from opendssdirect import dss

    with ExitStack() as stack:
        for switch in (dss.Basic.AllowChangeDir, dss.Basic.AllowEditor, dss.Basic.AllowDOScmd):  # shared by all engines
            stack.callback(switch, switch())
            switch(False)
        engines = [dss.NewContext() for _ in range(count)]
        for engine in engines:
            stack.callback(engine.Basic.ClearAll)
        yield engines


def full_name(word: str, names: Iterable[str]) -> str | None:
    """OpenDSS takes any start of a name for the first name that starts so."""
    word, known = word.lower(), [name.lower() for name in names]
    return word if word in known else next((name for name in known if name.startswith(word)), None)


class Inexpressible(Exception):
    """What an element is or does that pandapower cannot express, and the remedy."""


@dataclass(frozen=True, eq=False)
class Element:
    """One of the circuit. The engine's interface for its class shows it until the next one is taken."""

    engine: Engine
    kind: str
    name: str
    buses: list[str]  # [terminal]
    nodes: list[list[int]]  # [terminal, conductor]
    phases: int

    @classmethod
    def active(cls, engine: Engine) -> "Element":
        element = engine.CktElement
        kind, name = element.Name().split(".", 1)
        buses = [bus.split(".")[0].lower() for bus in element.BusNames()]
        nodes = np.reshape(element.NodeOrder(), (len(buses), -1)).tolist()
        return cls(engine, kind, name, buses, nodes, element.NumPhases())

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    def text(self, property_: str) -> str:
        return str(self.engine.Properties.Value(property_)).lower()

    def number(self, property_: str) -> float:
        return float(self.text(property_))

    @property
    def admittance(self) -> Complexes:
        """[terminal × conductor, terminal × conductor] In S, at the circuit's frequency."""
        size = len(self.nodes) * len(self.nodes[0])
        return np.array(self.engine.CktElement.YPrim(), float).view(complex).reshape(size, size)

    def require_earthed_neutral(self) -> None:
        if any(node not in (EARTH, *PHASE_NODES) for nodes in self.nodes for node in nodes):
            raise Inexpressible(
                "a conductor is on a node above 3, as a neutral is that is not at earth. pandapower takes each neutral "
                "at earth. Connect it to node 0."
            )


def enabled_elements(engine: Engine, kind: str) -> Iterator[Element]:
    engine.Circuit.SetActiveClass(kind)
    for name in engine.ActiveClass.AllNames() if engine.ActiveClass.Count() else []:
        engine.Circuit.SetActiveElement(f"{kind}.{name}")
        if engine.CktElement.Enabled():
            yield Element.active(engine)
