"""The hp-refinement strategy: which cells are cut, and which gain a degree.

A degree costs far fewer unknowns than a cut, so it is tried first. A cell is cut if its last degree
did not reduce the error as predicted (Melenk and Wohlmuth), or if its coefficients do not decay
(Mavriplis). Towards a singular vertex the mesh is graded geometrically. Doerfler's bulk criterion
marks the cells, and the worst of them are refined twice in one step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcdg.adapt.estimate import Estimate
from pcdg.base.arrays import Bools, Floats, Ints, row_numbers
from pcdg.case.table_types import MAX_DEGREE, Adaptation
from pcdg.mesh.refine.prescribed import PrescribedCuts
from pcdg.mesh.refine.shapes import cell_vertices
from pcdg.parallel.halo import halo_of
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.space.facets import Frames
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Components, evaluate
from pcdg.space.rules import cell_chunks, cell_rule

_KEPT, _RAISED, _CUT = range(3)

# Marked cells hold this fraction of the squared estimate. A large one saves steps, and a smaller
# one unknowns, which matter more in 3D, where the last step takes a third of the time.
_BULK = {2: 0.97, 3: 0.85}
_AIM = 0.75  # times the tolerance, since a step that just misses it costs as much as any other
# Cells are marked by bins of gain per unknown, so that neither rounding nor ranks part equal ones.
_BINS_PER_OCTAVE, _BINS = 16, 1600

# The saturation assumption: away from singularities, a refinement leaves at most this of the error.
_SATURATION = 0.5
# A degree is predicted to leave this fraction of a smooth solution's error: half of its square.
_PREDICTED_REDUCTION = 0.7
# A cell that seems singular but whose coefficients decay this fast has only been too coarse.
_FAST_DECAY = 0.25
# A child has one degree less for every so many of its parent's, or a cut would overshoot.
_DEGREES_PER_DROP = 4
# A child with more than this fraction of its parent is what a corner's cut has left beside it.
_REMAINDER = 0.6
# The least order in h that is believed. The error left by an order of 0 would be infinite.
_LEAST_RATE = 0.1
# Above this degree a low order is mostly an unresolved layer's, which would be overestimated.
_HIGHEST_SINGULAR_DEGREE = 3

_LAYER = 0.8  # in a layer, one direction has this fraction of the error's energy: twice the slope
_DIRECTIONS = 32  # per radian; the solver's noise, which depends on the ranks, must not move cuts
_JUMP = 4.0  # a lower ratio of conductances may be a smooth variation, and does the solver no harm

_SMALLEST = {2: 1e-35, 3: 1e-20}  # of the mesh's size; squares of smaller volumes would underflow
_NARROWEST = 1e-10  # of its coordinates, below which a cell's width has too few digits
# Within this factor of those limits a corner is cut only once a step. That leaves the ten steps
# in which the loop recognises an infinite energy.
_ROOM_FOR_TWO_CUTS = 1e5


class RefinementHistory(NamedTuple):
    """The refinement history: for each own cell, the last step's change to it or to its parent."""

    changes: Ints
    errors: Floats  # before the change
    degrees: Ints  # likewise
    measures: Floats  # likewise
    parent_measures: Floats  # the same, but after the first of two cuts
    parent_centroids: Floats  # (cells, dim), or NaN
    corners: Floats  # (cells, dim) the vertex at which the parent seemed singular, or NaN
    rates: Floats  # at a singularity, the error's order in h; elsewhere infinite

    @classmethod
    def none(cls, degrees: Ints, dim: int) -> "RefinementHistory":
        """Before the first step."""
        zeros, nowhere = np.zeros(len(degrees)), np.full((len(degrees), dim), np.nan)
        changes = np.full_like(degrees, _KEPT)
        return cls(changes, zeros, degrees, zeros, zeros, nowhere, nowhere, zeros + np.inf)

    def mapped(self, take: Callable[[Any], Any]) -> "RefinementHistory":
        """With each array's rows taken for other cells."""
        return RefinementHistory(*map(take, self))

    def with_rates(
        self, estimate: Estimate, degrees: Ints, measures: Floats
    ) -> "RefinementHistory":
        """Judge the cuts of the last step by the errors that they have left."""
        dim = self.corners.shape[1]
        with np.errstate(all="ignore"):
            rates = dim * np.log(self.errors / estimate.errors) / np.log(self.measures / measures)
        # Where u goes as r^a, the order is a + dim/2 - 1. A smooth u has a >= 1, but at degree 1
        # shows no more than that, so the limit is halved there.
        is_singular = rates + 1 - dim / 2 < np.minimum(degrees / 2, 1)
        is_singular &= (self.changes == _CUT) & (measures < _REMAINDER * self.parent_measures)
        # One low rate may be chance, so it starts from 1 and at most halves in a step.
        least = np.where(np.isfinite(self.rates), np.maximum(self.rates / 2, _LEAST_RATE), 1.0)
        rates = np.where(is_singular, np.maximum(rates, least), np.inf)
        return self._replace(rates=np.where(self.changes == _KEPT, self.rates, rates))

    def corrected(self, estimate: Estimate, degrees: Ints) -> Floats:
        """The errors with what one more degree leaves, which at a singularity is most of them.

        Where the error falls as h^s, it falls as p^(-2 s).
        """
        p = np.minimum(degrees, _HIGHEST_SINGULAR_DEGREE)
        if_singular = ((p + 1) / (p + 2)) ** (2 * self.rates)
        left = np.maximum(if_singular, np.minimum(estimate.decays, _SATURATION))
        return np.asarray(estimate.errors / np.sqrt(1 - left**2))


