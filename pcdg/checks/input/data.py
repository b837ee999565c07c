"""Checks of the scalar equation's data, as they are at the start. All is collective."""

import numpy as np

from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case
from pcdg.case.table_types import Boundary, Interface
from pcdg.checks.input.corners import note_corner_contacts
from pcdg.checks.input.flow import check_flow
from pcdg.checks.input.jumps_in_space import note_jumps_in_space
from pcdg.errors import InputError
from pcdg.physics.scalar.data.boundary_laws import check_limits
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.physics.scalar.floating import describe_piece

# As fractions of the flow. Quadrature, or a polygon in place of a circle, leave about so much.
_MOST_EXCESS, _EXCESS_WORTH_A_NOTE = 1e-3, 1e-4


def check_data(case: Case, equation: ScalarEquation) -> None:
    """Refuse or note what would make the result wrong."""
    space, form = equation.space, equation.diffusion.first
    patches = equation.conditions.patches(case.start_time)
    with space.team.together():
        for patch in patches:
            check_limits(patch.law, patch.rule, None)
    middle = sum(equation.initial.bounds()) / 2 if case.is_nonlinear else 0.0
    note_jumps_in_space(
        space, form.materials.coefficients, equation.domain.regions, form.kappa, middle
    )
    note_corner_contacts(space, form.kappa.mean, case.method.switch is None)
    _check_without_diffusion(case, equation)
    _check_exact(equation)
    _check_floating(case, equation)
    check_flow(case, equation, case.start_time)


def _check_without_diffusion(case: Case, equation: ScalarEquation) -> None:
    """Where u neither diffuses nor is carried, it does not feel a fixed value or a contact."""
    if any(term.is_present for term in (equation.diffusion, equation.transport, equation.carrier)):
        return
    entries: list[Boundary | Interface] = [*case.boundaries, *case.interfaces]
    for entry in entries:
        if entry.kind in ("dirichlet", "resistance"):
            raise InputError(
                f"{entry.selector.label} can have no effect, since kappa is 0 and there is no "
                "velocity. Leave this equation out of it"
            )


def _check_floating(case: Case, equation: ScalarEquation) -> None:
    """Where nothing fixes u, what flows in must flow out. A uniform source mends a small excess."""
    space, (totals, fractions) = equation.space, equation.excess
    if equation.floating.any() and space.n_pieces > 1:
        _note_loose_pieces(case, equation)
    worst = int(fractions.argmax())
    if fractions[worst] > _EXCESS_WORTH_A_NOTE:
        fault = (
            f"{describe_piece(space, worst)} has no Dirichlet or Robin boundary and no reaction "
            f"term, so what flows in must flow out; but its sources and inflows add up to "
            f"{totals[worst]:.6g}, an imbalance of {min(fractions[worst], 1):.2%} of the flow"
        )
        if fractions[worst] > _MOST_EXCESS:
            remedy = "Balance them, or add a [[boundary]] with dirichlet or robin"
            raise InputError(f"{fault}. {remedy}")
        note("%s. A uniform source makes up for that", fault)


def _note_loose_pieces(case: Case, equation: ScalarEquation) -> None:
    """Tell pieces that inactive cells have cut off from those that the mesh came in."""
    space, floating = equation.space, equation.floating.copy()
    volumes, before = space.piece_sums(space.volumes), space.team.broadcast(case.survey.n_pieces)
    is_cut_off = before is not None and before < space.n_pieces
    if is_cut_off and floating.all():
        floating[volumes.argmax()] = False  # the body itself, as in a periodic cell
    remedy = "If the pieces should be joined, " + (
        "give mesh.merge a wider gap to close" if case.mesh.merge else "set mesh.merge"
    )
    if is_cut_off:
        also = f". The mesh came in {before} pieces, though. {remedy}" * (before != 1)
        remedy = (
            "Cells with active = false cut such pieces off, like closed pores. They exchange "
            "nothing with the rest, but count in integrals, means and extremes: make them inactive "
            f"too, or use smaller cells if a narrow passage is lost{also}"
        )
    note(
        "%s has no Dirichlet or Robin boundary and no reaction term%s. That is %s of the volume, "
        "and u has the mean zero there. %s",
        describe_piece(space, int(floating.argmax())),
        f", like {floating.sum() - 1:,} more" if floating.sum() > 1 else "",
        percent(volumes @ floating / volumes.sum()),
        remedy,
    )


def _check_exact(equation: ScalarEquation) -> None:
    """An exact solution that gives NaN is better found now."""
    space, lowest, has_some = equation.space, np.ones_like(equation.domain.regions), False
    with space.team.together():
        for coefficients, cells in equation.materials.chunks(lowest):
            if coefficients.exact is not None:
                has_some = True
                coefficients.exact_at(space.rule(cells, lowest))
    if space.team.any(has_some) and not equation.has_exact:
        note("no errors are reported, since only some regions have an exact solution")
