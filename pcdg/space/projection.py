"""Polynomials that follow their cells through cuts and moves, and their projection on a space."""

import numpy as np

from pcdg.base.arrays import Floats, Ints, offsets_of, take_rows
from pcdg.kernels.jit import inner_kernel
from pcdg.parallel.migration import Move
from pcdg.space.basis import Basis, add_moments
from pcdg.space.facets import Frames
from pcdg.space.function import Function
from pcdg.space.monomials import dimension
from pcdg.space.polynomials import Components, Polynomials, evaluate
from pcdg.space.rules import cell_chunks, cell_rule
from pcdg.space.space import Space


def of_cells(polynomials: Polynomials, cells: Ints) -> Polynomials:
    """Those of some cells, which may be repeated: children get their parent's."""
    offsets, entries = take_rows(polynomials.offsets, cells)
    frames = Frames(*(array[cells] for array in polynomials.frames))
    return Polynomials(
        polynomials.degrees[cells], offsets, frames, polynomials.coefficients[entries]
    )


def moved(polynomials: Polynomials, move: Move) -> Polynomials:
    """Those of the cells that arrive. Collective."""
    degrees, frames = move.carry(polynomials.degrees), Frames(*map(move.carry, polynomials.frames))
    of_entries = Move(move.team, np.repeat(move.ranks, np.diff(polynomials.offsets)))
    offsets = offsets_of(dimension(degrees, frames.centres.shape[1]))
    return Polynomials(degrees, offsets, frames, of_entries.carry(polynomials.coefficients))


def project(space: Space, polynomials: Polynomials) -> Function:
    """From a polynomial for each own cell, of any frame and degree. Not collective."""
    # The value at the frame's centre is kept apart, so that a large constant costs no digits.
    offset = polynomials.coefficients[polynomials.offsets[:-1]]
    coefficients = polynomials.coefficients.copy()
    coefficients[polynomials.offsets[:-1]] = 0.0
    polynomials = polynomials._replace(coefficients=coefficients)
    correction = np.zeros(space.n_unknowns)
    simplices, own, n_own = space.part.simplices, space.basis.frames, space.part.n_own
    is_member = polynomials.degrees <= space.basis.degrees[:n_own]
    is_member &= (polynomials.frames.centres == own.centres[:n_own]).all(axis=1)
    is_member &= (polynomials.frames.axes == own.axes[:n_own]).all(axis=(1, 2))
    _substitute(
        correction, space.basis, np.flatnonzero(is_member), polynomials.offsets, coefficients
    )
    orders = (polynomials.degrees + space.basis.degrees[:n_own]) // 2 + 1
    for cells in cell_chunks(simplices, np.flatnonzero(~is_member), orders):
        values = evaluate(polynomials, cell_rule(simplices, polynomials.frames, cells, orders))[0]
        add_moments(correction, space.basis, cell_rule(simplices, own, cells, orders), values)
    return Function(space, offset, correction)


def project_components(space: Space, components: Components) -> Function:
    """As `project`, for a space with so many components."""
    parts = [project(space.with_components(1), each) for each in components]
    offset = np.column_stack([part.offset for part in parts]).ravel()
    return Function(space, offset, np.column_stack([part.correction for part in parts]).ravel())


@inner_kernel
def _substitute(out: Floats, basis: Basis, cells: Ints, offsets: Ints, given: Floats) -> None:
    """Solve C out = given on these cells: their unknowns, from coefficients of their monomials."""
    for cell in cells:
        first, n = basis.offsets[cell], basis.offsets[cell + 1] - basis.offsets[cell]
        count = offsets[cell + 1] - offsets[cell]
        for i in range(count - 1, -1, -1):
            row, rest = basis.matrix_offsets[cell] + i * n, given[offsets[cell] + i]
            for j in range(i + 1, count):
                rest -= basis.matrices[row + j] * out[first + j]
            out[first + i] = rest / basis.matrices[row + i]
