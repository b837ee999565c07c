"""A solved problem on one rank's part of the mesh, as a result file holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pcdg.base.arrays import Floats, Ints
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.problem.coefficients import Coefficients
from pcdg.space.polynomials import Polynomials


@dataclass(frozen=True, eq=False)
class Result:
    """u_h on the own cells, and how it came about."""

    team: Team
    part: Part
    polynomials: Polynomials
    regions: Ints  # (own cells,) k for the k-th [[region]], from 1, or 0 for none
    case_text: str
    summary: dict[str, Any]  # the same on all ranks
    # By region. A result from a file has none, since the case may have held Python functions.
    coefficients: list[Coefficients] | None = None
    # Gives (facets, 2): the flux out of the first cell and into the second. Collective.
    fluxes: Callable[[], Floats] | None = None
    # Gives `darcy.flow_shapes`, which a file holds beside the fluxes.
    shapes: Callable[[], Floats] | None = None
    estimates: Floats | None = None  # (own cells,) of the error in the energy norm
