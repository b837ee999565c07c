"""A result taken to another mesh, by its L2 projection on each cell."""

import numpy as np

from pcdg.base.arrays import Floats, describe_point, offsets_of
from pcdg.errors import InputError
from pcdg.mesh.curves.search import locate_bent
from pcdg.mesh.geometry import bounding_box
from pcdg.solution.result import Result
from pcdg.space.basis import add_moments
from pcdg.space.polynomials import evaluate, rule_at
from pcdg.space.rules import Rule, cell_rule
from pcdg.space.space import Space

_POINTS_PER_ROUND = 2**20


def transfer(space: Space, source: Result, label: str) -> Floats:
    """The unknowns of a result from any other mesh, which is sampled by quadrature. Collective.

    Just outside that mesh, as where both approximate a curve, its nearest cell is extended.
    """
    team, part, unknowns = space.team, space.part, np.zeros(space.n_unknowns)
    if source.part.mesh.dim != part.mesh.dim:
        raise InputError(f"{label} is {source.part.mesh.dim}D, but the mesh is {part.mesh.dim}D")
    if source.further:
        raise InputError(f"{label} holds a displacement, and not one value at each point")
    orders = np.maximum(space.orders, team.max(source.polynomials.degrees.max(initial=0)) + 1)
    sizes = np.diff(part.simplices.cell_offsets) * orders**part.mesh.dim
    rounds = offsets_of(sizes)[:-1] // _POINTS_PER_ROUND
    for turn in range(int(team.max(rounds.max(initial=0))) + 1):
        rule = cell_rule(part.simplices, space.basis.frames, np.flatnonzero(rounds == turn), orders)
        values = _sampled(source, rule)
        with team.together():
            for point in rule.x.T[np.isnan(values)][:1]:
                raise InputError(f"{label} does not reach the point {describe_point(point)}")
        add_moments(unknowns, space.basis, rule, values)
    return unknowns


def _sampled(source: Result, rule: Rule) -> Floats:
    """u_h at this rank's points, or NaN. Only the ranks that are near a point are asked for it."""
    team, part, points = source.team, source.part, rule.x.T
    reach = np.diff(part.boxes).max(initial=0.0) / 4 * np.array([-1, 1])
    boxes = team.all_gather(bounding_box(part.mesh) + reach if part.n_own else None)
    near = {
        rank: np.flatnonzero(((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1))
        for rank, box in enumerate(boxes)
        if box is not None
    }
    answers = {}
    for rank, asked in team.deliver({r: points[k] for r, k in near.items() if len(k)}).items():
        cells, distances = locate_bent(part.simplices, asked, part.cell_numbers[: part.n_own])
        at_cells, found = rule_at(source.polynomials.frames, cells, asked)
        values = np.full(len(asked), np.nan)
        values[found] = evaluate(source.polynomials, at_cells)[0]
        answers[rank] = values, distances, part.cell_numbers[cells]
    best = np.full(len(points), np.nan)
    least = np.full(len(points), np.inf)
    lowest = np.zeros(len(points))
    for rank, (values, distances, numbers) in team.deliver(answers).items():
        k = near[rank]
        wins = (distances < least[k]) | ((distances == least[k]) & (numbers < lowest[k]))
        best[k[wins]], least[k[wins]], lowest[k[wins]] = (
            values[wins],
            distances[wins],
            numbers[wins],
        )
    return best
