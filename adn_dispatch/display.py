"""How a notebook shows a result."""

from pkgutil import resolve_name
from typing import ClassVar


class Displayed:
    """`reporting` builds on the results, so they cannot import it. They name their view, as an entry point does."""

    _view: ClassVar[str]

    def _repr_html_(self) -> str:
        return str(resolve_name(self._view)(self))
