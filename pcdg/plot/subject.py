"""What can be drawn of a mesh, a case or a result."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.base.notes import note
from pcdg.base.spelling import listed
from pcdg.case.case import Case
from pcdg.case.table_types import Earlier
from pcdg.domain.frozen import unfrozen
from pcdg.domain.regions import cell_degrees, cell_regions
from pcdg.errors import InputError
from pcdg.mesh.curves.flattening import flattened
from pcdg.mesh.geometry import bounding_box, cell_diameters
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.parallel.building import common_box
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.coefficients import region_coefficients
from pcdg.plot.materials import (
    Materials,
    exact_values,
    flux_quantities,
    flux_vectors,
    kappa_quantities,
    velocity_quantities,
    velocity_vectors,
)
from pcdg.plot.quantity import Quantity, Sampler, by_cell
from pcdg.plot.solids import deformed, following, solid_quantities
from pcdg.plot.stored import own_table, stored_materials, stored_tables
from pcdg.solution.restored import restored
from pcdg.solution.result import Result
from pcdg.space.polynomials import Polynomials, evaluate, point_rule

NEEDS_RESULT = "it needs a result, from `pcdg run`"
_REMEDIES = {
    **dict.fromkeys(("u", "gradient", "flux", "exact", "error"), NEEDS_RESULT),
    "velocity": "it needs a result of a case with a velocity",
    **dict.fromkeys(("displacement", "von_mises"), 'it needs a result with type = "elasticity"'),
    "history": "it needs the result of a run with [time]",
    **dict.fromkeys(("degree", "kappa"), "it needs a case or a result"),
    "estimate": "it needs a result of a run with output.estimate = true, or with [adapt]",
    "convergence": "it needs a result of a run with [adapt]",
    "rank": "it needs a mesh from `pcdg mesh --parts`, or a result with output.picture = true",
}
_OF_ONE_EQUATION = (
    *("gradient", "flux", "exact", "error", "velocity", "kappa", "history", "estimate", "region"),
    *("displacement", "von_mises", "stress"),
)
_Makers = dict[str, Callable[[], Quantity]]


@dataclass(frozen=True, eq=False)
class Subject:
    """One rank's cells, which are the first `n_own` of `mesh`, and what there is to show."""

    team: Team
    mesh: Mesh  # with curves as small straight pieces
    n_own: int
    box: Floats  # (dim, 2) of the whole mesh
    quantities: Mapping[str, Callable[[], Quantity]]
    axis_names: Sequence[str] = "xyz"
    # Only a result has these.
    part: Part | None = None
    flux: Callable[[], Sampler] | None = None
    summary: Mapping[str, Any] | None = None
    velocity: Callable[[], Sampler] | None = None  # if its case has one
    solid: Result | None = None  # the result, if it is a displacement
    warp: float = 0.0  # the factor on that, by which the mesh is deformed

    def warped(self, factor: float | bool) -> "Subject":
        """The body deformed by a multiple of its displacement; True chooses one. Collective."""
        if (solid := self.solid) is None:
            raise InputError('cannot warp the mesh: it needs a result with type = "elasticity".')
        mesh, factor = deformed(solid, self.mesh, None if factor is True else factor)

        def moved(name: str) -> Quantity:
            given = _facet_tags(mesh) if name == "boundary" else self.quantities[name]()
            return given._replace(values=following(solid, factor, given.values))

        quantities = {name: partial(moved, name) for name in self.quantities}
        box = common_box(self.team, mesh.points)
        return replace(self, mesh=mesh, box=box, quantities=quantities, warp=factor)

    def quantity(self, name: str) -> Quantity:
        """The quantity of this name, in any letter case."""
        if self.solid and name not in self.quantities:  # as of an equation that is called "stress"
            name = next(
                (k for k in (f"stress.{name}", f"displacement.{name}") if k in self.quantities),
                name,
            )
        for known in (name, *self.quantities):
            if known in self.quantities and known.casefold() == str(name).casefold():
                if (ours := f"case.{known.casefold()}") in self.quantities:
                    note("this is the mesh's field %s. The case's own is %s", known, ours)
                return _of_equation(self.quantities[known](), (self.summary or {}).get("name"))
        reason = _REMEDIES.get(str(name).lower(), "there is no such quantity")
        reason = (
            "a displacement has no such quantity"
            if self.solid and reason == NEEDS_RESULT
            else reason
        )
        choices = ", ".join(self.quantities)
        raise InputError(f'cannot show "{name}": {reason}. Choose from {choices}.')


