"""Something that has a value at each point of the cells."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from pcdg.base.arrays import Floats, Ints

# Numbers on a linear scale; on one centred at zero; on one that may span decades; on one that is
# linear unless a few places tower over the rest; whole numbers in order; whole numbers that are
# only names; and nothing but the cells.
Kind = Literal["linear", "signed", "wide", "peaked", "steps", "names", "mesh"]
# Gives the values at the points x (dim, n), which lie in these ascending cells (n,).
Sampler: TypeAlias = Callable[[Ints, Floats], Any]


class Quantity(NamedTuple):
    """`values(cells, x)` is its value at the points x (dim, n), in these ascending cells."""

    label: str
    kind: Kind
    values: Sampler
    names: Sequence[str] = ()  # of the values 0, 1, ..., if they are not to be shown as numbers
    facets: Ints | None = None  # for each facet, one of these values to mark it with, or 0
    # On a facet, a cell's polynomial has that cell's value. A formula may have the neighbour's.
    is_polynomial: bool = False
    whole_range: tuple[float, float] | None = None  # in the whole mesh, if that is known

    @property
    def is_continuous(self) -> bool:
        """Whether its values are real numbers."""
        return self.kind not in ("steps", "names", "mesh")


def by_cell(label: str, kind: Kind, values: Any, names: Sequence[str] = ()) -> Quantity:
    """The quantity with these values (cells,)."""
    return Quantity(label, kind, lambda cells, _: values[cells], names, is_polynomial=True)
