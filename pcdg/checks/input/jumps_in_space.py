"""A formula for kappa that jumps inside cells. Polynomials cannot bend there, and barriers leak.

In each suspect simplex the search follows the few fragments in which kappa varies most, down to
a size at which a smooth formula no longer does. The fragments of `domain.resolution` would not
do: they cover the whole jump, and in 3D their budget ends long before that size.
"""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.domain.cell_rules import cell_tiles, expressions
from pcdg.errors import counted
from pcdg.formula.bounds import Bounds, over_boxes, over_simplices
from pcdg.formula.expression import Node, U
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.parallel.points import describe_first
from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.scalar.data.kappa import KappaBounds
from pcdg.space.fragments import Fragments, Tiles, spread
from pcdg.space.space import Space

# kappa jumps if it changes by _JUMP in a fragment that was halved _DEEP times, or by _STEEP in one
# that was halved twice.
_JUMP, _STEEP, _DEEP = 1.99, 10.0, 7
_HALVINGS = 20
_FOLLOWED = 2
_MOST_CELLS = 400  # more suspects than these are sampled
_ROOM = 4.0  # fragments between a jump and the sides of the box
_POINT = 2.0  # fragments that are all within so many of their sizes of one place
_RINGS = 3
_ROOM_WEIGHT = 10.0  # in the ranking, a fragment's width of room outweighs a ratio of e^10
_MOST_LOG_RATIO = 30.0  # bounds that reach zero would otherwise outweigh everything
_FOR_KAPPA = (
    "fluxes may be far too high. Put the jump on facets: use a mesh that follows it, and give each "
    "side its kappa in a [[region]]"
)
_KNUTH = 2654435761  # his multiplier for hashing 32 bits


def note_jumps_in_space(
    space: Space,
    coefficients: Sequence[Coefficients],
    regions: Ints,
    kappa: KappaBounds,
    level: float,
) -> None:
    """Note each formula for kappa that jumps inside cells when u is `level`. Collective."""
    formulas = [
        tuple(f.given(U, level) for f in c.diagonal if not f.unknowns) if c.kappa_varies else ()
        for c in coefficients
    ]
    for entries in dict.fromkeys(filter(None, formulas)):
        sharing = [k for k, other in enumerate(formulas) if other == entries]
        cells = np.flatnonzero(np.isin(regions, sharing))
        for function in dict.fromkeys(entries):
            axis = entries.index(function)
            if function.constant is None and note_jump(
                space, function, axis, cells, kappa, _FOR_KAPPA
            ):
                break