class Choices(NamedTuple):
    """What would be done to each own cell if it were marked."""

    changes: Ints
    degrees: Ints  # its own afterwards, or its children's
    costs: Ints  # (2, cells) in unknowns: of the change, and of a second one on top of it
    gains: Floats  # (2, cells) in the squared error
    normals: Floats  # (cells, dim) of the layer that it is in, or NaN


class Marks(NamedTuple):
    """What is done to each own cell."""

    is_cut: Bools
    prescribed: PrescribedCuts
    degrees: Ints
    history: RefinementHistory
    is_cut_twice: Bools  # at `history.corners`


def choose(
    kind: Adaptation,
    part: Part,
    history: RefinementHistory,
    estimate: Estimate,
    errors: Floats,
    degrees: Ints,
) -> Choices:
    """Not collective."""
    dim, is_singular = part.mesh.dim, np.isfinite(history.rates)
    normals = _layer_normals(part, estimate.change)
    normals[estimate.at_poles] = np.nan
    is_layer, is_corner = _is_set(normals), is_singular & _is_set(history.corners)
    may_rise = (degrees < MAX_DEGREE[dim]) & (kind != "h")
    is_cut = ~(may_rise & _is_smooth(history, estimate, degrees)) & _can_be_cut(part)
    is_cut &= kind != "p"
    changes = np.select([is_cut, may_rise], [_CUT, _RAISED], _KEPT)
    of_children = _child_degrees(degrees, is_layer, is_singular) if kind == "hp" else degrees
    new = np.where(is_cut, of_children, degrees + may_rise)

    n_children = np.where(is_cut, np.where(is_layer | is_corner, 2, 2**dim), 1)
    cost = n_children * dimension(new, dim) - dimension(degrees, dim)
    left_by_cut = np.where(is_singular, 2.0**-history.rates, _SATURATION)
    left = np.where(is_cut, left_by_cut, np.minimum(estimate.decays, _SATURATION))
    gain = errors**2 * (1 - left**2) * (changes != _KEPT)

    # The second change is another cut at a corner, and another degree where u is not singular.
    may_cut_again = is_cut & is_corner & _can_be_cut(part, _ROOM_FOR_TWO_CUTS)
    may_rise_again = may_rise & (new < MAX_DEGREE[dim]) & ~estimate.at_poles
    cost_of_degree = n_children * (dimension(new + 1, dim) - dimension(new, dim))
    second_cost = np.where(is_singular, cost, cost_of_degree)
    second_gain = gain * left**2 * np.where(is_singular, may_cut_again, may_rise_again)
    costs, gains = np.array([cost, second_cost]), np.array([gain, second_gain])
    return Choices(changes, new, costs, gains, normals)


