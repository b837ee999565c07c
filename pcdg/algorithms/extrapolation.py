"""The best mix of earlier vectors: for a nonlinear iteration, and for a linear solve's start."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgelss

from pcdg.base.arrays import Floats
from pcdg.parallel.team import Team

_DEPTH = 10  # more vectors save few iterations, and each takes two of memory
_DEPENDENT = 1e-11  # smaller singular values of their scaled products are rounding


class History:
    """The last few changes of u, each with the change that it made in a residual."""

    def __init__(self, team: Team) -> None:
        self._team, self._count = team, 0
        self._rows = np.zeros((2, _DEPTH, 0))
        self.metric: Floats | None = None  # a weight for each entry in products, if not 1

    def add(self, change: Floats, effect: Floats) -> None:
        """In place of the oldest."""
        if self._rows.shape[2] != len(change):
            self._rows = np.empty((2, _DEPTH, len(change)))
        self._rows[0, self._count % _DEPTH], self._rows[1, self._count % _DEPTH] = change, effect
        self._count += 1

    def clear(self) -> None:
        """Forget them all."""
        self._count = 0

    def adjust(self, added: Callable[[Floats], Floats]) -> None:
        """Go over to a matrix whose products are larger by this."""
        for change, effect in zip(*self._rows[:, : self._count], strict=True):
            effect += added(change)

    def accelerated(self, correction: Floats, damping: float) -> Floats:
        """Anderson's step: to the mix of iterates whose correction is least, and on by that."""
        if not self._count:
            return damping * correction
        changes, effects = self._rows[:, : self._count]
        weights = self._weights(effects, effects, correction)
        return np.asarray(damping * (correction - weights @ effects) - weights @ changes)

    def projected(self, residual: Floats) -> Floats:
        """Fischer's start: the mix that solves A x = residual within the changes' span."""
        if not self._count:
            return np.zeros_like(residual)
        changes, effects = self._rows[:, : self._count]
        return np.asarray(self._weights(changes, effects, residual) @ changes)

    def _weights(self, tests: Floats, effects: Floats, target: Floats) -> Floats:
        """Those of the mix of effects that equals the target against each test. Collective."""
        tests = tests if self.metric is None else tests * self.metric
        products = np.empty((len(tests), len(tests) + 1))
        products[:, :-1], products[:, -1] = tests.dot(effects.T), tests.dot(target)
        products = self._team.sum(products)
        norms = np.sqrt(np.abs(products.diagonal()))
        norms[norms == 0] = 1.0
        scaled = products[:, :-1] / norms / norms[:, None]
        # LAPACK itself, since NumPy's wrapper takes five times as long as so small a problem.
        weights = dgelss(scaled, products[:, -1] / norms, cond=_DEPENDENT)[1] / norms
        return np.asarray(self._team.broadcast(weights))
