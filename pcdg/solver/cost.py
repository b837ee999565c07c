"""Whether the direct solver would fit in memory, and whether it would be the faster.

Costs are modelled and not timed, so that a case always takes the same path. Their unit is what one
iteration of multigrid spends on one entry of the matrix.
"""

from functools import cached_property

import numpy as np

from pcdg.assembly.matrix import BlockMatrix, Layout
from pcdg.parallel.memory import available_bytes
from pcdg.solver.direct import MUMPS_OPTIONS, has_mumps
from pcdg.solver.petsc.objects import Objects
from pcdg.solver.supernodal.analysis import analyse

_PER_BLOCK = 80  # an iteration's cache misses, since on hard problems the smoother jumps about
_PER_FACTORISED_ENTRY = 45  # of the matrix: MUMPS orders it, copies it, and stores its fill
_PER_OPERATION = 1 / 90  # dense products run at the speed of the processor, and not of memory
_ANALYSIS = 5  # iterations; a smaller saving would not pay for finding out
_SPEED_UP = 0.6  # MUMPS's, as a power of the number of ranks; that of an iteration is 1
_USABLE_MEMORY = 0.8  # of what is free, since the ranks' parts of the factors are uneven
_BYTES_PER_ENTRY = 16  # with the fronts, and MUMPS's room for pivoting
_BYTES_PER_COPIED_ENTRY = 12  # of a lean matrix, which MUMPS gets as AIJ
# SuperLU has no analysis. Up to these numbers of unknowns, by dimension, it takes about a minute.
_SMALL_FOR_SUPERLU = {2: 300_000, 3: 40_000}
_PER_SUPERLU_OPERATION = 1 / 7  # of Cholesky's: it makes both factors, and mostly without BLAS 3

# Up to so many entries, SuperLU is ready as soon as multigrid, and each solve is faster.
_SMALL = 60_000

# The supernodal factors' costs, as fitted to triangles, tetrahedra and Voronoi cells of degree 1
# to 4. A matrix that is not symmetric doubles most of them, and those of multigrid too.
_PER_SWEPT_ENTRY, _PER_PANEL_ENTRY, _PER_PANEL_OPERATION = 0.8, 12, 1 / 25
_MULTIGRID_SET_UP, _MULTIGRID_SOLVE = 12, 4  # in iterations; a solve in time has a good start
_MOST_PANEL_ENTRIES = 2**27  # a gigabyte: more memory than that is not spent unasked
_LEAST_FILL = 4  # the factor of a matrix that is near that limit has so many times its entries
_PANELS_MEMORY = 0.5  # of what is free, which leaves room for the results


class DirectCost:
    """All is collective."""

    def __init__(self, matrix: BlockMatrix, dim: int, symmetric: bool) -> None:
        self._triangles = 1 if symmetric else 2
        self._matrix, self._dim, self._team = matrix, dim, matrix.halo.team
        sizes = [matrix.n_entries, len(matrix.neighbours), matrix.n_rows]
        self._entries, self._blocks, self._rows = self._team.sum(sizes).tolist()
        self._iteration: float = self._entries + _PER_BLOCK * self._blocks

    @property
    def is_small(self) -> bool:
        """Whether the factors cost less than the fixed costs of any other method."""
        return bool(self._entries <= _SMALL)

    def pays_off(self, solves: float) -> bool:
        """Whether supernodal factors fit, and cost less than multigrid for so many solves."""
        if self._team.size > 1 or self.is_small:
            return bool(self._team.size == 1)
        is_lean = self._matrix.layout is not Layout.AIJ
        if is_lean or _LEAST_FILL * self._triangles * self._entries > _MOST_PANEL_ENTRIES:
            return False
        analysis = analyse(self._matrix)
        room = min(_MOST_PANEL_ENTRIES, _PANELS_MEMORY * available_bytes() / 8)
        cost = _PER_PANEL_OPERATION * analysis.operations
        cost += (_PER_PANEL_ENTRY + _PER_SWEPT_ENTRY * solves) * analysis.entries
        budget = (_MULTIGRID_SET_UP + _MULTIGRID_SOLVE * solves) * self._iteration
        return cost < budget and self._triangles * analysis.entries < room

    @cached_property
    def fits(self) -> bool:
        """Whether there is room for the factors."""
        if not has_mumps():
            return bool(self._rows <= _SMALL_FOR_SUPERLU[self._dim])
        nodes = dict(self._team.all_gather((self._team.node(), available_bytes())))
        factor_entries, _ = self._analysis
        needed = _BYTES_PER_ENTRY * (factor_entries + self._entries)
        if self._matrix.layout is not Layout.AIJ:
            needed += _BYTES_PER_COPIED_ENTRY * self._entries
        return bool(needed < _USABLE_MEMORY * len(nodes) * min(nodes.values()))

    def is_below(self, iterations: float) -> bool:
        """Whether it fits, and costs less than so many more iterations."""
        budget = iterations * self._iteration / self._team.size ** (1 - _SPEED_UP)
        budget -= _PER_FACTORISED_ENTRY * self._triangles * self._entries
        if budget < _ANALYSIS * self._iteration:
            return False
        if not has_mumps():
            is_known = self._team.size == 1 and self._matrix.layout is Layout.AIJ and self.fits
            return is_known and _PER_SUPERLU_OPERATION * analyse(self._matrix).operations < budget
        _, operations = self._analysis
        return _PER_OPERATION * operations < budget and self.fits

    @cached_property
    def _analysis(self) -> tuple[float, float]:
        """The factors' entries and operations, by MUMPS on one unknown for each cell."""
        pattern = self._matrix.resized(1)
        pattern.blocks.values[pattern.blocks.starts[pattern.own_blocks]] = 1.0
        with Objects(self._team) as objects:
            # PETSc cannot stop after the analysis, but with one megabyte MUMPS stops by itself.
            options = MUMPS_OPTIONS | {"mat_mumps_icntl_23": 1}
            objects.set_options({f"analysis_{name}": value for name, value in options.items()})
            ksp = objects.own(objects.petsc.KSP().create(self._team.comm))
            ksp.setOptionsPrefix("analysis_")
            ksp.setOperators(objects.matrix(pattern))
            ksp.setFromOptions()
            ksp.setUp()
            factors = objects.own(ksp.getPC().getFactorMatrix())
            entries, operations = factors.getMumpsInfog(20), factors.getMumpsRinfog(1)
        if entries <= 0:  # MUMPS gives large counts in negative millions, and 0 if it has failed
            entries = -1e6 * entries or np.inf
        size = (self._entries / self._blocks) ** 0.5
        return self._triangles * entries * size**2, self._triangles * operations * size**3
