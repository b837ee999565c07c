"""Whether each entry and each tag of a case takes effect, and each cell has its material."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcdg.base.arrays import Bools, Ints, describe_point
from pcdg.base.notes import note
from pcdg.base.spelling import listed
from pcdg.case.case import Case
from pcdg.case.table_types import Material, Selector
from pcdg.checks.input.polygons import note_coarse_polygons
from pcdg.checks.input.staircases import note_staircases
from pcdg.domain.domain import Domain
from pcdg.domain.selection import describe_tags, select_cells, select_facets, shown
from pcdg.errors import InputError, counted
from pcdg.formula.formula import Formula
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team

_USE_INTERFACE = "a condition inside the mesh takes an [[interface]]"
# A capacity beyond this factor from 1 has units, beside which the default cannot be meant.
_FAR_FROM_ONE = 1e3


def check_coverage(case: Case, domain: Domain) -> None:
    """Refuse an entry that matches nothing, and note one that loses all or a tag. Collective."""
    for interface, selected in zip(case.interfaces, domain.interfaces.selected, strict=True):
        _note_outer_tags(domain.team, domain.part, interface.selector, selected.facets)
    _check_regions(domain.team, domain.part, case, domain.regions)
    _check_boundaries(domain, [entry.selector for entry in case.boundaries], case.mesh.fit)
    note_staircases(domain.team, case)
    note_coarse_polygons(case, domain)


def _check_regions(team: Team, part: Part, case: Case, regions: Ints) -> None:
    for k, region in enumerate(case.regions, 1):
        if region.active:
            tags = _tag_by_tag(region.selector)
            with team.together():
                matches = select_cells(part.mesh, part.geometry.centroids, tags)
            _check(
                team,
                region.selector,
                matches,
                regions == k,
                "cell",
                np.zeros(len(tags), int),
                case.mesh.fit,
            )
    for key in _properties(case):
        _note_forgotten_cells(team, part, case, regions, key)


def _check_boundaries(domain: Domain, selectors: Sequence[Selector], is_fitted: bool) -> None:
    team, part, entries = domain.team, domain.part, domain.boundaries
    mesh, facets, (first, second) = part.mesh, part.boundary, part.mesh.facet_cells.T
    claimed = np.concatenate([facets[:0], *(s.facets for s in domain.interfaces.selected)])
    for k, selector in enumerate(selectors):
        if selector.is_for_all:
            if not team.any((entries == k).any()):
                note("%s has no effect: no boundary facet is left for it", selector.label)
            _note_name_for_tag(team, part, selector, entries == k)
            continue
        tags, joined = _tag_by_tag(selector), part.seams[:, :2].ravel()
        with team.together():
            matches, inside = select_facets(mesh, part.box, facets, tags), np.zeros(len(tags), int)
            if selector.on and mesh.facet_tags:
                is_inner = (second >= 0) & (first < part.n_own)
                inner = np.setdiff1d(np.flatnonzero(is_inner), claimed, assume_unique=True)
                inside = np.sum(select_facets(mesh, part.box, inner, tags), axis=1)
            on_seams = select_facets(mesh, part.box, joined, [selector]) if len(joined) else []
        # `where` may well reach over the sides, as long as it has other facets too.
        if team.any(np.any(on_seams)) and (selector.on or not team.any(np.any(matches))):
            raise InputError(
                f"{selector.label} lies on sides that mesh.periodic joins, and a facet takes one "
                "condition. For a drop in u from side to side, set problem.gradient"
            )
        _check(team, selector, matches, entries == k, "boundary facet", team.sum(inside), is_fitted)


def _note_name_for_tag(team: Team, part: Part, selector: Selector, won: Bools) -> None:
    """An entry with only a name takes all that is left, which a tag's name hardly means."""
    if not selector.given_name:
        return
    try:
        as_tag = replace(selector, on=(selector.given_name,))
        tagged = select_facets(part.mesh, part.box, part.boundary, [as_tag])[0]
    except InputError:
        return  # on all ranks alike, since each knows every tag
    if team.any((won & ~tagged).any()):
        note(
            "%s takes every facet that is left, since `name` selects nothing. For the tag, write "
            "on = %s",
            selector.label,
            shown(selector.given_name),
        )


def _note_outer_tags(team: Team, part: Part, selector: Selector, facets: Ints) -> None:
    """Note the tags of an interface that have none of its facets, or boundary ones. Collective."""
    if not selector.on:
        return
    tags = _tag_by_tag(selector)
    with team.together():
        both = np.append(facets, part.seams[:, 1]), part.boundary
        counts = [np.sum(select_facets(part.mesh, part.box, f, tags), axis=1) for f in both]
    for tag, inside, outside in zip(selector.on, *team.sum(counts), strict=True):
        if outside or not inside:
            outer = counted(outside, "boundary facet")
            fault = f" on its {outer}, which take a [[boundary]]" if outside else ""
            note("%s: the tag %s has no effect%s", selector.label, shown(tag), fault)


