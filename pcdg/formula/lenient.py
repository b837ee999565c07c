"""Values at points that the solve does not need, where a pole must not stop the run."""

from collections.abc import Sequence

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.errors import InputError
from pcdg.formula.formula import Formula, evaluate, run
from pcdg.formula.program import Program
from pcdg.formula.unknowns import Places, Where, coordinates


def values_or_nan(functions: Sequence[Formula], where: Where, u: Floats | None = None) -> Floats:
    """The values (functions, points), with NaN where there is none."""
    x = coordinates(where)
    try:
        return evaluate(functions, where, u)
    except InputError:
        missing = np.full((len(functions), x.shape[1]), np.nan)
    if len(x) < 3 and any(function.uses_z for function in functions):
        return missing
    if not isinstance(where, Places) and any(function.unknowns for function in functions):
        return missing
    try:
        program = Program([function.node for function in functions], len(x), u is not None)
        values = run(program, where, u)
    except InputError:
        return missing
    return np.where(np.isfinite(values), values, np.nan)
