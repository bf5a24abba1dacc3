"""The kinds of unit. Each file here defines one, as `KIND`, and nothing else needs to name it."""

import pkgutil
from functools import cache
from importlib import import_module

from adn_dispatch.units.declaration import Kind, ProfileName


@cache
def all_kinds() -> list[Kind]:
    return [import_module(f"{__name__}.{module.name}").KIND for module in pkgutil.iter_modules(__path__)]


def declared_columns(table: str) -> dict[str, type]:
    """Those that any kind reads from a table, with their types."""
    kinds = [kind for kind in all_kinds() if table in kind.tables]
    return {column: type_ for kind in kinds for column, type_ in kind.columns.items()}


def profile_columns() -> list[str]:
    """Those in which a unit names a profile, other than `profile` itself."""
    declared = [column for kind in all_kinds() for column, type_ in kind.columns.items() if type_ is ProfileName]
    return ["availability", *declared]
