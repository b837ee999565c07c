"""[modes]: its keys, what it cannot go with, and the case with all data zero."""

from dataclasses import replace
from typing import Any, TypeVar

from pcdg.base.notes import note
from pcdg.base.spelling import listed
from pcdg.case.case import Case
from pcdg.case.document import Document, convert
from pcdg.case.entry import Entry
from pcdg.case.table_types import Boundary, Interface, Material, Modes
from pcdg.errors import InputError
from pcdg.formula.expression import U
from pcdg.formula.formula import Formula

T = TypeVar("T")

_MOST_MODES = 500  # the work grows with the square of their number
_ZERO = Formula.of(0.0)
_DATA, _SOLID_DATA = ("source", "initial", "gravity"), ("force", "temperature", "expansion")


def modes_table(document: Document) -> Modes | None:
    """The table, if the case has it."""
    table = document.tables["modes"]
    if not table and "modes" not in document.named:
        return None
    return Modes(**convert(table, count=lambda e: e.integer(1, _MOST_MODES), near=Entry.number))


def without_data(case: Case) -> Case:
    """A case with [modes] as its eigenproblem: with zero for every source and boundary value."""
    if case.modes is None:
        return case
    with case.named_in_errors():
        _check(case)
    dropped: list[str] = []

    def drop(value: Any, label: str, nothing: T) -> T:
        is_zero = isinstance(value, Formula) and value.constant == 0
        if value is not None and not is_zero:
            dropped.append(label)
        return nothing

    def without(owner: object, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: drop(getattr(owner, key), f"`{key}`", None) for key in keys}

    def material(own: Material) -> Material:
        if own.solid is not None:
            return replace(own, solid=own.solid._replace(**without(own.solid, _SOLID_DATA)))
        return replace(own, **without(own, _DATA))

    def boundary(entry: Boundary) -> Boundary:
        label = f"the value of {entry.selector.label}"
        vector = tuple(each and drop(each, label, _ZERO) for each in entry.vector)
        return replace(entry, value=drop(entry.value, label, _ZERO), vector=vector, is_total=False)

    def interface(entry: Interface) -> Interface:
        if entry.kind not in ("dirichlet", "source"):
            return entry
        return replace(
            entry,
            value=drop(entry.value, f"the value of {entry.selector.label}", _ZERO),
            is_total=False,
        )

    solid = case.elasticity
    homogeneous = replace(
        case,
        problem=material(case.problem),
        regions=tuple(
            replace(r, material=material(r.material), power=drop(r.power, "`power`", None))
            for r in case.regions
        ),
        boundaries=tuple(map(boundary, case.boundaries)),
        interfaces=tuple(map(interface, case.interfaces)),
        sources=drop(case.sources or None, "[[source]]", ()),
        gradient=drop(any(case.gradient) or None, "`gradient`", ()),
        elasticity=solid and replace(solid, strain=drop(solid.strain or None, "`strain`", ())),
        # A mode's largest stress has no scale, and at a corner no limit.
        output=replace(case.output, von_mises=False),
        bounds=drop(case.bounds, "`bounds`", None),
    )
    if dropped:
        note(
            "[modes] takes all data as zero, and so ignores %s",
            listed(dict.fromkeys(dropped), "and"),
        )
    return homogeneous


def _check(case: Case) -> None:
    """Refuse what is no linear and symmetric eigenproblem."""
    if case.time is not None:
        raise InputError(
            "[modes] cannot go with [time], since modes do not depend on it. Leave one out."
        )
    if case.equations:
        raise InputError(
            "[modes] is for one equation, but the case has [equation.NAME]. Give it as [problem]."
        )
    if any(material.exact for material in case.materials) or (
        case.elasticity and case.elasticity.exact
    ):
        raise InputError(
            "[modes] cannot go with `exact`, since all data are zero. Leave it out, and give "
            "the boundary its conditions."
        )
    if any(material.velocity is not None for material in case.materials):
        raise InputError(
            "[modes] needs a symmetric problem, but the case has a velocity. Leave it out."
        )
    for entry in (entry for entry in case.interfaces if entry.ratio):
        raise InputError(
            f"[modes] needs a symmetric problem, but {entry.selector.label} has a `ratio`. "
            "Multiply each kappa and capacity by its solubility, and leave the ratio out."
        )
    for side in (entry for entry in case.boundaries if entry.radiation):
        raise InputError(
            f"[modes] needs a linear problem, but {side.selector.label} has radiation. Give its "
            "slope as the coefficient of `robin`."
        )
    if any(material.stored or material.latent_heat for material in case.materials):
        raise InputError(
            "[modes] needs a linear problem. Give `capacity` in place of `stored` or `latent_heat`."
        )
    for formula in (formula for formula in case.formulas if formula.uses(U)):
        raise InputError(
            f"[modes] needs a linear problem, but {formula.label} uses u. Write a source of -c*u "
            "as reaction = c."
        )
