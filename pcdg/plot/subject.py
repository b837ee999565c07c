"""What can be drawn of a mesh, a case or a result."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from pcdg.base.arrays import Floats, Ints
from pcdg.case.case import Case
from pcdg.errors import InputError
from pcdg.formula.function import Function
from pcdg.mesh.geometry import bounding_box, cell_diameters, cell_geometry
from pcdg.mesh.mesh import Mesh, Tag
from pcdg.parallel.team import Team
from pcdg.problem.regions import cell_degrees, cell_regions
from pcdg.solution.result import Result
from pcdg.space.polynomials import evaluate, point_rule

# Numbers on a linear scale, on one centred at zero, or on one that may span decades; whole numbers
# in order; whole numbers that are only names; and nothing but the cells.
Kind = Literal["linear", "signed", "wide", "steps", "names", "mesh"]

_NEEDS_RESULT = "it needs a result, from `pcdg run`"
_REMEDIES = {
    **dict.fromkeys(("u", "gradient", "exact", "error"), _NEEDS_RESULT),
    "degree": "it needs a case or a result",
    "rank": "it needs a mesh from `pcdg mesh --parts`, or a result with output.picture = true",
}


class Quantity(NamedTuple):
    """`values(cells, x)` is its value at the points x (dim, n), in these ascending cells."""

    label: str
    kind: Kind
    values: Callable[[Ints, Floats], Any]
    names: Sequence[str] = ()  # of the values 0, 1, ..., if they are not to be shown as numbers
    facets: Ints | None = None  # for each facet, one of these values to mark it with, or 0


@dataclass(frozen=True, eq=False)
class Subject:
    """One rank's cells, which are the first `n_own` of `mesh`, and what there is to show."""

    team: Team
    mesh: Mesh
    n_own: int
    box: Floats  # (dim, 2) of the whole mesh
    quantities: Mapping[str, Callable[[], Quantity]]

    def quantity(self, name: str) -> Quantity:
        """The quantity of this name, in any letter case."""
        for known in (name, *self.quantities):
            if known in self.quantities and known.casefold() == str(name).casefold():
                return self.quantities[known]()
        reason = _REMEDIES.get(str(name).lower(), "there is no such quantity")
        raise InputError(
            f'cannot show "{name}": {reason}. Choose from {", ".join(self.quantities)}.'
        )


def of_mesh(mesh: Mesh, case: Case | None = None, ranks: Ints | None = None) -> Subject:
    """A whole mesh, on this rank alone. A case gives it degrees and regions."""
    quantities = _mesh_quantities(mesh, mesh.n_cells, ranks)

    def of_case(case: Case, name: str) -> Quantity:
        centroids, n = cell_geometry(mesh).centroids, mesh.n_cells
        regions = cell_regions(case, mesh, centroids)
        if name == "region":
            return _regions(regions, case.text)
        return _by_cell(name, "steps", cell_degrees(case, regions, centroids, np.arange(n), n))

    if case is not None:
        quantities["degree"] = partial(of_case, case, "degree")
        if case.regions:
            quantities["region"] = partial(of_case, case, "region")
    box = bounding_box(mesh)
    return Subject(Team.alone(), mesh, mesh.n_cells, box, quantities)


def of_result(result: Result, ranks: Ints | None) -> Subject:
    """This rank's share of a result. `ranks` has the rank to show for each own cell."""
    part, polynomials = result.part, result.polynomials

    def jet(cells: Ints, x: Floats) -> Floats:
        distinct, counts = np.unique(cells, return_counts=True)
        return evaluate(polynomials, point_rule(polynomials.frames, distinct, counts, x))

    def error() -> Quantity:
        exact = _exact(result)
        return Quantity("$u_h - u$", "signed", lambda cells, x: jet(cells, x)[0] - exact(cells, x))

    quantities = {
        "u": lambda: Quantity("$u_h$", "linear", lambda cells, x: jet(cells, x)[0]),
        "gradient": lambda: Quantity(
            r"$|\nabla u_h|$", "linear", lambda cells, x: np.linalg.norm(jet(cells, x)[1:], axis=0)
        ),
        "exact": lambda: Quantity("$u$", "linear", _exact(result)),
        "error": error,
        "degree": lambda: _by_cell("degree", "steps", polynomials.degrees),
    }
    for name, make in _mesh_quantities(part.mesh, part.n_own, ranks).items():
        quantities.setdefault(name, make)
    if _stored_case(result.case_text).get("region"):
        quantities["region"] = lambda: _regions(result.regions, result.case_text)
    return Subject(result.team, part.mesh, part.n_own, part.box, quantities)


