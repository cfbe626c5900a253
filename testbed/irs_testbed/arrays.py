"""Names for the array types that signatures use. Shapes and units are in the docstrings."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Samples = NDArray[np.complex64]
Integers = NDArray[np.int64]
