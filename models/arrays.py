"""Names for the arrays that pass between the parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
"""n × k: the routes that a candidate, a constraint or a branch allows."""


def restore(frozen: object, state: dict[str, Any]) -> None:
    """Fill a copied or unpickled immutable object. NumPy makes its arrays writable on the way."""
    for value in state.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    vars(frozen).update(state)
