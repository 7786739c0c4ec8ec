"""The package's array type, apart from the kernels so that naming it does not import numba."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
SingleArray = NDArray[np.float32]
