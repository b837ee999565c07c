"""The arrays that the picture has of one equation at its points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.lenient import values_or_nan
from pcdg.physics.elasticity.tensors import names, von_mises
from pcdg.solution.result import Result
from pcdg.space.polynomials import evaluate
from pcdg.space.rules import Rule

_VTK_ORDER = ("xx", "yy", "zz", "xy", "yz", "xz")  # of a symmetric tensor's components


def point_arrays(result: Result) -> dict[str, tuple[tuple[int, ...], Any]]:
    """Their names, each with its shape at a point and its type."""
    arrays: dict[str, tuple[tuple[int, ...], Any]] = {}
    if result.further:
        arrays["displacement"] = (3,), np.float64
    else:
        arrays["u"] = (), np.float64
    if result.stress:
        arrays |= {"stress": ((6,), np.float32), "von_mises": ((), np.float32)}
    if result.coefficients is not None:
        arrays["flux"] = (3,), np.float32
    if any(each.exact is not None for each in result.coefficients or ()):
        arrays["error"] = (), np.float32
    return arrays


def point_data(result: Result, rule: Rule, inside: Callable[[], Floats]) -> dict[str, Any]:
    """Their values at points in one region. `inside` gives those a hair inside their cells."""
    if result.further:
        return _of_solid(result, rule)
    jet, x = evaluate(result.polynomials, rule), rule.x
    u, gradient = jet[0], jet[1:]
    if result.coefficients is None:
        return {"u": u}
    coefficients = result.coefficients[result.regions[rule.cells[0]]]
    if coefficients.kappa_varies or coefficients.exact is not None:
        rule = rule._replace(x=inside())
    arrays = {"u": u, "flux": columns(coefficients.flux(rule, gradient), np.float32)}
    if coefficients.exact is not None:
        # u_h follows the points inwards, or the hair would show as an error.
        moved = u + np.einsum("aq,aq->q", gradient, rule.x - x)
        arrays["error"] = (moved - values_or_nan([coefficients.exact], rule.x)[0]).astype(
            np.float32
        )
    elif "error" in point_arrays(result):
        arrays["error"] = np.full(len(u), np.nan)
    return arrays


def _of_solid(result: Result, rule: Rule) -> dict[str, Any]:
    displacement = np.array([evaluate(each, rule)[0] for each in result.components])
    arrays = {"displacement": columns(displacement, np.float64)}
    if result.stress:
        stress = np.array([evaluate(each, rule)[0] for each in result.stress])
        rows = np.zeros((stress.shape[1], 6), dtype=np.float32)
        rows[:, [_VTK_ORDER.index(name) for name in names(len(rule.x))]] = stress.T
        arrays |= {"stress": rows, "von_mises": von_mises(stress).astype(np.float32)}
    return arrays


def columns(vectors: Floats, dtype: type[np.floating[Any]]) -> Any:
    """Vectors (dim, points) as rows of three."""
    rows = np.zeros((vectors.shape[1], 3), dtype=dtype)
    for axis, values in enumerate(vectors):
        rows[:, axis] = values
    return rows
