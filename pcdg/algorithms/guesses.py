"""Where the iteration for each stage of a time step starts."""

import math

import numpy as np

from pcdg.algorithms.tableau import C
from pcdg.base.arrays import Floats

# The stages through which each one's guess is laid; -1 and -2 are the last step's middle and start.
_GUIDES = ((), (0, -1, -2), (0, 1, -1), (1, 2, 0), (3, 2, 0), (4, 3, 2))
_MOST_RATIO = 2  # of a step's length to the last one's, for that one's misses to be a guide


class Guesses:
    """A parabola through earlier stages, corrected by how much it missed in the step before."""

    def __init__(
        self, start: Floats, behind: tuple[Floats, ...], misses: tuple[Floats, ...], ratio: float
    ) -> None:
        """The first three are from a `StepHistory`. This step is `ratio` times as long as that."""
        self._points = {0: (0.0, start)}
        self._points |= {-k: (-k / 2 / ratio, each) for k, each in enumerate(behind, 1)}
        self._earlier, self._ratio = misses if ratio < _MOST_RATIO else (), ratio
        self._parabola = start
        self.misses: list[Floats] = []

    def of(self, i: int, is_steep: bool) -> Floats:
        """Give the guess for a stage, once those before it have been added."""
        points = self._points
        self._parabola = _through([points[k] for k in _GUIDES[i] if k in points], C[i])
        if is_steep:  # no parabola follows a kink
            return points[i - 1][1]
        if self._earlier:
            return np.asarray(self._parabola + self._ratio**3 * self._earlier[i - 1])
        return self._parabola

    def add(self, i: int, found: Floats) -> None:
        """Take in the solution of the stage that was guessed last."""
        self._points[i] = C[i], found
        if -1 in self._points:
            self.misses.append(found - self._parabola)


def _through(points: list[tuple[float, Floats]], time: float) -> Floats:
    """Evaluate the polynomial through the points at a time."""
    times, total = [t for t, _ in points], np.zeros_like(points[0][1])
    for t, values in points:
        total += math.prod((time - s) / (t - s) for s in times if s != t) * values
    return total