def _is_smooth(history: RefinementHistory, estimate: Estimate, degrees: Ints) -> Bools:
    """Whether another degree is likely to pay."""
    decays, added = estimate.decays, np.maximum(degrees - history.degrees, 1)
    with np.errstate(all="ignore"):
        observed = (estimate.errors / history.errors) ** (1 / added)
        # Either measure alone swings between odd and even degrees, so their mean is taken.
        has_failed = np.sqrt(observed * decays) > _PREDICTED_REDUCTION
    has_failed = np.where(history.changes == _RAISED, has_failed, decays > 1)
    is_singular = np.isfinite(history.rates) & (decays > _FAST_DECAY)
    return np.asarray(~(has_failed | is_singular | estimate.at_poles))


def _child_degrees(degrees: Ints, is_layer: Bools, is_singular: Bools) -> Ints:
    drops = degrees // _DEGREES_PER_DROP
    # A layer's children keep their length, for which they need their degree.
    drops[is_layer] = np.minimum(drops[is_layer], 1)
    # On a geometric mesh, the degrees fall linearly towards the singularity.
    drops[is_singular & (drops == 0) & (degrees > 2)] = 1
    return degrees - drops


def mark(team: Team, choices: Choices, errors: Floats, goal: float, room: int) -> Bools:
    """(2, cells): bulk marking, in the order of gain per unknown. Collective.

    It marks no more than should bring the error down to `goal`, and adds at most `room` unknowns.
    """
    # A cell's second change never comes before its first.
    worth = np.minimum.accumulate(choices.gains / np.maximum(choices.costs, 1))
    is_marked, best = worth > 0, team.max(worth.max(initial=0.0))
    octaves = np.log2(best / worth[is_marked])
    bins = np.minimum(np.rint(_BINS_PER_OCTAVE * octaves), _BINS - 1).astype(int)
    weights = choices.gains, choices.costs, np.outer([1, 0], errors**2)
    own = [np.bincount(bins, w[is_marked], _BINS) for w in weights]
    gains, costs, squares = np.cumsum(team.sum(np.array(own, dtype=float)), axis=1)
    last_for_bulk = np.searchsorted(squares, _BULK[choices.normals.shape[1]] * squares[-1])
    last_for_goal = np.searchsorted(gains, team.sum(errors @ errors) - (_AIM * goal) ** 2)
    last_that_fits = np.searchsorted(costs, room, side="right") - 1
    is_marked[is_marked] = bins <= min(last_for_bulk, last_for_goal, last_that_fits)
    return np.asarray(is_marked)


def make_marks(
    part: Part,
    choices: Choices,
    marked: Bools,
    history: RefinementHistory,
    estimate: Estimate,
    degrees: Ints,
) -> Marks:
    """A singularity that stays at one vertex gets a geometric mesh. Not collective."""
    changes, (measures, centroids) = np.where(marked[0], choices.changes, _KEPT), part.geometry
    is_cut, is_singular = changes == _CUT, np.isfinite(history.rates)
    origins, corners = history.parent_centroids, history.corners.copy()
    # In 3D, cutting corners off saves no unknowns.
    children = np.flatnonzero(is_cut & _is_set(origins) & (part.mesh.dim == 2))
    corners[children] = _farthest_vertices(part, estimate.enriched[0].frames, children, origins)
    has_stayed = (corners == history.corners).all(axis=1)
    corners[is_cut & ~has_stayed & ~is_singular] = np.nan
    prescribed, graded = PrescribedCuts.none(*centroids.shape), children[has_stayed[children]]
    prescribed.normals[is_cut] = choices.normals[is_cut]
    prescribed.cut_corners(part.mesh, part.geometry, graded, corners[graded])
    is_raised_again = marked[1] & ~is_singular
    is_cut_twice = marked[1] & is_singular & _is_set(prescribed.points)
    new = np.where(marked[0], choices.degrees + is_raised_again, degrees)
    origins = np.where(is_cut[:, None], centroids, origins)
    history = RefinementHistory(
        changes, estimate.errors, degrees, measures, measures, origins, corners, history.rates
    )
    return Marks(is_cut, prescribed, new, history, is_cut_twice)


