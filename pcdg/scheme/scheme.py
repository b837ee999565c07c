"""The six schemes: which sides lift, with what weights, and with which chi or penalty."""

import numpy as np

from pcdg.base.arrays import Bools, Floats, Ints
from pcdg.case.case import Method
from pcdg.mesh.geometry import cell_diameters, facet_area_vectors
from pcdg.problem.problem import Problem
from pcdg.scheme import overlap
from pcdg.scheme.lifting_norms import lifting_ratios, trace_constants
from pcdg.scheme.switch import lifting_sides
from pcdg.scheme.weights import Scheme

_LDG_PENALTY = 10.0


def make_scheme(method: Method, problem: Problem) -> Scheme:
    """The weights of a method. Collective."""
    mesh = problem.space.part.mesh
    normals = facet_area_vectors(mesh)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    sides = lifting_sides(method, problem, normals)
    interior = mesh.facet_cells[:, 1] >= 0
    both = np.column_stack([interior | (problem.dirichlet.starts >= 0), interior])
    one_sided = (both & (sides[:, None] == [0, 1])).astype(float)
    halves = both * np.where(interior, 0.5, 1.0)[:, None]
    none = np.zeros_like(halves)
    chi: Floats | float

    if method.name in ("ldgw", "ldgf"):
        eta = _penalty(problem, _LDG_PENALTY if method.penalty is None else method.penalty)
        return Scheme(one_sided if method.name == "ldgw" else halves, none, one_sided * eta, True)
    if method.name == "ipdg" and method.penalty is not None:
        return Scheme(halves, none, one_sided * _penalty(problem, method.penalty), False)
    if method.name == "ipdg":
        needed = halves**2 * _nu(method, problem, both, normals) / method.gamma
        return Scheme(halves, none, needed * trace_constants(problem, sides, both), False)

    average = one_sided if method.name == "cdg" else halves
    lifting = halves if method.name == "br2" else one_sided
    if not isinstance(method.chi, str):
        chi = method.chi
    elif method.name == "cdg2":
        chi = _cdg2_bound(problem, _nu(method, problem, both, normals) * halves**2, sides)
        chi /= method.gamma
    else:
        chi = _nu(method, problem, lifting > 0, normals).max(axis=1, keepdims=True) / method.gamma
    return Scheme(average, chi * lifting**2, none, False)


def unproven_choice(method: Method) -> str | None:
    """The user's number that may leave the matrix indefinite, if there is one, and the remedy."""
    if method.name == "ipdg" and method.penalty is not None:
        return f"method.penalty = {method.penalty:g} is too small; raise it, or leave it out"
    if method.name in ("cdg", "br2", "cdg2") and not isinstance(method.chi, str):
        return f'method.chi = {method.chi:g} is too small; raise it, or use "count" or "sharp"'
    return None


def _nu(method: Method, problem: Problem, lifts: Bools, normals: Floats) -> Floats:
    """(facets, 2): nu of the cell on each side that lifts, and zero on the others."""
    if method.chi == "sharp":
        own = overlap.sharp(problem, lifts, normals)
    else:
        own = overlap.count(problem, lifts)
    return np.where(lifts, problem.space.halo.extend(own)[problem.space.facets.cells], 0.0)


def _cdg2_bound(problem: Problem, needed: Floats, sides: Ints) -> Floats:
    """(facets, 1): the lifting into K_F also has to control the one into the other side."""
    facets = np.arange(len(sides))
    bound = needed[facets, sides] + lifting_ratios(problem, sides) * needed[facets, 1 - sides]
    result: Floats = bound[:, None]
    return result


def _penalty(problem: Problem, factor: float) -> Floats:
    """(facets, 1): the factor times the larger |kappa| p^2 / diameter of the facet's cells."""
    space, part = problem.space, problem.space.part
    size = np.linalg.eigvalsh(problem.kappa.mean)[:, -1] * problem.kappa.high
    own = size * space.basis.degrees[: part.n_own] ** 2 / cell_diameters(part.mesh, part.n_own)
    cells = part.mesh.facet_cells
    result: Floats = factor * (space.halo.extend(own)[cells] * (cells >= 0)).max(axis=1)[:, None]
    return result
