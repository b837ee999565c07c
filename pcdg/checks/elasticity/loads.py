"""Whether the loads on a free body balance, and each key takes effect. All is collective."""

import numpy as np

from pcdg.base.arrays import Floats, describe_point
from pcdg.base.notes import note
from pcdg.base.spelling import percent
from pcdg.case.case import Case
from pcdg.case.table_types import MeshField
from pcdg.checks.elasticity.corners import note_faceted_rollers
from pcdg.checks.input.jumps_in_space import note_jump
from pcdg.errors import InputError
from pcdg.formula.formula import Formula
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.physics.elasticity.solids import Solids
from pcdg.physics.scalar.data.kappa import KappaBounds
from pcdg.physics.scalar.floating import describe_piece

# Of all the loads. Quadrature and a polygon's area leave less than the first; more is a slip.
_MOST_EXCESS, _EXCESS_WORTH_A_NOTE = 1e-3, 1e-6
_AT_A_JUMP = (
    "the body may be far too stiff. Give each material a [[region]], and set mesh.fit = true or "
    "use a mesh that follows them"
)


def check_loads(case: Case, equation: ElasticEquation) -> None:
    """Refuse or note what would make the result wrong."""
    check_balance(equation, case.start_time)
    _note_loose_pieces(case, equation)
    note_faceted_rollers(equation)
    _note_jumps(equation.solids, case.start_time)
    solids = [group.solid for group in equation.solids.groups]
    if any(s.expansion for s in solids) and all(s.temperature is None for s in solids):
        note("`expansion` has no effect without a `temperature`, which is the rise that it acts on")
    has_density = any(s.density is not None for s in solids)
    if has_density and case.modes is None and all(s.force is None for s in solids):
        note(
            "`density` has no effect without [modes]. For the weight give `force`, which is the "
            "density times the acceleration"
        )
    can_turn = any(s.orientation and (s.stiffness or len(s.expansion or ()) > 1) for s in solids)
    if any(s.orientation is not None for s in solids) and not can_turn:
        note("`orientation` has no effect on an isotropic solid. Give a `stiffness`")
    fields = [v for s in solids for v in (s.young, s.poisson, *(s.expansion or ()))]
    for field in dict.fromkeys(
        v for v in fields if isinstance(v, MeshField) and case.mesh.agglomerate
    ):
        note(
            "%s is averaged over the agglomerates, so the stresses are those of a mixed material, "
            "which is too stiff. Give each material a [[region]], or leave mesh.agglomerate out",
            field.label,
        )


def check_balance(equation: ElasticEquation, time: float) -> None:
    """Where nothing holds a motion, the loads must do no work on it."""
    state, motions, space = equation.state(time), equation.motions, equation.solids.space
    loads = state.body_forces + state.tractions
    excess = motions.excess(loads)
    piece = int(excess.argmax())
    if excess[piece] <= _EXCESS_WORTH_A_NOTE:
        return
    radius = motions.volumes[piece] ** (1 / space.part.mesh.dim)
    motion = _describe(motions.driven(loads, piece), motions.centres[piece], radius)
    subject = "the body" if space.n_pieces == 1 else describe_piece(space, piece)
    fault = (
        f"{subject} is free to {motion}, and its loads do not balance: "
        f"{percent(min(excess[piece], 1.0))} of them drive that motion"
    )
    if excess[piece] > _MOST_EXCESS:
        raise InputError(
            f"{fault}. Balance them, or add a [[boundary]] with a displacement or a roller"
        )
    note("%s. A small body force makes up for that, as if it accelerated", fault)


def _note_jumps(solids: Solids, time: float) -> None:
    """A soft layer within a cell does not give way, just as a barrier to heat leaks."""
    moduli = [group.solid.young for group in solids.groups]
    formulas = [f for f in moduli if isinstance(f, Formula) and f.constant is None]
    formulas = [f for f in formulas if not f.unknowns]
    if not formulas:
        return
    n_own = solids.space.part.n_own
    bounds = KappaBounds(np.ones((n_own, 1, 1)), np.ones(n_own), np.ones(n_own))
    for group, young in zip(solids.groups, moduli, strict=True):
        if young is None:
            bounds.mean[group.cells] = np.max(group.solid.stiffness or 1.0)
            continue
        for rule in solids.rules(group):
            values, starts = solids.sample(young, rule, time), rule.offsets[:-1]
            least = np.minimum.reduceat(values, starts)
            bounds.mean[rule.cells, 0, 0] = least  # the bounds may be multiples of any value
            bounds.high[rule.cells] = np.maximum.reduceat(values, starts) / least
    for formula in dict.fromkeys(formulas):
        cells = np.concatenate([g.cells for g in solids.groups if g.solid.young == formula])
        note_jump(solids.space, formula.at(time), 0, cells, bounds, _AT_A_JUMP)


def _note_loose_pieces(case: Case, equation: ElasticEquation) -> None:
    """Pieces that ought to be joined would each expand or bend by themselves."""
    space, motions = equation.solids.space, equation.motions
    is_loose = (
        space.piece_sums(
            np.ones(np.count_nonzero(equation.supports.held)),
            space.facets.cells[equation.supports.held != 0, 0],
        )
        == 0
    )
    if is_loose.all():
        is_loose[motions.volumes.argmax()] = False  # the body itself
    if is_loose.any():
        note(
            "%s has no support%s. It carries nothing from the rest, and its mean displacement is "
            "zero. If the pieces should be joined, %s",
            describe_piece(space, int(is_loose.argmax())),
            f", like {is_loose.sum() - 1:,} more" if is_loose.sum() > 1 else "",
            "give mesh.merge a wider gap to close" if case.mesh.merge else "set mesh.merge",
        )


def _describe(jet: Floats, centre: Floats, radius: float) -> str:
    """A rigid motion in words, from its value at the centre and its gradient."""
    dim = len(centre)
    gradient, shift = np.pad(jet[1:], (0, 3 - dim)), np.pad(jet[0], (0, 3 - dim))
    spin = gradient[[1, 2, 0], [2, 0, 1]]
    if np.linalg.norm(shift) > 2 * radius * np.linalg.norm(spin):
        return f"move along {_direction(shift[:dim])}"
    pivot = centre + (np.cross(spin, shift) / (spin @ spin))[:dim]
    place = describe_point(np.where(np.abs(pivot) > 1e-6 * radius, pivot, 0.0))
    return (
        f"turn about {place}"
        if dim == 2
        else f"turn about the axis along {_direction(spin)} through {place}"
    )


def _direction(vector: Floats) -> str:
    unit = np.round(vector / np.linalg.norm(vector), 2) + 0.0
    return (
        "xyz"[int(np.abs(unit).argmax())] if np.count_nonzero(unit) == 1 else describe_point(unit)
    )
