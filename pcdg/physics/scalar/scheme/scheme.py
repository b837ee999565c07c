"""The six schemes: which sides lift, with what weights, and with which chi or penalty."""

import functools

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.table_types import Method
from pcdg.mesh.geometry import cell_diameters
from pcdg.physics.liftings.joining import Groups, join_facets
from pcdg.physics.scalar.scheme import stability
from pcdg.physics.scalar.scheme.lifting_norms import lifting_ratios, trace_constants
from pcdg.physics.scalar.scheme.local import DiffusionForm
from pcdg.physics.scalar.scheme.weights import Scheme

_LDG_PENALTY = 10.0


def facet_groups(method: Method, diffusion: DiffusionForm, normals: Floats) -> Groups:
    """The facets that share a lifting, given their unit normals. As a rule, each is alone."""
    part = diffusion.space.part
    if method.chi != "joined":
        return Groups(np.arange(len(normals)), normals, part.simplices.flat)
    interior = (part.facet_cells[:, 1] >= 0) & (diffusion.resistances.starts < 0)
    return join_facets(part, interior | (diffusion.dirichlet.starts >= 0), normals)


def make_scheme(method: Method, diffusion: DiffusionForm, sides: Ints, groups: Groups) -> Scheme:
    """The weights of a method, given the facets' `lifting_sides` and groups. Collective."""
    part = diffusion.space.part
    is_chosen, resists = sides[:, None] == [0, 1], diffusion.resistances.starts >= 0
    interior = (part.facet_cells[:, 1] >= 0) & ~resists
    both = np.column_stack([interior | (diffusion.dirichlet.starts >= 0), interior])
    one_sided = (both & is_chosen).astype(float)
    halves = both * np.where(interior, 0.5, 1.0)[:, None]
    none, contacts = np.zeros_like(halves), is_chosen & resists[:, None]
    average = one_sided if method.name in ("cdg", "ldgw") else halves

    @functools.cache
    def nu() -> Floats:
        """A contact takes its share of the cell's energy, as a facet that lifts does."""
        return _nu(method, diffusion, (average > 0) | contacts, groups)

    if method.name in ("ldgw", "ldgf"):
        eta = _penalty(diffusion, _LDG_PENALTY if method.penalty is None else method.penalty)
        scheme = Scheme(average, none, one_sided * eta, True)
    elif method.name == "ipdg" and method.penalty is not None:
        scheme = Scheme(average, none, one_sided * _penalty(diffusion, method.penalty), False)
    elif method.name == "ipdg":
        needed = halves**2 * nu() / method.gamma
        scheme = Scheme(average, none, needed * trace_constants(diffusion, sides, both), False)
    else:
        weights = (halves if method.name == "br2" else one_sided) ** 2
        if not isinstance(method.chi, str):
            chi = method.chi * weights
        elif method.name == "cdg2":
            chi = _cdg2_bound(diffusion, nu() * halves**2, sides, weights) / method.gamma
        else:
            chi = nu().max(axis=1, keepdims=True) / method.gamma * weights
        scheme = Scheme(average, chi, none, False)
        if method.chi == "joined":
            scheme = scheme._replace(joined=groups.places(part))
    if not diffusion.has_contacts:
        return scheme
    shares = _ldg_shares(diffusion, scheme, sides, contacts) if scheme.is_ldg else nu()
    penalties = shares * trace_constants(diffusion, sides, contacts) / method.gamma
    # The other rank must know which side sends, even for a facet that has no measure.
    return scheme._replace(contact=np.where(contacts & (penalties == 0), 1.0, penalties))


def unproven_choice(method: Method) -> str | None:
    """The user's number that may leave the matrix indefinite, if there is one, and the remedy."""
    if method.name == "ipdg" and method.penalty is not None:
        return f"method.penalty = {method.penalty:g} is too small; raise it, or leave it out"
    if method.name in ("cdg", "br2", "cdg2") and not isinstance(method.chi, str):
        return f'method.chi = {method.chi:g} is too small; raise it, or use "count" or "sharp"'
    return None


def _nu(method: Method, diffusion: DiffusionForm, lifts: Bools, groups: Groups) -> Floats:
    """(facets, 2): nu of the cell on each side that lifts, and zero on the others."""
    if method.chi in ("sharp", "joined"):
        is_first = groups.firsts == np.arange(len(lifts))
        own = stability.sharp(diffusion, lifts & is_first[:, None], groups.normals, groups.flat)
    else:
        own = stability.count(diffusion, lifts)
    return np.where(lifts, diffusion.space.halo.extend(own)[diffusion.space.facets.cells], 0.0)


def _ldg_shares(diffusion: DiffusionForm, scheme: Scheme, sides: Ints, contacts: Bools) -> Floats:
    """(facets, 2): what stands for nu at LDG's contacts.

    LDG bounds the gradient only through grad u - M u and the jumps: on a cell, its energy is at
    most 1 + sum 2 average^2 T / eta times theirs, with the facets' trace constants T.
    """
    part, cells = diffusion.space.part, diffusion.space.facets.cells
    counts = np.bincount(cells[contacts], minlength=part.mesh.n_cells)
    lifts = (scheme.average > 0) & (counts[cells] > 0)
    terms = 2 * scheme.average**2 * trace_constants(diffusion, sides, lifts)
    penalties = scheme.eta.sum(axis=1)[np.nonzero(lifts)[0]]
    losses = np.bincount(cells[lifts], terms[lifts] / penalties, part.mesh.n_cells)
    return np.asarray((counts * (1 + losses))[cells])


def _cdg2_bound(diffusion: DiffusionForm, needed: Floats, sides: Ints, one_sided: Floats) -> Floats:
    """(facets, 2): the lifting into K_F also has to control the one into the other side.

    Where it cannot, each side has its own.
    """
    facets, ratios = np.arange(len(sides)), lifting_ratios(diffusion, sides)
    is_blind = np.isinf(ratios)
    bound = needed[facets, sides] + np.where(is_blind, 0, ratios) * needed[facets, 1 - sides]
    return np.where(is_blind[:, None], needed, bound[:, None] * one_sided)


def _penalty(diffusion: DiffusionForm, factor: float) -> Floats:
    """(facets, 1): the factor times the larger |kappa| p^2 / diameter of the facet's cells."""
    space, part = diffusion.space, diffusion.space.part
    size = np.linalg.eigvalsh(diffusion.kappa.mean)[:, -1] * diffusion.kappa.high
    own = size * space.basis.degrees[: part.n_own] ** 2 / cell_diameters(part.mesh, part.n_own)
    if space.is_axisymmetric:
        own *= space.girths(part.boxes[:, 0, 1])
    cells = part.facet_cells
    result: Floats = factor * (space.halo.extend(own)[cells] * (cells >= 0)).max(axis=1)[:, None]
    return result
