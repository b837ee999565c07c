"""u_h at arbitrary points, whichever rank holds them."""

from typing import Any

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.parallel.points import Located, find_points
from pcdg.parallel.team import Team
from pcdg.physics.elasticity.tensors import as_rows
from pcdg.solution.result import Result
from pcdg.space.polynomials import Components, Polynomials, evaluate, rule_at

__all__ = ["components_at", "find_points", "probed", "values_at"]


def values_at(team: Team, polynomials: Polynomials, located: Located) -> Floats:
    """u_h and its gradient as (n, 1 + dim), with NaN outside the mesh. Collective."""
    values = np.zeros((len(located.cells), 1 + polynomials.frames.centres.shape[1]))
    rule, mine = rule_at(polynomials.frames, located.cells, located.points)
    values[mine] = evaluate(polynomials, rule).T
    values = team.sum(values)
    values[~located.is_inside] = np.nan
    return values


def components_at(team: Team, components: Components, located: Located) -> Floats:
    """The values (n, components), with NaN outside the mesh. Collective."""
    return np.column_stack([values_at(team, each, located)[:, 0] for each in components])


def probed(result: Result, probes: Located) -> dict[str, Any]:
    """The summary's entries on the probes. Collective."""
    values = components_at(result.team, result.components, probes)
    if not result.stress:
        return {"probes": values[:, 0].tolist()}
    stresses = as_rows(components_at(result.team, result.stress, probes))
    return {"probes": values.tolist(), "stresses": stresses.tolist()}
