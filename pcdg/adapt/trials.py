"""The estimates of several equations as one, for the mesh that they share. All is collective.

Each equation's errors count relative to its own solution, so that no unit matters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcdg.adapt.estimate import Estimate, estimate, totals
from pcdg.base.arrays import Floats
from pcdg.case.table_types import Source
from pcdg.physics.equation import Equation
from pcdg.space.function import Function


@dataclass(frozen=True, eq=False)
class Trial:
    """One equation's solution on a step's mesh, and that with one degree more."""

    name: str
    equation: Equation
    u: Function
    enriched: Equation
    better: Function
    iterations: int
    poles: tuple[Source, ...]

    def estimate(self, poles: tuple[Source, ...]) -> Estimate:
        """Its errors, which fade out at its own poles and at these."""
        return estimate(self.enriched, self.better, self.u, self.poles + poles)

    def totals(self, errors: Floats, found: Estimate) -> dict[str, float]:
        """The summary's `estimate` for these errors."""
        return totals(self.equation, self.u, errors, found.weights)


def combined(trials: Sequence[Trial], estimates: Sequence[Estimate]) -> Estimate:
    """On each cell, the equation with the largest error decides how it is refined."""
    if len(trials) == 1:
        return estimates[0]
    errors, changes = [], []
    for trial, found in zip(trials, estimates, strict=True):
        total, space = trial.totals(found.errors, found), trial.u.space
        weight = total["relative"] / total["energy"] if total["energy"] else 0.0
        errors.append(weight * found.errors)
        stiffness = np.einsum("caa->c", trial.equation.stiffness(trial.u))
        factor = weight * math.sqrt(space.team.max(stiffness.max(initial=0.0)))
        changes += [each._replace(coefficients=factor * each.coefficients) for each in found.change]
    worst, cells = np.argmax(errors, axis=0), np.arange(len(errors[0]))
    decays, weights, at_poles = (
        np.array([found[k] for found in estimates])[worst, cells] for k in (1, 2, 3)
    )
    enriched = tuple(each for found in estimates for each in found.enriched)
    return Estimate(
        np.linalg.norm(errors, axis=0), decays, weights, at_poles, enriched, tuple(changes)
    )