def of_mesh(mesh: Mesh, case: Case | None = None, ranks: Ints | None = None) -> Subject:
    """A whole mesh, on this rank alone. A case gives it degrees, regions and kappa."""
    whole, mesh = Part.whole(mesh), flattened(mesh)
    quantities, n = _mesh_quantities(unfrozen(mesh), mesh.n_cells, ranks), mesh.n_cells
    if case is None:
        return Subject(Team.alone(), mesh, n, bounding_box(mesh), quantities)

    def regions() -> Ints:
        return cell_regions(case, mesh, whole.geometry.centroids)

    def degrees() -> Quantity:
        values = cell_degrees(case, regions(), whole.geometry.centroids, np.arange(n), n, mesh)
        return by_cell("degree", "steps", values)

    def materials(own: Case) -> Materials:
        if any(material.dispersivity for material in own.materials):
            raise InputError(f"cannot show kappa with its dispersion: {NEEDS_RESULT}.")
        formulas = [each.at(own.start_time) for each in region_coefficients(own, mesh)]
        return Materials(formulas, cell_regions(own, mesh, whole.geometry.centroids))

    quantities["degree"] = degrees
    if case.regions:
        quantities["region"] = lambda: _regions(_numbered(case)[regions()], case.text)
    for member in (each for each in case.equations if each.elasticity is None):
        kappas = kappa_quantities(mesh.dim, partial(materials, member))
        _add(quantities, {f"{member.name}.{name}": make for name, make in kappas.items()})
    if case.elasticity is None and not case.equations:
        _add(quantities, kappa_quantities(mesh.dim, partial(materials, case)))
    names = _axis_names(case.axisymmetric)
    return Subject(Team.alone(), mesh, n, bounding_box(mesh), quantities, names)


def of_result(result: Result, ranks: Ints | None) -> Subject:
    """This rank's share of a result. `ranks` has the rank to show for each own cell."""
    team, part, polynomials = result.team, result.part, result.polynomials

    def jet(cells: Ints, x: Floats, of: Polynomials = polynomials) -> Floats:
        distinct, counts = np.unique(cells, return_counts=True)
        return evaluate(of, point_rule(polynomials.frames, distinct, counts, x))

    @cache
    def materials(key: str) -> Materials:
        if result.coefficients is not None:
            return Materials(result.coefficients, result.regions)
        case = stored_materials(result.case_text, key, result.name, part.mesh.dim)
        if isinstance(case.problem.velocity, Earlier):
            raise InputError(
                "the velocity came from another result, and this one is from a version of pcdg "
                "that did not store it. Solve again, or draw the flux of that result."
            )
        return Materials(restored(region_coefficients(case, part.mesh), result), result.regions)

    def error() -> Quantity:
        exact = exact_values(materials("exact"))
        return Quantity("$u_h - u$", "signed", lambda *at: jet(*at)[0] - exact(*at))

    def steepness(cells: Ints, x: Floats) -> Floats:
        return np.asarray(np.linalg.norm(jet(cells, x)[1:], axis=0))

    def flux() -> Sampler:
        return flux_vectors(materials("kappa"), jet)

    @cache
    def velocity() -> Sampler:
        if "velocity" not in result.flow_data:
            return velocity_vectors(materials("velocity"))
        columns = result.flow_data["velocity"]().T
        components = [polynomials._replace(coefficients=column.copy()) for column in columns]
        return lambda cells, x: np.array([jet(cells, x, of)[0] for of in components])

    # Results of earlier versions lack these entries.
    summary = result.summary
    whole = (summary["minimum"], summary["maximum"]) if "minimum" in summary else None
    names = _axis_names(summary.get("axisymmetric", False))

    u = Quantity("$u_h$", "linear", lambda *at: jet(*at)[0], is_polynomial=True, whole_range=whole)
    quantities: _Makers = {
        "u": lambda: u,
        "gradient": lambda: Quantity(r"$|\nabla u_h|$", "linear", steepness, is_polynomial=True),
        "exact": lambda: Quantity("$u$", "linear", exact_values(materials("exact"))),
        "error": error,
    }
    quantities = solid_quantities(result) if result.further else quantities
    quantities["degree"] = lambda: by_cell("degree", "steps", polynomials.degrees)
    mesh = flattened(part.mesh)
    box = part.box if mesh is part.mesh else common_box(team, mesh.points)
    for name, make in _mesh_quantities(mesh, part.n_own, ranks).items():
        quantities[f"field.{name}" if name in quantities else name] = make
    tables = stored_tables(result.case_text)
    if tables.get("region"):
        quantities["region"] = lambda: _regions(result.regions, result.case_text)
    if result.name and summary["regions"]:
        regions = ["none", *(region["name"] for region in summary["regions"])]
        quantities["region"] = partial(by_cell, "region", "names", result.regions, regions)
    if result.estimates is not None:
        estimate = partial(by_cell, "estimated error", "wide", result.estimates)
        _add(quantities, {"estimate": estimate})
    if result.further:
        return Subject(
            team, mesh, part.n_own, box, quantities, names, part, None, summary, solid=result
        )
    _add(quantities, flux_quantities(part.mesh.dim, flux))
    _add(quantities, kappa_quantities(part.mesh.dim, partial(materials, "kappa")))
    made = Subject(team, mesh, part.n_own, box, quantities, names, part, flux, summary)
    if not any(
        "velocity" in t for t in (own_table(tables, result.name), *tables.get("region", []))
    ):
        return made
    _add(quantities, velocity_quantities(part.mesh.dim, velocity))
    return replace(made, velocity=velocity)


