"""The linear solver for unknowns that each have their own units, as one near 1e24 and one near 300.

It divides each unknown by its size, and each equation by that times its typical diagonal entry.
Every solution shows whether those sizes were right, and if not, it is solved for again.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.solver.outcome import Outcome
from pcdg.solver.solver import LinearSolver
from pcdg.space.space import Space

_MOST_SPREAD = 1e3  # of the scaled unknowns' sizes: each then has all but three of the digits
# A diagonal entry's guess of an unknown may be so much too small, where diffusion sets the entry.
_TOO_SMALL = 1e7
_MOST_SOLVES = 4  # each finds the sizes to within the solver's tolerance of the largest


class ScaledSolver:
    """Serves as a `LinearSolver`. It changes the matrix. All is collective."""

    def __init__(
        self,
        matrix: BlockMatrix,
        space: Space,
        ranges: Callable[[], Floats],
        make: Callable[[BlockMatrix], LinearSolver],
    ) -> None:
        """`ranges` gives that of each component as far as it is known by then, or else zero."""
        self._matrix, self._space, self._ranges, self._make = matrix, space, ranges, make
        self._scalar, self._diagonal = space.with_components(1), matrix.diagonal()
        entries = np.abs(self._diagonal).reshape(-1, space.components)
        logs = np.log(entries, out=np.zeros_like(entries), where=entries > 0)
        sums, counts = space.team.sum([logs.sum(axis=0), (entries > 0).sum(axis=0)])
        self._typical = np.exp(sums / np.maximum(counts, 1))
        self._scope, self._seen = ExitStack(), np.zeros(space.components)
        self.scales = self.weights = np.ones(space.components)  # of the unknowns and the equations
        self._solver = self._scaled(np.where(ranges() > 0, ranges(), 1.0))
        self._is_guessed = not ranges().all()

    def __enter__(self) -> "ScaledSolver":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._scope.__exit__(*exception)

    @property
    def rtol(self) -> float:
        """As a `LinearSolver`'s."""
        return self._solver.rtol

    @property
    def is_exact(self) -> bool:
        """As a `LinearSolver`'s."""
        return self._solver.is_exact

    @property
    def is_proven(self) -> bool:
        """Never, since any solve may have to set it up again."""
        return False

    def diagonal(self) -> Floats:
        """That of the matrix as it was given."""
        return self._diagonal

    def multiply(self, unknowns: Floats) -> Floats:
        """The product with the matrix as it was given."""
        return _times(self._solver.multiply(_times(unknowns, 1 / self.scales)), 1 / self.weights)

    def solve(
        self, vector: Floats, start: Floats | None = None, rtol: float | None = None
    ) -> Outcome:
        """Solve, or raise a SolverError. Each component is right to the tolerance of its size."""
        before, count = self._seen, 0
        if self._is_guessed:
            self._is_guessed = False
            self._fit(self._guess(vector))
        for left in reversed(range(_MOST_SOLVES)):
            guess = None if start is None else _times(start, 1 / self.scales)
            outcome = self._solver.solve(_times(vector, self.weights), guess, rtol)
            unknowns, count = _times(outcome.unknowns, self.scales), count + outcome.iterations
            residuals = _times(outcome.residuals, 1 / self.weights)
            self._seen = np.maximum(before, self._sizes(unknowns))
            if not (left and self._fit(np.maximum(self._ranges(), self._seen))):
                break
        return replace(outcome, unknowns=unknowns, residuals=residuals, iterations=count)

    def _fit(self, sizes: Floats) -> bool:
        """Scale anew if these sizes differ much from the scales, and say so. Zero is not known."""
        ratios = (sizes / self.scales)[(sizes > 0) & np.isfinite(sizes)]
        if not len(ratios) or ratios.max() <= _MOST_SPREAD * ratios.min():
            return False
        is_known = (sizes > 0) & np.isfinite(sizes)
        self._solver = self._scaled(np.where(is_known, sizes, self.scales * ratios.max()))
        return True

    def _guess(self, vector: Floats) -> Floats:
        """The ranges; and for a component that has none, what Jacobi's method makes of it."""
        sizes, diagonal = self._ranges(), np.where(self._diagonal == 0, np.inf, self._diagonal)
        is_known, ones = sizes > 0, self._scalar.root_measures
        for _ in sizes:
            sizes = np.where(sizes > 0, sizes, self._sizes(vector / diagonal))
            known = np.zeros_like(vector)
            known[self._space.constants] = np.outer(ones, sizes).ravel()
            vector = self.multiply(known)
        # Unknowns of the same kind are the rule, so a guess that allows for that is taken so.
        return np.where(is_known | (_TOO_SMALL * sizes < sizes.max()), sizes, sizes.max())

    def _sizes(self, unknowns: Floats) -> Floats:
        columns = unknowns.reshape(-1, self._space.components).T
        return np.array([self._scalar.largest(column) for column in columns])

    def _scaled(self, sizes: Floats) -> LinearSolver:
        """A solver for the matrix with these scales, as powers of two so that they are exact."""
        self._scope.close()
        scales = 2.0 ** np.round(np.log2(sizes))
        weights = 2.0 ** -np.round(np.log2(self._typical)) / scales
        self._matrix.scale_components(np.outer(weights / self.weights, scales / self.scales))
        self.scales, self.weights = scales, weights
        return self._scope.enter_context(self._make(self._matrix))


def _times(vector: Floats, factors: Floats) -> Floats:
    """With each component's entries times its factor."""
    return np.asarray(vector.reshape(-1, len(factors)) * factors).ravel()
