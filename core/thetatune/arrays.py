"""Names for the shapes of numpy array in use."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]  # one entry for each parameter
Matrix: TypeAlias = NDArray[np.float64]  # one row for each pair or point, one column for each parameter
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
