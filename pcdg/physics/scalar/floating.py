"""Floating pieces of the mesh, on which nothing fixes a constant in u. All is collective."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints, describe_point
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula
from pcdg.physics.scalar.data.boundary import Patch
from pcdg.physics.scalar.data.flow import Flow, flushed
from pcdg.physics.scalar.data.materials import Materials
from pcdg.physics.scalar.data.scalars import Scalar, at_points, on_cells
from pcdg.space.rules import Rule
from pcdg.space.space import Space


class Excess(NamedTuple):
    """For each piece, by how much its sources and inflows fail to balance, if it floats."""

    totals: Floats
    fractions: Floats  # of the flow


def find_floating(materials: Materials, patches: Sequence[Patch], flow: Flow | None) -> Bools:
    """For each piece, whether it is one."""
    space = materials.space
    team, pieces, anchored = space.team, space.pieces, np.zeros(space.n_pieces, dtype=np.int8)
    for patch in patches:
        if patch.is_dirichlet or (patch.law is not None and patch.law.inflow.uses(U)):
            anchored[pieces[patch.rule.cells]] = 1
        elif patch.coefficient is not None:
            anchored[pieces[_nonzero_in(patch.rule, patch.coefficient)]] = 1
    anchored = team.max(anchored)
    with team.together():
        for region, coefficients, cells in materials.by_region():
            capacity = coefficients.capacity
            if (
                (coefficients.nonlinear_source and coefficients.nonlinear_source.uses(U))
                or coefficients.stored
                or coefficients.nonlinear_velocity
                or (isinstance(capacity, Formula) and capacity.is_live)
            ):
                anchored[pieces[cells]] = 1
            for name in ("reaction", "capacity") if not anchored[pieces[cells]].all() else ():
                rules = materials.rules(region, name)
                anchored[pieces[_nonzero_cells(getattr(coefficients, name), cells, rules)]] = 1
    floating: Bools = team.max(anchored) == 0
    return floating & ~flushed(flow, floating) if floating.any() and flow else floating


def find_excess(space: Space, floating: Bools, sources: Floats, patches: Sequence[Patch]) -> Excess:
    """Given the moments of the sources."""
    net = space.totals(sources)
    # A source may also cancel within each cell. A point's higher moments are no flow, though.
    gross = np.maximum(np.abs(net), np.sqrt(space.cell_sums(sources**2)) * space.root_measures / 10)
    for patch in patches:
        np.add.at(net, patch.rule.cells, patch.rule.integrals(patch.data))
        np.add.at(gross, patch.rule.cells, patch.rule.integrals(np.abs(patch.data)))
    net, gross = space.piece_sums(net) * floating, space.piece_sums(gross)
    return Excess(net, np.abs(net) / np.maximum(gross / 2, np.finfo(float).tiny))


def describe_piece(space: Space, piece: int) -> str:
    """A piece of the mesh, as the subject of a message."""
    part = space.part
    if space.n_pieces == 1:
        return "the mesh"
    is_first = space.first_on_pieces(part.pieces == piece)
    number = space.team.sum(part.cell_numbers[: part.n_own][is_first].sum())
    place = describe_point(space.team.sum(part.geometry.centroids[is_first].sum(axis=0)))
    start = f"the mesh is in {space.n_pieces} separate pieces"
    return f"{start}, and the one with cell {number} at {place}"


def _nonzero_cells(data: Scalar, cells: Ints, rules: Iterator[Rule]) -> Ints:
    """Those of the cells, which the rules cover, in which it is not zero. Not collective."""
    if (values := on_cells(data, cells)) is not None:
        return np.asarray(cells[values != 0])
    return np.concatenate([_nonzero_in(rule, at_points(data, rule)) for rule in rules])


def _nonzero_in(rule: Rule, values: Floats) -> Ints:
    chosen: Ints = rule.cells[np.logical_or.reduceat(values != 0, rule.offsets[:-1])]
    return chosen
