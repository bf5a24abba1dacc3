"""All units of a net: what their kinds have declared."""

from dataclasses import dataclass, replace
from functools import cached_property

from adn_dispatch.arrays import Ints
from adn_dispatch.units.commitment import Commitment
from adn_dispatch.units.constraints import Ramp, Store
from adn_dispatch.units.declaration import Declaration, Kind
from adn_dispatch.units.kinds.storage import Storage
from adn_dispatch.units.ratings import Ratings

STORAGE, FLEXIBLE_LOADS = "storage.storage", "flexible_load.load"


@dataclass(frozen=True, eq=False)
class Declared:
    kind: Kind
    actuator: Ints  # [unit] of P
    declaration: Declaration


@dataclass(frozen=True, eq=False)
class Units:
    declared: dict[str, Declared]  # by "kind.table"
    ratings: Ratings
    commitment: Commitment

    @cached_property
    def ramps(self) -> list[Ramp]:
        ramps = [each.declaration.ramp for each in self.declared.values() if each.declaration.ramp]
        return list(map(self.commitment.with_jumps, ramps))

    @cached_property
    def stores(self) -> dict[str, Store]:
        return {key: each.declaration.store for key, each in self.declared.items() if each.declaration.store}

    @property
    def storage(self) -> Storage:
        """The one store that has losses, and whose charge pandapower knows."""
        storage = self.stores[STORAGE]
        assert isinstance(storage, Storage)
        return storage

    def with_stores(self, stores: dict[str, Store]) -> "Units":
        declared = dict(self.declared)
        for key, store in stores.items():
            declared[key] = replace(declared[key], declaration=replace(declared[key].declaration, store=store))
        return replace(self, declared=declared)
