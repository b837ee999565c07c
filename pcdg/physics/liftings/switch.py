"""K_F, the side of each facet that lifts. It depends on the input alone, not on the ranks."""

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.table_types import Method
from pcdg.errors import InputError
from pcdg.space.space import Space

# Below this, a component of a unit normal or a relative difference in size is taken for noise.
_TIE = 1e-6
# By default the softer side lifts where n . kappa n differs by more than this factor. Otherwise a
# good conductor would lay its penalty on its neighbour, and the mesh's direction would matter.
_JUMP = 2.0


def lifting_sides(method: Method, space: Space, kappa: Floats, normals: Floats) -> Ints:
    """For each facet 0 or 1: the cell of higher degree, or else the switch's choice. Collective."""
    part, dim = space.part, space.part.mesh.dim
    first, second = part.facet_cells.T
    degrees, numbers = space.basis.degrees, part.cell_numbers
    # Each vote is positive for the first cell. The first that is no tie decides.
    votes: list[Floats | Ints] = [
        (second < 0).astype(np.int64),
        (degrees[first] - degrees[second]) * (-1 if method.lower_degree_lifts else 1),
    ]
    if method.switch is None:
        votes.append(_softer_side(space, kappa, normals))
    elif method.switch == "index":
        votes.append(numbers[first] - numbers[second])
    elif method.switch == "random":
        votes.append(_mix(numbers[first], numbers[second]) - _mix(numbers[second], numbers[first]))
    elif method.switch == "size":
        measures = space.halo.extend(part.geometry.measures)
        votes.append(measures[first] / measures[second] - measures[second] / measures[first])
    else:
        direction = np.array([*method.switch, 0.0])
        if direction[dim:].any():
            raise InputError(f"method.switch has a z component, but the mesh is {dim}D")
        votes.append(normals @ (direction[:dim] / np.linalg.norm(direction)))
    sides = np.zeros(len(first), dtype=np.int64)
    for vote in reversed([*votes, *normals.T]):
        sides = np.where(np.abs(vote) >= _TIE, vote < 0, sides)
    return sides


def _softer_side(space: Space, kappa: Floats, normals: Floats) -> Floats:
    """1 where the first cell conducts far less across the facet, -1 where the second does."""
    kappa, cells = space.halo.extend(kappa), space.facets.cells
    if (kappa == kappa[:1]).all():
        return np.zeros(len(cells))
    first, second = (np.einsum("fa,fab,fb->f", normals, kappa[side], normals) for side in cells.T)
    factor = _JUMP * (1 + _TIE)
    return np.asarray(1.0 * (second > factor * first) - (first > factor * second))


def _mix(a: Ints, b: Ints) -> Ints:
    """A pseudo-random number for each ordered pair, by rounds of multiplying and shifting."""
    mixed = a.astype(np.uint64) << np.uint64(32) ^ b.astype(np.uint64)
    for _ in range(3):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return np.asarray(mixed >> np.uint64(2), dtype=np.int64)
