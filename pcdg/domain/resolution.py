"""Finding where Gauss's rule does not resolve a formula, and cutting simplices until it does.

Two rules are compared on each simplex. Bounds on the formula spare that where it is smooth, and
show where a peak may hide between the points of both.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.base.notes import note
from pcdg.formula.bounds import over_simplices, transparent
from pcdg.formula.expression import Node
from pcdg.formula.formula import Formula
from pcdg.formula.lenient import values_or_nan
from pcdg.parallel.points import describe_first
from pcdg.parallel.team import Team
from pcdg.space.bent import gauss_nodes
from pcdg.space.fragments import Fragments, Tiles
from pcdg.space.gauss import rule_sizes

# As fractions of the integral of |f|: what is aimed at, and what is worth a note.
_TOLERANCE = 1e-4
_WORTH_A_NOTE = 1e-2
# The errors that a case with an exact solution reports include those of quadrature.
_TOLERANCE_FOR_DERIVED = 1e-3
_FAR = 4.0  # times the range of the samples
# What may hide between the samples is judged against the integral that they found, or against this
# many times less than all that may hide, so that it can be ranked where they found nothing.
_MOST_HIDDEN = 1e3
_MOST_HALVINGS = 36
_MOST_POINTS = 3_000_000  # over all ranks, so that the result does not depend on their number
_POINTS_AT_ONCE = 2**16
_BINS = 200


class Data(NamedTuple):
    """Functions that are integrated by one rule."""

    functions: tuple[Formula, ...]
    is_derived: bool = False  # from an exact solution
    is_level: bool = False  # whether the first is a value of u, whose constant part says nothing


class _Samples(NamedTuple):
    """Each array has a row for each fragment and a column for each function."""

    coarse: Floats  # (..., corners) the usual rule's moments against the tile's barycentric places
    fine: Floats  # the same by the next rule
    errors: Floats  # how far the two differ
    sizes: Floats  # the integral of |f|
    peaks: Floats  # the largest |f| that was met
    summits: Floats  # (..., corners) its barycentric place in the tile
    ranges: Floats  # of the values that were met
    unseen: Floats  # how far the bounds reach beyond the samples, where that is far
    measures: Floats


def reach_of(orders: Ints) -> Floats:
    """How far a sine's argument may vary on a simplex for the rule to be within the tolerance."""
    return np.asarray(0.6 * orders - 0.5)


def note_if_zero(team: Team, function: Formula, is_nonzero: bool) -> None:
    """Collective."""
    if not team.any(is_nonzero):
        note(
            "%s is zero at every point tried. Check its place and its units; a load at one point "
            "is a [[source]]",
            function.label,
        )


def resolve(
    team: Team, data: Data, tiles: Tiles, elsewhere: Floats | float = 0.0, effort: float = 1.0
) -> tuple[Fragments, bool]:
    """The fragments, in order, of the items that need them; and whether f was met. Collective.

    `elsewhere` is this rank's integral of each |f| outside the tiles.
    """
    fragments = Fragments.whole(tiles)
    none = fragments.take(fragments.tiles[:0])
    sampler = _Sampler(team, data, tiles)
    if not sampler.functions:
        return none, True
    with team.together():
        first = samples = sampler.sample(fragments)
    tolerance = _TOLERANCE_FOR_DERIVED if data.is_derived else _TOLERANCE
    elsewhere = team.sum(elsewhere + np.zeros(len(data.functions)))[sampler.kept]
    left = effort * _MOST_POINTS
    k = tiles.corners.shape[1]
    costs = 2 ** (k - 1) * (rule_sizes(k - 1, tiles.orders) + rule_sizes(k - 1, tiles.orders + 1))
    for depth in range(_MOST_HALVINGS + 1):
        hidden = samples.unseen * samples.measures
        doubtful = np.fmax(samples.errors, hidden)  # one rule may meet what the other misses
        found, unseen = team.sum([np.nansum(samples.sizes, axis=0), doubtful.sum(axis=0)])
        scales = np.maximum(found + elsewhere, np.finfo(float).tiny)
        references = np.maximum(scales, unseen / _MOST_HIDDEN)
        errors = np.nan_to_num(np.maximum(samples.errors, hidden) / references).max(axis=1)
        total, count = team.sum([errors.sum(), len(errors)])
        if total <= tolerance or depth == _MOST_HALVINGS:
            break
        marked, cost = _worst(team, errors, costs[fragments.tiles], tolerance / count, left / 2)
        if not cost:
            break
        left, children = left - cost, fragments.take(marked).halved()
        with team.together():
            added = sampler.sample(children)
        _inherit_peaks(added, children, samples.peaks[marked], samples.summits[marked])
        fragments = Fragments(*_exchanged(fragments, marked, children))
        samples = _Samples(*_exchanged(samples, marked, added))
    is_met = bool(found.any())
    uncertainties = np.zeros(len(scales))
    if total > tolerance:
        uncertainties = _uncertainties(team, samples, scales)
    if uncertainties.max() > _WORTH_A_NOTE:
        if data.is_derived and effort == 1:
            return none, True
        _note(team, sampler, fragments, samples, uncertainties)
        is_met = True
    # Where the usual rule proves right after all, it stays.
    changes = -first.coarse
    np.add.at(changes, fragments.tiles, samples.fine)
    is_undefined = np.isnan(changes).any(axis=(1, 2))
    chosen = np.isin(tiles.items, tiles.items[fragments.tiles[fragments.shares < 1]])
    chosen &= ~np.isin(tiles.items, tiles.items[is_undefined])
    if (team.sum(np.abs(changes[chosen]).sum(axis=(0, 2))) <= tolerance * scales).all():
        return none, is_met
    rows = np.flatnonzero(chosen[fragments.tiles])
    return fragments.take(rows[np.argsort(fragments.tiles[rows], kind="stable")]), is_met


