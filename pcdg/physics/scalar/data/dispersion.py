"""Mechanical dispersion, by Scheidegger's tensor."""

import numpy as np

from pcdg.base.arrays import Floats


def dispersion(velocity: Floats, longitudinal: Floats, transverse: Floats) -> Floats:
    """a_T |w| I + (a_L - a_T) w w' / |w|, row by row, for the velocity w (dim, points)."""
    dim, speed = len(velocity), np.sqrt(np.einsum("aq,aq->q", velocity, velocity))
    direction = velocity / np.where(speed > 0, speed, 1.0)
    tensors = (longitudinal - transverse) * velocity[:, None] * direction
    tensors[np.arange(dim), np.arange(dim)] += transverse * speed
    return np.asarray(tensors.reshape(dim * dim, -1))