def _mesh_quantities(mesh: Mesh, n: int, ranks: Ints | None) -> dict[str, Callable[[], Quantity]]:
    def field(name: str) -> Quantity:
        rows, label = mesh.fields[name], name.replace("$", r"\$")
        if rows.shape[1] == 1:
            return _by_cell(label, "wide", rows[:, 0])
        return _by_cell(f"|{label}|", "wide", np.linalg.norm(rows, axis=1))

    quantities: dict[str, Callable[[], Quantity]] = {
        "mesh": lambda: _by_cell("", "mesh", np.zeros(n)),
        "region": lambda: _tags(mesh),
        "tag": lambda: _tags(mesh),
        "boundary": lambda: _facet_tags(mesh),
        "size": lambda: _by_cell("cell diameter", "wide", cell_diameters(mesh, n)),
    }
    if ranks is not None:
        quantities["rank"] = partial(_by_cell, "rank", "names", ranks)
    for name in mesh.fields:
        quantities[f"field.{name}" if name in quantities else name] = partial(field, name)
    return quantities


def _by_cell(label: str, kind: Kind, values: Any, names: Sequence[str] = ()) -> Quantity:
    return Quantity(label, kind, lambda cells, _: values[cells], names)


def _tags(mesh: Mesh) -> Quantity:
    return _by_cell("tag", "names", *_first_tags(mesh.cell_tags, mesh.n_cells))


def _facet_tags(mesh: Mesh) -> Quantity:
    if not mesh.facet_tags:
        raise InputError(
            "the mesh has no tagged facets to show. A [[boundary]] can still select by `where`, "
            "or by the sides xmin, xmax, ymin, ..."
        )
    values, names = _first_tags(mesh.facet_tags, mesh.n_facets)
    return _by_cell("facet tag", "mesh", np.zeros(mesh.n_cells), names)._replace(facets=values)


def _first_tags(tags: Sequence[Tag], n_items: int) -> tuple[Ints, list[str]]:
    """Each item's first tag, from 1, or 0 for none; and the names of these numbers."""
    values = np.zeros(n_items, dtype=np.int64)
    for k in reversed(range(len(tags))):
        values[tags[k].members] = k + 1
    return values, ["none", *(str(tag.number) if tag.name is None else tag.name for tag in tags)]


def _regions(regions: Ints, case_text: str) -> Quantity:
    names = ["none"]
    for k, table in enumerate(_stored_case(case_text).get("region", []), 1):
        choice = table.get("on", table.get("where", ""))
        names.append(f"{k}: {', '.join(map(str, choice)) if isinstance(choice, list) else choice}")
    return _by_cell("region", "names", regions, names)


def _stored_case(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the case stored in the result is damaged: {error}") from None


def _exact(result: Result) -> Callable[[Ints, Floats], Floats]:
    """The exact solution, which is NaN in regions that have none."""
    if result.coefficients is not None:
        functions = [coefficients.exact for coefficients in result.coefficients]
    else:
        case = _stored_case(result.case_text)
        common = case.get("problem", {}).get("exact")
        given = [common, *(table.get("exact", common) for table in case.get("region", []))]
        try:
            functions = [None if text is None else Function.of(text) for text in given]
        except InputError:
            raise InputError(
                "the exact solution was a Python function, which a result file does not hold. "
                "Draw the error with Solution.plot in the script that solves."
            ) from None
    if all(function is None for function in functions):
        raise InputError(
            "the case has no exact solution to compare with. Give problem.exact and solve again."
        )

    def values(cells: Ints, x: Floats) -> Floats:
        exact, regions = np.full(len(cells), np.nan), result.regions[cells]
        for k, function in enumerate(functions):
            if function is not None:
                exact[regions == k] = function(x[:, regions == k])
        return exact

    return values