def second_marks(part: Part, marks: Marks, parents: Ints) -> Marks:
    """For the children of the first cuts: the corners that are cut off again. Not collective."""
    history, (measures, centroids) = marks.history.mapped(lambda rows: rows[parents]), part.geometry
    children = np.flatnonzero(marks.is_cut_twice[parents])
    offsets, vertices = cell_vertices(part.mesh, children)
    holders = children[row_numbers(offsets)]
    is_corner = (part.mesh.points[vertices] == history.corners[holders]).all(axis=1)
    prescribed, graded = PrescribedCuts.none(*centroids.shape), np.unique(holders[is_corner])
    prescribed.cut_corners(part.mesh, part.geometry, graded, history.corners[graded])
    is_cut = _is_set(prescribed.points)
    history.parent_measures[is_cut] = measures[is_cut]
    history.parent_centroids[is_cut] = centroids[is_cut]
    return Marks(is_cut, prescribed, marks.degrees[parents], history, np.zeros_like(is_cut))


def softer_sides_raised(team: Team, part: Part, degrees: Ints, conductances: Floats) -> Ints:
    """Degrees that are nowhere lower than across a jump to a far better conductor. Collective.

    The side of higher degree lifts, and a good conductor must not lay its penalty on a poor one.
    """
    halo, pairs = halo_of(team, part), part.facet_cells[part.facet_cells[:, 1] >= 0]
    conductances, pairs = halo.extend(conductances), np.vstack([pairs, pairs[:, ::-1]])
    is_softer = _JUMP * conductances[pairs[:, 0]] < conductances[pairs[:, 1]]
    soft, stiff = pairs[is_softer & (pairs[:, 0] < part.n_own)].T
    while True:
        raised = degrees.copy()
        np.maximum.at(raised, soft, halo.extend(degrees)[stiff])
        if not team.any((raised > degrees).any()):
            return degrees
        degrees = raised


def _layer_normals(part: Part, change: Components) -> Floats:
    """The direction in which the error varies, where there is only one; elsewhere NaN."""
    dim, (degrees, _, frames, _) = part.mesh.dim, change[0]
    axes = frames.axes
    moments = [np.zeros((0, dim, dim))]
    for chunk in cell_chunks(part.simplices, np.arange(part.n_own), degrees):
        rule = cell_rule(part.simplices, frames, chunk, degrees)
        slopes = (evaluate(each, rule)[1:] for each in change)
        products = sum(each[:, None] * each for each in slopes) * rule.weights
        moments.append(np.add.reduceat(products, rule.offsets[:-1], axis=2).T)
    # Directions are compared in the cell's frame, where it is round.
    inverses = np.linalg.inv(axes)
    energies, directions = np.linalg.eigh(
        inverses @ np.concatenate(moments) @ inverses.swapaxes(1, 2)
    )
    is_layer = energies[:, -1] > _LAYER * energies.sum(axis=1)
    rounded = np.rint(_DIRECTIONS * directions[:, :, -1:])
    # An eigenvector's sign is arbitrary, so its first component that is not zero is made positive.
    rounded *= np.sign(np.take_along_axis(rounded, (rounded != 0).argmax(1, keepdims=True), 1))
    return np.where(is_layer[:, None], (axes @ rounded)[:, :, 0], np.nan)


def _farthest_vertices(part: Part, frames: Frames, cells: Ints, origins: Floats) -> Floats:
    """Those from the parents' centroids: if a child has a corner of its parent, that one."""
    offsets, vertices = cell_vertices(part.mesh, cells)
    rows, points = row_numbers(offsets), part.mesh.points[vertices]
    steps = np.einsum("qa,qab->qb", points - origins[cells[rows]], frames.axes[cells[rows]])
    return np.asarray(points[np.lexsort((-(steps**2).sum(axis=1), rows))[offsets[:-1]]])


def _can_be_cut(part: Part, margin: float = 1.0) -> Bools:
    dim, (measures, centroids) = part.mesh.dim, part.geometry
    widths = measures / np.diff(part.boxes).max(axis=(1, 2)) ** (dim - 1)
    least = _NARROWEST * np.abs(centroids).max(axis=1) + _SMALLEST[dim] * np.diff(part.box).max()
    return np.asarray(widths > margin * least)


def _is_set(points: Floats) -> Bools:
    return np.asarray(np.isfinite(points[:, 0]))