def _tag_by_tag(selector: Selector) -> list[Selector]:
    return [replace(selector, on=(tag,)) for tag in selector.on] or [selector]


def _check(
    team: Team,
    selector: Selector,
    matches: Sequence[Bools],
    won: Bools,
    kind: str,
    inside: Ints,
    is_fitted: bool,
) -> None:
    """`matches` and `inside`, the count of interior facets, are for each of the selector's tags."""
    n_matched, n_won = team.sum([[np.count_nonzero(m & w) for m in matches] for w in (True, won)])
    if not n_matched.any():
        asked = [f"on = [{', '.join(map(shown, selector.on))}]"] if selector.on else []
        asked += [] if selector.where is None else [selector.where.label]
        hint = "the tag is empty" if selector.where is None else "`where` is tested at centroids"
        if (
            selector.where is None
            and selector.on
            and all(str(tag).lower()[1:] in ("min", "max") for tag in selector.on)
        ):
            hint = (
                "the body has no flat face in that side of its box. A surface that an inactive "
                "region lays bare has the name of that region"
            )
        if selector.where is not None and is_fitted:
            hint = "it holds nowhere that is left to it"
        if inside.any():
            hint = f"none with that tag is on the boundary, and {_USE_INTERFACE}"
        raise InputError(f"{selector.label} matches no {kind} ({' and '.join(asked)}): {hint}")
    if not n_won.any():
        note("%s has no effect: earlier entries take all that it matches", selector.label)
        return
    for k, tag in enumerate(selector.on):
        if inside[k] and n_matched[k]:
            inner = counted(inside[k], "facet")
            fault = f"has no effect on its {inner} inside the mesh: {_USE_INTERFACE}"
        elif inside[k]:
            fault = f"has no effect: it is interior, and {_USE_INTERFACE}"
        elif not n_matched[k]:
            rest = "" if selector.where is None else f" that satisfies {selector.where.label}"
            fault = f"has no effect: it has no {kind}{rest}"
        elif not n_won[k]:
            fault = "has no effect: earlier entries take all that it matches"
        else:
            continue
        note("%s: the tag %s %s", selector.label, shown(tag), fault)


def _properties(case: Case) -> tuple[str, ...]:
    """The keys of a material that are 1 unless they are given."""
    return ("kappa", "capacity") if case.time or case.modes else ("kappa",)


def _gives(material: Material, key: str) -> bool:
    return getattr(material, key) is not None or (key == "capacity" and material.stored is not None)


def _is_one_inclusion(case: Case) -> bool:
    """Whether a single region is a material, which cannot have been meant to fill the mesh."""
    materials = [
        region
        for region in case.regions
        if region.active and any(_gives(region.material, k) for k in _properties(case))
    ]
    return len(materials) == 1 and not materials[0].selector.on


def _has_units(case: Case) -> bool:
    """Whether some capacity is of another order than the default."""
    given = [m.capacity.constant for m in case.materials if isinstance(m.capacity, Formula)]
    return any(value and not 1 / _FAR_FROM_ONE <= value <= _FAR_FROM_ONE for value in given)


def _note_forgotten_cells(team: Team, part: Part, case: Case, regions: Ints, key: str) -> None:
    """Where the regions list the materials, cells that get a key's default are likely a slip."""
    is_given = [r.active and _gives(r.material, key) for r in case.regions]
    if _gives(case.problem, key) or not any(is_given):
        return
    is_left = ~np.array([False, *is_given])[regions]
    if not (n_left := int(team.sum(np.count_nonzero(is_left)))):
        return
    tags = part.mesh.cell_tags
    members = [tag.members[tag.members < part.n_own] for tag in tags]
    left, sizes = team.sum([[is_left[m].sum() for m in members], list(map(len, members))])
    whole = [tag for tag, n, size in zip(tags, left, sizes, strict=True) if 0 < n == size]
    if not whole and _is_one_inclusion(case) and not (key == "capacity" and _has_units(case)):
        return
    if named := whole or [tag for tag, n in zip(tags, left, strict=True) if n]:
        which = f"with the tag{'s' * (len(named) > 1)} {describe_tags(named)}"
    else:
        numbers = np.where(is_left, part.cell_numbers[: part.n_own], part.n_total)
        is_first = is_left & (numbers == team.min(numbers.min(initial=part.n_total)))
        place = team.sum(part.geometry.centroids[is_first].sum(axis=0))
        which = f"the first at {describe_point(place)}"
    holders = np.flatnonzero(team.max(np.bincount(regions[is_left], minlength=len(is_given) + 1)))
    labels = [case.regions[k - 1].selector.label for k in holders if k]
    remedy = "Add a region" if holders[0] == 0 else f"Give it in {listed(labels, 'and')}"
    note(
        "no [[region]] gives %s for %s, %s, so it is 1 there. %s, or set problem.%s for all that "
        "is left",
        key,
        counted(n_left, "cell"),
        which,
        remedy,
        key,
    )