def chosen(result: Result, show: str) -> tuple[Result, str]:
    """The result of the equation that a quantity such as "c" or "c.flux" is of, and the rest."""
    if not result.equations:
        return result, show
    first, dot, rest = str(show).partition(".")
    if first.casefold() in (name.casefold() for name in result.equations):
        return result.of(first), rest if dot else "u"
    names, solids = list(result.equations), [own.name for own in result.members if own.further]
    if len(solids) == 1 and first.lower() in ("displacement", "von_mises", "stress"):
        return result.of(solids[0]), show
    if first.lower() in _OF_ONE_EQUATION and len(names) > 1 and show not in result.part.mesh.fields:
        options = listed([f"{name}.{show}" for name in names])
        raise InputError(f'cannot show "{show}": say of which equation, as {options}.')
    if first.lower() not in (
        "u",
        "convergence",
        "degree",
        "mesh",
        "size",
        "rank",
        "tag",
        "boundary",
        "field",
        *_OF_ONE_EQUATION,
    ) and show.casefold() not in map(str.casefold, result.part.mesh.fields):
        raise InputError(f'cannot show "{show}": the equations are {listed(names, "and")}.')
    return result.of(names[0]), show


def _of_equation(quantity: Quantity, name: str | None) -> Quantity:
    """With the equation's name for u in its label."""
    if name is None:
        return quantity
    text = name.replace("_", r"\_")
    label = re.sub(r"\bu(_h)?\b(?=.*\$)", lambda _: rf"\mathrm{{{text}}}", quantity.label)
    if quantity.label == "$u_h - u$":
        label = f"the error of {name}"
    return quantity._replace(label=name if quantity.label == "$u_h$" else label)


def _axis_names(is_axisymmetric: bool) -> Sequence[str]:
    return ("x (radius)", "y (along the axis)") if is_axisymmetric else "xyz"


def _add(quantities: _Makers, more: _Makers) -> None:
    """A field that is called kappa or flux keeps its name, as scripts rely on it."""
    taken = {name.casefold() for name in quantities}
    quantities |= {f"case.{name}" if name in taken else name: more[name] for name in more}


def _mesh_quantities(mesh: Mesh, n: int, ranks: Ints | None) -> _Makers:
    def field(name: str) -> Quantity:
        rows, label = mesh.fields[name], name.replace("$", r"\$")
        if rows.shape[1] == 1:
            return by_cell(label, "wide", rows[:, 0])
        return by_cell(f"|{label}|", "wide", np.linalg.norm(rows, axis=1))

    quantities: _Makers = {
        "mesh": lambda: by_cell("", "mesh", np.zeros(n)),
        "region": lambda: _tags(mesh),
        "tag": lambda: _tags(mesh),
        "boundary": lambda: _facet_tags(mesh),
        "size": lambda: by_cell("cell diameter", "wide", cell_diameters(mesh, n)),
    }
    if ranks is not None:
        quantities["rank"] = partial(by_cell, "rank", "names", ranks)
    for name in mesh.fields:
        quantities[f"field.{name}" if name in quantities else name] = partial(field, name)
    return quantities


def _numbered(case: Case) -> Ints:
    """The number that each region has in the case file, after a zero for none."""
    return np.array([0, *(int(region.selector.label.split()[1]) for region in case.regions)])


def _tags(mesh: Mesh) -> Quantity:
    return by_cell("tag", "names", *_first_tags(mesh.cell_tags, mesh.n_cells))


def _facet_tags(mesh: Mesh) -> Quantity:
    if not mesh.facet_tags:
        raise InputError(
            "the mesh has no tagged facets to show. A [[boundary]] can still select by `where`, "
            "or by the sides xmin, xmax, ymin, ..."
        )
    values, names = _first_tags(mesh.facet_tags, mesh.n_facets)
    return by_cell("facet tag", "mesh", np.zeros(mesh.n_cells), names)._replace(facets=values)


def _first_tags(tags: Sequence[Tag], n_items: int) -> tuple[Ints, list[str]]:
    """Each item's first tag, from 1, or 0 for none; and the names of these numbers."""
    values = np.zeros(n_items, dtype=np.int64)
    for k in reversed(range(len(tags))):
        values[tags[k].members] = k + 1
    return values, ["none", *(str(tag.number) if tag.name is None else tag.name for tag in tags)]


def _regions(regions: Ints, case_text: str) -> Quantity:
    names = ["none"]
    for k, table in enumerate(stored_tables(case_text).get("region", []), 1):
        choice = table.get("on", table.get("where", ""))
        choice = choice["field"] if isinstance(choice, dict) else choice
        text = ", ".join(map(str, choice)) if isinstance(choice, list) else choice
        names.append(str(table.get("name", f"{k}: {text}")))
    return by_cell("region", "names", regions, names)