def note_jump(
    space: Space, function: Formula, axis: int, cells: Ints, kappa: KappaBounds, outcome: str
) -> bool:
    """Note a formula for kappa, or for a modulus, that jumps in these cells. Collective."""
    team, part = space.team, space.part
    (node,) = expressions(space, [function], cells)
    is_seen = kappa.high >= _JUMP * kappa.low  # by the quadrature
    is_suspect = is_seen[cells]
    if node is not None and len(cells):
        is_suspect = _ratios(over_boxes(node, part.boxes[cells], 1.0)) >= _JUMP
    stride = -(-int(team.sum(np.count_nonzero(is_suspect))) // _MOST_CELLS)
    if not stride:
        return False
    # Scrambled, since every n-th cell of a grid could miss a layer.
    is_sampled = part.cell_numbers[cells] * _KNUTH % 2**32 * stride < 2**32
    tiles = cell_tiles(space, cells[is_suspect & is_sampled])
    with team.together():
        places, sizes, low, high = _search(function, node, tiles, part.box)
    # A mesh that follows a curved jump leaves slivers of the neighbours' material, which are
    # harmless as long as no quadrature point falls in them.
    least, most = _range_around(space, kappa, axis)[tiles.items].T
    is_found = is_seen[tiles.items] | (_JUMP * low <= least) | (high >= _JUMP * most)
    is_found &= high > 0
    found, places = np.unique(tiles.items[is_found]), places[is_found]
    count = int(team.sum(len(found)))
    reach = _POINT * sizes[is_found]
    ends = [(sign * places - reach).max(axis=0, initial=-np.inf) for sign in (1, -1)]
    if (team.max(ends).sum(axis=0) <= 0).all():
        return False  # a singular point bars nothing
    note(
        "%s jumps inside %s, by a factor of %.2g or more, the first at %s. A cell's polynomial "
        "cannot follow that, so %s",
        function.label,
        counted(count, "cell") if stride == 1 else f"about {count * stride:,} cells",
        team.max((high[is_found] / low[is_found]).max(initial=0.0)),
        describe_first(team, places),
        outcome,
    )
    return True


def _ratios(bounds: Bounds) -> Floats:
    with np.errstate(all="ignore"):
        ratios = np.where(bounds.low > 0, bounds.high / bounds.low, np.inf)
    return np.asarray(np.fmin(ratios, 1e30))


def _search(
    function: Formula, node: Node | None, tiles: Tiles, box: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each tile, a fragment in which kappa jumps: its place, size and values; or zeros."""
    n, k, dim = tiles.corners.shape
    (places, sizes), (low, high) = np.zeros((2, n, dim)), np.zeros((2, n))
    fragments = Fragments.whole(tiles)
    # The corners, a little inwards so that a jump on a facet is not met, and the middle.
    inwards = np.column_stack([0.98 * np.eye(k) + 0.02 / k, np.full(k, 1 / k)])
    finest = 1e3 * np.spacing(np.abs(box).max(axis=1))
    for depth in range(1, _HALVINGS + 1):
        if not len(fragments.tiles):
            break
        fragments = fragments.halved()
        corners = _widened(fragments).corners(tiles)
        first, last = corners.min(axis=1), corners.max(axis=1)
        values = values_or_nan([function], spread(corners, inwards)).reshape(-1, k + 1)
        met = Bounds(values.min(axis=1), values.max(axis=1))
        ratios = np.where((met.low > 0) & (last - first > finest).all(axis=1), _ratios(met), 1.0)
        # A kappa that tends to zero at a side of the box, as a radius does, is no barrier.
        to_sides = np.minimum(first - box[:, 0], box[:, 1] - last)
        room = (to_sides / (last - first + finest)).min(axis=1)
        if depth > 1:
            hits = np.flatnonzero((room > _ROOM) & (ratios >= (_STEEP if depth < _DEEP else _JUMP)))
            hit = fragments.tiles[hits]
            low[hit], high[hit] = met.low[hits], met.high[hits]
            places[hit] = corners[hits].mean(axis=1)
            sizes[hit] = (last - first)[hits].max(axis=1, keepdims=True)
        possible = ratios if node is None else _ratios(over_simplices(node, corners, 1.0))
        rows = np.flatnonzero((possible >= _JUMP) | (node is None and depth < 3))
        if depth > 1:
            best = _most_promising(fragments.tiles[rows], ratios[rows], possible[rows], room[rows])
            rows = rows[best]
        fragments = fragments.take(rows)
    return places, sizes, low, high


def _widened(fragments: Fragments) -> Fragments:
    """A little larger within their tiles, so that a jump on the cut between two is met."""
    middles = fragments.places.mean(axis=1, keepdims=True)
    places = np.maximum(fragments.places + 0.2 * (fragments.places - middles), 0.0)
    return fragments._replace(places=places / places.sum(axis=2, keepdims=True))


def _most_promising(tiles: Ints, met: Floats, possible: Floats, room: Floats) -> Ints:
    """The few fragments of each tile to follow: away from the sides, and with the largest ratios.

    `met` is kappa's ratio at the samples, and `possible` that of its bounds.
    """
    variation = np.log(met) + np.minimum(np.log(possible), _MOST_LOG_RATIO)
    clearance = _ROOM_WEIGHT * np.minimum(room, 2 * _ROOM)
    order = np.lexsort((-(variation + clearance), tiles))
    ranks = np.arange(len(order)) - np.searchsorted(tiles[order], tiles[order])
    return np.asarray(order[ranks < _FOLLOWED])


def _range_around(space: Space, kappa: KappaBounds, axis: int) -> Floats:
    """(own cells, 2): the least and the most that quadrature met on the cells near each."""
    mean, pairs = kappa.mean[:, axis, axis], space.facets.cells
    pairs = pairs[pairs[:, 1] >= 0]
    ends = np.column_stack([-mean * kappa.low, mean * kappa.high])
    for _ in range(_RINGS):
        known = space.halo.extend(ends)
        wider = known.copy()
        np.maximum.at(wider, pairs.ravel(), known[pairs[:, ::-1].ravel()])
        ends = wider[: len(mean)]
    return np.asarray(ends * [-1, 1])