def _inherit_peaks(samples: _Samples, children: Fragments, peaks: Floats, summits: Floats) -> None:
    """A peak that a parent's points met is still there if those of its child miss it."""
    if not len(peaks):
        return
    peaks, summits = (np.repeat(a, len(children.tiles) // len(a), axis=0) for a in (peaks, summits))
    # From the first corner, since a small fragment's corners differ only in their last digits.
    origins = children.places[:, :1, 1:]
    within = (summits[..., 1:] - origins) @ np.linalg.inv(children.places[:, 1:, 1:] - origins)
    is_missed = (within.min(axis=2) >= -1e-6) & (within.sum(axis=2) <= 1 + 1e-6)
    is_missed &= peaks - samples.peaks > _FAR * samples.ranges
    samples.unseen[is_missed] = np.maximum(samples.unseen, peaks - samples.peaks)[is_missed]
    samples.peaks[is_missed], samples.summits[is_missed] = peaks[is_missed], summits[is_missed]


def _exchanged(old: Sequence[Any], gone: Bools, new: Sequence[Any]) -> list[Any]:
    return [np.concatenate([a[~gone], b]) for a, b in zip(old, new, strict=True)]


def _worst(team: Team, errors: Floats, costs: Ints, least: float, most: float) -> tuple[Bools, int]:
    """The errors above `least`, or above as little more as costs `most`; and their cost."""
    # Errors are binned by factors of the root of 2, so that the ranks need only add up the bins.
    bins = np.ceil(2 * np.log2(np.maximum(errors / least, 1.0))).clip(0, _BINS).astype(np.int64)
    cost_from = team.sum(np.bincount(bins, costs, _BINS + 2).astype(float))[::-1].cumsum()[::-1]
    lowest = 1 + int(np.argmax(cost_from[1:] <= most))
    return bins >= lowest, int(cost_from[lowest])


def _uncertainties(team: Team, samples: _Samples, scales: Floats) -> Floats:
    """For each function, about how wrong its integral still is, as a fraction of that of |f|."""
    # Along a jump, the errors of the fragments mostly cancel.
    differences = np.nan_to_num((samples.fine - samples.coarse).sum(axis=2)) / scales
    beyond = samples.unseen > 2 * team.max(samples.peaks.max(axis=0, initial=0.0))
    hidden = np.minimum(samples.unseen * samples.measures * beyond, scales) / scales
    net, squares, gross, unseen = team.sum(
        [part.sum(axis=0) for part in (differences, differences**2, np.abs(differences), hidden)]
    )
    if_random, if_mostly_cancelling = 2 * np.sqrt(squares), gross / 10
    return np.asarray(np.max([np.abs(net), if_random, if_mostly_cancelling, unseen], axis=0))


def _note(
    team: Team, sampler: "_Sampler", fragments: Fragments, samples: _Samples, uncertainties: Floats
) -> None:
    k = int(uncertainties.argmax())
    errors = np.nan_to_num(np.maximum(samples.errors, samples.unseen * samples.measures)[:, k])
    is_worst = errors >= (1 - 1e-6) * team.max(errors.max(initial=0.0))
    places = fragments.take(is_worst).corners(sampler.tiles).mean(axis=1)
    note(
        "%s is not resolved: its integral may be wrong by %s, most of all near %s. Use smaller "
        "cells there, or a [[source]] for a load at one point",
        sampler.functions[k].label,
        f"{uncertainties[k]:.0%}" if uncertainties[k] < 0.5 else "any amount",
        describe_first(team, places),
    )


class _Sampler:
    """Samples those functions that are not smooth on all tiles. Only making one is collective."""

    def __init__(self, team: Team, data: Data, tiles: Tiles) -> None:
        self.tiles, centres = tiles, np.ascontiguousarray(tiles.corners.mean(axis=1).T)
        with team.together():
            nodes = [transparent(function, centres) for function in data.functions]
            needed = [
                self._is_rough(node) and not (data.is_derived and _cancels(node, centres))
                for node in nodes
            ]
        self.kept = np.flatnonzero(team.max(np.array(needed, dtype=np.int64)))
        self.functions = [data.functions[k] for k in self.kept]
        self._nodes = [nodes[k] for k in self.kept]
        self._levels = np.zeros(len(self.kept))
        if data.is_level and self.functions:
            values = np.nan_to_num(values_or_nan(self.functions, centres))
            sums = team.sum([*values @ tiles.jacobians, tiles.jacobians.sum()])
            self._levels = sums[:-1] / sums[-1] * (self.kept == 0)

    def _is_rough(self, node: Node | None) -> bool:
        if node is None or not len(self.tiles.items):
            return bool(len(self.tiles.items))
        bounds = over_simplices(node, self.tiles.corners, reach_of(self.tiles.orders))
        return bool(bounds.rough.any())

    def sample(self, fragments: Fragments) -> _Samples:
        shape, k = (len(fragments.tiles), len(self.functions)), fragments.places.shape[1]
        by_corner = ("coarse", "fine", "summits")
        shapes = (shape + (k,) * (name in by_corner) for name in _Samples._fields)
        result = _Samples(*map(np.zeros, shapes))
        orders = self.tiles.orders[fragments.tiles]
        for order in np.unique(orders).tolist():
            rows = np.flatnonzero(orders == order)
            n_runs = 1 + len(rows) * (order + 1) ** (k - 1) // _POINTS_AT_ONCE
            for run in np.array_split(rows, min(n_runs, len(rows))):
                for whole, part in zip(result, self._run(fragments.take(run), order), strict=True):
                    whole[run] = part
        return result

    def _run(self, fragments: Fragments, order: int) -> _Samples:
        corners = fragments.corners(self.tiles)
        n, k = corners.shape[:2]
        jacobians = (self.tiles.jacobians[fragments.tiles] * fragments.shares)[:, None]
        (usual, weights), (next_places, next_weights) = (gauss_nodes(k, order + i) for i in (0, 1))
        places, count = np.hstack([usual, next_places]), len(weights)
        values = values_or_nan(self.functions, fragments.points(self.tiles, places))
        values = values.reshape(len(values), n, -1).swapaxes(0, 1)
        coarse = values[..., :count] @ (usual * weights).T * jacobians[..., None]
        fine = values[..., count:] @ (next_places * next_weights).T * jacobians[..., None]
        # The second term keeps rounding from passing for a variation.
        sizes = np.abs(values - self._levels[:, None]) + 1e-9 * np.abs(self._levels[:, None])
        ranges, rough = np.ptp(values, axis=2), np.zeros(values.shape[:2])
        for column, node in enumerate(self._nodes):
            if node is not None:
                rough[:, column] = over_simplices(node, corners, reach_of(np.array(order))).rough
        # A pole has long tails, by which the samples find it.
        unseen = np.where(np.isfinite(rough) & (rough > _FAR * ranges), rough, 0.0)
        return _Samples(
            coarse=coarse @ fragments.places,
            fine=fine @ fragments.places,
            errors=np.abs(fine - coarse).sum(axis=2),
            sizes=sizes[..., count:] @ next_weights * np.abs(jacobians),
            peaks=np.nan_to_num(sizes.max(axis=2)),
            summits=places.T[sizes.argmax(axis=2)] @ fragments.places,
            ranges=ranges,
            unseen=unseen,
            measures=np.abs(jacobians) * weights.sum(),
        )


def _cancels(node: Node | None, x: Floats) -> bool:
    """Whether it is a sum that is zero but for rounding, as a harmonic solution's source is."""
    if node is None or node.op != "sum":
        return False
    values = np.nan_to_num(values_or_nan([Formula(arg, "") for arg in node.args], x))
    terms = values * np.array(node.numbers)[:, None]
    net, gross = np.abs(terms.sum(axis=0)), np.abs(terms).sum(axis=0)
    return bool(terms.any() and (net <= 1e-9 * gross).all())
