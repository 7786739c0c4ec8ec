"""The package's array type, apart from the kernels so that naming it does not import numba."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
