"""Names for the array types used throughout."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Sense = Literal["min", "max"]


def grouped(order: Ints, labels: Ints) -> list[Ints]:
    """The places in `order`, split wherever their label changes."""
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
