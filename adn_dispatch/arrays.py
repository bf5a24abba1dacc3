"""Names for array types, and the little that is done to arrays everywhere. Axes and units stand at each declaration."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Strings: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array
Net: TypeAlias = Any  # a pandapowerNet
Record = TypeVar("Record", bound=Any)  # a dataclass of arrays


def joined(parts: Sequence[Record], axis: int = -1) -> Record:
    """One after the other, field by field."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(parts[0]))
    return type(parts[0])(*(np.concatenate(column, axis=axis) for column in columns))


def summing(group: Ints, groups: int) -> Sparse:
    """[group, item] The matrix that sums a vector's entries by their group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))
