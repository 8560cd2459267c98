"""Names for the kinds of NumPy array that signatures mention."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Ints = NDArray[np.signedinteger[Any]]
