"""First derivatives by finite differences of sixth order, the step chosen at each point."""

from collections.abc import Callable

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError

# Rows: the offsets, the weights of sixth order, and those of fourth order to judge the error by.
_CENTRAL = np.array([[-3, -2, -1, 1, 2, 3], [-1, 9, -45, 45, -9, 1], [0, 5, -40, 40, -5, 0]])
_ONE_SIDED = np.array(
    [range(7), [-147, 360, -450, 400, -225, 72, -10], [-125, 240, -180, 80, -15, 0, 0]]
)
_DENOMINATOR = 60


def slopes(function: Callable[[Floats], Floats], x: Floats, axis: int) -> Floats:
    """The derivative (N,) of a function at the points x (dim, N), or NaN where there is none.

    The step shrinks where the stencil reaches over a jump or out of the function's domain. On the
    edge of that domain, a one-sided stencil takes over.
    """
    low, high = x[axis].min(), x[axis].max()

    def shifted(points: Floats, shift: float) -> Floats:
        points = points.copy()
        points[axis] += shift
        try:
            return function(points)
        except InputError:
            # Interpolators raise outside their data, which must reach as far as x does.
            inside = (low <= points[axis]) & (points[axis] <= high)
            values = np.full(len(inside), np.nan)
            if inside.any():
                values[inside] = function(points[:, inside])
            return values

    extent = max(np.ptp(x, axis=1).max(), 1e-4 * np.abs(x).max()) or 1.0
    # Few bits, so that x + step is exact, but no power of two, which a period could be too.
    step = 45 / 32 * 2.0 ** np.floor(np.log2(extent / 1024))
    found = _refine(shifted, x, step, _CENTRAL)
    for side in (step, -step):
        missing = np.flatnonzero(np.isnan(found))
        if len(missing):
            found[missing] = _refine(shifted, x[:, missing], side, _ONE_SIDED)
    return found


def _refine(
    shifted: Callable[[Floats, float], Floats], x: Floats, step: float, stencil: Floats
) -> Floats:
    """The best estimate at each point, out of ever smaller steps."""
    best, best_error = np.full(x.shape[1], np.nan), np.full(x.shape[1], np.inf)
    todo = np.arange(x.shape[1])
    smallest = max(abs(step) * 1e-6, 64 * np.spacing(np.abs(x).max()))
    typical = None
    while len(todo) and abs(step) >= smallest:
        values = np.array([shifted(x, offset * step) for offset in stencil[0]])
        estimate, rough = np.einsum("ki,in->kn", stencil[1:] / (_DENOMINATOR * step), values)
        if typical is None:
            typical = np.median(np.nan_to_num(np.abs(estimate[::16])))
        rounding = 1e-14 * np.abs(values[2] / step)
        error = np.abs(estimate - rough) + rounding
        better = error < best_error[todo]
        best[todo[better]], best_error[todo[better]] = estimate[better], error[better]
        going = ~(error <= 1e-9 * (np.abs(estimate) + typical) + 2 * rounding) | np.isinf(error)
        todo, x, step = todo[going], x[:, going], step / 4
    return best
