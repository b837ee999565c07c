"""Fields whose components are those of a tensor."""

import numpy as np

# The component that stands at each place of a full tensor, by the number of components.
TENSOR_PLACES = {
    4: np.arange(4).reshape(2, 2),
    6: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]]),
    9: np.arange(9).reshape(3, 3),
}
