"""CDG and BR2 for elasticity: which sides lift, which facets share a lifting, and chi.

The shear part and the volume part of the law are lifted apart, the second at one degree less. With
the whole stiffness in the place of kappa, a nearly incompressible solid would lock on polygons.
"""

import numpy as np
from scipy import sparse

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.table_types import Method
from pcdg.mesh.geometry import facet_area_vectors
from pcdg.physics.elasticity import tensors
from pcdg.physics.elasticity.local import Form, Law
from pcdg.physics.elasticity.solids import Solids
from pcdg.physics.elasticity.supports import Supports
from pcdg.physics.liftings.joining import Groups, join_facets
from pcdg.physics.liftings.switch import lifting_sides

_FACETS_AT_ONCE = 2**16
_RUBBER = 50.0  # lambda over 2 mu, at a Poisson's ratio of 0.495: below it, bent groups hardly lock


def make_form(
    method: Method, solids: Solids, supports: Supports, law: Law, earlier: Form | None = None
) -> Form:
    """An earlier form gives the sides that lift and the wide cells, and so the matrix's blocks.

    Collective."""
    space, part, dim = solids.space, solids.space.part, solids.dim
    interior, units = part.facet_cells[:, 1] >= 0, strain_units(dim)
    both = np.column_stack([interior | (supports.held != 0), interior])
    normals, kinds = facet_area_vectors(part.mesh), supports.kinds.copy()
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    # A rotation jumps by another amount across each periodic side.
    kinds[part.seams[:, 0]] = 1 + part.seams[:, 2]
    groups = join_facets(part, both[:, 0], normals, kinds)
    if earlier is not None:
        average = earlier.average
    elif method.name == "cdg":
        sides = lifting_sides(method, space, gradient_weights(law, dim), groups.normals)
        average = 1.0 * (both & (sides[:, None] == [0, 1]))
    else:
        average = both * np.where(interior, 0.5, 1.0)[:, None]
    leaders = _leaders(groups, part.facet_numbers)
    lifts = (average > 0) & (leaders == np.arange(len(leaders)))[:, None]
    lifts &= part.facet_cells < part.n_own
    bent = part.facet_cells[lifts & (interior & ~groups.flat)[:, None]]
    is_wide = _would_lock(law, bent) if earlier is None else earlier.is_wide
    chi = _chi(method, solids, law, groups, lifts)
    chi[is_wide, 1] = 0.0
    couples = units.any(axis=2)
    couples[tensors.ACROSS, 0] |= space.is_axisymmetric
    return Form(
        basis=space.basis,
        facets=space.facets,
        law=law,
        units=units,
        couples=couples,
        is_axisymmetric=space.is_axisymmetric,
        average=average,
        leaders=leaders,
        chi=chi,
        is_wide=is_wide,
        held=np.where(interior, 2**dim - 1, supports.held),
    )


def strain_units(dim: int) -> Floats:
    """See `Form.units`."""
    return np.ascontiguousarray(tensors.unit_tensors(dim)[:, :dim, :dim])


def gradient_weights(law: Law, dim: int) -> Floats:
    """(own cells, dim, dim): what stands for kappa, from the shear part of the law."""
    units, size = strain_units(dim), law.tensors.shape[1]
    table = np.einsum("sca,tcb->stab", units, units).reshape(size * size, dim * dim) / dim
    return np.asarray(law.tensors.reshape(-1, size * size) @ table).reshape(-1, dim, dim)


def _would_lock(law: Law, with_bent_groups: Ints) -> Bools:
    """The own cells that are nearly incompressible, and lift a group of facets that is not flat.

    A large lambda makes each lifting a set of constraints. On bent groups, as between agglomerates,
    they are about as many as the unknowns. A wide cell has only those of its own change of volume.
    """
    shear = np.einsum("css->c", law.tensors) / law.tensors.shape[1]
    return np.asarray(
        np.isin(np.arange(len(shear)), with_bent_groups) & (law.lame > _RUBBER * shear)
    )


def _leaders(groups: Groups, numbers: Ints) -> Ints:
    """For each facet, the one of the lowest number in its group, on which two ranks agree."""
    order = np.argsort(numbers, kind="stable")
    firsts, places = np.unique(groups.firsts[order], return_index=True)
    return np.asarray(order[places][np.searchsorted(firsts, groups.firsts)])


def _chi(method: Method, solids: Solids, law: Law, groups: Groups, lifts: Bools) -> Floats:
    """(own cells, 2): nu / gamma for both parts, where |sum_F L_F|^2 <= nu sum_F |L_F|^2.

    The number of the cell's liftings always does. For the shear part the best nu is at most the
    largest eigenvalue of the sum of the projectors onto their ranges.
    """
    part = solids.space.part
    if not isinstance(method.chi, str):
        return np.full((part.n_own, 2), method.chi)
    facets, cells = np.nonzero(lifts)[0], part.facet_cells[lifts]
    nu = np.bincount(cells, minlength=part.n_own).astype(float)[:, None].repeat(2, axis=1)
    is_sharp = (nu[:, 0] > 1) & (method.chi != "count")
    for group in solids.groups:
        is_sharp[group.cells] &= not solids.varies(group.solid)
    # On a flat facet a lifting has the form sym(a n'). On any other its projector is at most I.
    is_flat = groups.flat[facets] & is_sharp[cells]
    warped = np.bincount(cells[~is_flat], minlength=part.n_own)
    sums = _projector_sums(law, cells[is_flat], groups.normals[facets[is_flat]])[is_sharp]
    roots = np.linalg.cholesky(law.tensors[is_sharp])
    nu[is_sharp, 0] = (
        warped[is_sharp] + np.linalg.eigvalsh(roots.swapaxes(1, 2) @ sums @ roots)[:, -1]
    )
    return np.asarray(nu / method.gamma)


def _projector_sums(law: Law, cells: Ints, normals: Floats) -> Floats:
    """For each own cell, the sum of N (N' A N)^-1 N', where N a = sym(a n') and A is its tensor."""
    (n_own, size, _), dim = law.tensors.shape, normals.shape[1]
    sums, units = np.zeros((n_own, size * size)), strain_units(dim).reshape(-1, dim)
    for start in range(0, len(cells), _FACETS_AT_ONCE):
        run = slice(start, start + _FACETS_AT_ONCE)
        ranges = (normals[run] @ units.T).reshape(-1, size, dim)
        turned, count = ranges.swapaxes(1, 2), len(ranges)
        projectors = ranges @ np.linalg.solve(turned @ law.tensors[cells[run]] @ ranges, turned)
        holders, rows = np.unique(cells[run], return_inverse=True)
        adding = sparse.csr_matrix((np.ones(count), (rows, np.arange(count))))
        sums[holders] += adding @ projectors.reshape(count, -1)
    return sums.reshape(n_own, size, size)
