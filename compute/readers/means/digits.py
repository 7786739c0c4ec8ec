"""The digits that a float drops from a number far from 0, such as the last of 1000000000000.4."""

from collections.abc import Sequence

import numpy as np

from compute._array import Array
from compute.estimates import FAR_FROM_ZERO
from compute.readers import numerals


def remainders(cells: Sequence[str], values: Array, spread: Array | float) -> Array:
    """Each cell less the float that it was read as. To save time, 0 where that is negligible beside the `spread`."""
    out = np.zeros(len(values))
    far = np.flatnonzero(np.abs(values) > FAR_FROM_ZERO * spread)
    out[far] = [
        numerals.remainder(cells[i], value) for i, value in zip(far.tolist(), values[far].tolist(), strict=True)
    ]
    return out
