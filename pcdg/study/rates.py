"""Orders of convergence. A step s is h or 1/p, and the error is taken to be C s^r."""

import math
from collections.abc import Sequence

from scipy.optimize import brentq

_LOWEST, _HIGHEST = 1e-3, 40.0


def rate_of_errors(steps: Sequence[float], errors: Sequence[float]) -> float | None:
    """r = log(e0 / e1) / log(s0 / s1), from two runs; None where that has no meaning."""
    if min(errors) <= 0 or math.isclose(*steps, rel_tol=1e-6):
        return None
    return math.log(errors[0] / errors[1]) / math.log(steps[0] / steps[1])


def rate_of_values(steps: Sequence[float], values: Sequence[float], noise: float) -> float | None:
    """The r for which q = limit + C s^r passes through three runs, whatever their steps.

    None unless the values approach a limit from one side, by changes above `noise`.
    """
    (s0, q0), (s1, q1), (s2, q2) = sorted(zip(steps, values, strict=True), reverse=True)
    if min(abs(q0 - q1), abs(q1 - q2)) <= noise or min(s0 / s1, s1 / s2) < 1 + 1e-6:
        return None

    def misfit(r: float) -> float:
        ratio = math.expm1(r * math.log(s0 / s1)) / -math.expm1(r * math.log(s2 / s1))
        return ratio - (q0 - q1) / (q1 - q2)

    if not misfit(_LOWEST) < 0 < misfit(_HIGHEST):
        return None
    return float(brentq(misfit, _LOWEST, _HIGHEST))
