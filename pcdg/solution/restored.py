"""The coefficients of a result that has come from a file, which holds only their formulas."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pcdg.physics.scalar.data.coefficients import Coefficients
from pcdg.physics.unknowns import Snapshot
from pcdg.solution.result import Result
from pcdg.space.polynomials import evaluate


def restored(formulas: Sequence[Coefficients], result: Result) -> list[Coefficients]:
    """The regions' coefficients at the result's time, with its unknowns and its velocity."""
    time = result.summary.get("resume", {}).get("data_time", 0.0)
    state: dict[str, Any] = {"state": result.polynomials}
    if result.others:
        state["others"] = Snapshot(time, result.others)
    if "velocity" in result.flow_data and any(each.dispersivity for each in formulas):
        columns = result.flow_data["velocity"]().T
        velocity = [result.polynomials._replace(coefficients=column.copy()) for column in columns]
        state["carrier"] = lambda _, rule: np.array([evaluate(each, rule)[0] for each in velocity])
    return [replace(each.at(time), **state) for each in formulas]
