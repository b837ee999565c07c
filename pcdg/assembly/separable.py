"""An array that is linear in a few functions of t need be computed at only as many times."""

from collections.abc import Callable

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.separation import TimeFactors
from pcdg.kernels.jit import inner_kernel
from pcdg.parallel.team import Team

# A larger weight on a sample would magnify its rounding, and the error of its quadrature.
_MOST_WEIGHT = 30.0
# A mix must give each factor to this fraction of its terms, and those may be so much larger than
# it. Otherwise the rounding of a short, strong pulse would go on as a source after it.
_FIT, _MOST_CANCELLATION = 1e-13, 1e3
_AGREEMENT = 1e-6  # with a mix; the quadrature of rough data may differ so much from time to time


class Separable:
    """Mixes samples where it can. The first mix is checked against the array itself."""

    def __init__(
        self, team: Team, factors: TimeFactors | None, compute: Callable[[float], Floats]
    ) -> None:
        self._team, self._factors, self._compute = team, factors, compute
        self._samples: list[tuple[Floats, Floats]] = []  # the factors, and the array
        self._known = self._inverse = self._arrays = np.zeros((0, 0))
        self._is_checked = False
        self._latest: tuple[float, Floats] | None = None

    def __call__(self, time: float) -> Floats:
        """The array, which is not to be changed. Collective."""
        if self._latest is None or self._latest[0] != time:
            self._latest = time, self._at(time)
        return self._latest[1]

    def _at(self, time: float) -> Floats:
        if self._factors is None:
            return self._compute(time)
        factors, weights = self._factors(time), np.zeros(len(self._samples))
        fits, is_sound = _find_weights(weights, self._known, self._inverse, factors)
        if fits and is_sound:
            return self._checked(weights.dot(self._arrays), time)
        if not np.isfinite(factors).all():
            return self._compute(time)
        replaced = int(np.abs(weights).argmax()) if fits else None
        array = self._compute(time)
        if replaced is not None or len(self._samples) == len(factors):
            del self._samples[replaced or 0]
        self._samples.append((factors, array))
        known, self._arrays = map(np.array, zip(*self._samples, strict=True))
        scales = np.maximum(np.abs(known).max(axis=0), np.finfo(float).tiny ** 0.5)
        self._known = known
        inverse = self._team.broadcast(np.linalg.pinv((known / scales).T) / scales)
        self._inverse = np.ascontiguousarray(inverse)
        self._samples = list(zip(known, self._arrays, strict=True))
        return array

    def _checked(self, mix: Floats, time: float) -> Floats:
        if self._is_checked or len(self._samples) == 1:
            return mix
        self._is_checked, array = True, self._compute(time)
        error, size = self._team.max(
            [np.abs(a).max(initial=0.0) for a in (mix - array, self._arrays)]
        )
        if error > _AGREEMENT * size:
            self._factors = None
        return array


@inner_kernel
def _find_weights(
    weights: Floats, known: Floats, inverse: Floats, factors: Floats
) -> tuple[bool, bool]:
    """Weigh the samples' factors `known` (samples, factors) so that their sum gives `factors`.

    Return whether it does, and whether it does so without magnifying rounding errors.
    """
    fits = is_sound = len(weights) > 0
    for i in range(len(weights)):
        for j in range(len(factors)):
            weights[i] += inverse[i, j] * factors[j]
        is_sound &= abs(weights[i]) <= _MOST_WEIGHT
    for j in range(len(factors)):
        mix = size = 0.0
        for i in range(len(weights)):
            mix, size = mix + known[i, j] * weights[i], size + abs(known[i, j] * weights[i])
        fits &= abs(mix - factors[j]) <= _FIT * size
        is_sound &= size <= _MOST_CANCELLATION * abs(factors[j])
    return fits, is_sound
