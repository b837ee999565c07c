"""What was found on the mesh as the case gives it, before cells were removed, merged or cut."""

from dataclasses import dataclass
from typing import NamedTuple


class Staircase(NamedTuple):
    """How the whole cells or facets that a `where` takes differ from its formula.

    Measures of a body of revolution are those of its rings.
    """

    label: str
    items: str  # "cells" or "facets"
    taken: float  # the measure of those items
    wanted: float  # the measure on which the formula holds
    misplaced: float  # the measure that is in one of the two, and not in the other
    scale: float  # the measure against which the other three count
    is_minor: bool = False  # a small inclusion, whose size hardly changes the solution


@dataclass
class Survey:
    """Preparing the mesh fills it in, on rank 0 at least. Checks read it once the mesh is final."""

    staircases: tuple[Staircase, ...] = ()
    n_pieces: int | None = None  # with the inactive cells, if several are left without them
    left_out: float = 0.0  # the share of an image's active cells that are in closed pores
