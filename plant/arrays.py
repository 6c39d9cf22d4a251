"""Array types. Unless a comment says otherwise, an array has one element per household."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Shared:
    """Holds no state of a run, so a copy of the run (a drill's branch) keeps using the same object."""

    def __deepcopy__(self, memo: dict) -> Self:
        return self


class Cache(Shared, dict):
    """What its owner can build again. A deep copy shares it, and a pickled owner gets an empty one."""

    def __reduce__(self) -> tuple:
        return Cache, ()


def clip(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """np.clip without its argument checks, which cost more than the work on a village's small arrays."""
    return np.minimum(np.maximum(values, low), high)
