"""Names for array types. Each array's axes and unit stand where it is declared."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Complexes: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Strings: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array
Net: TypeAlias = Any  # a pandapowerNet
