"""The errors of eigenmodes, from polynomials of one degree more. All is collective.

A mode u solves a steady problem whose source is lambda M u. So a solve of that problem with one
degree more shows its error as it does any solution's (Xu and Zhou, Math. Comp. 70, 2001). This
needs no pairing of two sets of modes, which would fail where eigenvalues are close.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcdg.adapt.estimate import Estimate
from pcdg.adapt.trials import Trial, combined
from pcdg.algorithms.modes import Modes, find_modes
from pcdg.algorithms.newton import linear_solver
from pcdg.algorithms.pencil import Pencil
from pcdg.base.arrays import Floats
from pcdg.base.notes import silence
from pcdg.case.table_types import Solver, Source
from pcdg.physics.equation import Equation
from pcdg.solver.solver import can_be_lean
from pcdg.space.function import Function

# Of the highest eigenvalue. With a smaller shift, the solve would magnify what the highest modes
# have of the lowest.
_SHIFT = 0.1
_REDUCTION = 1e-3  # of a mode's error by that solve; the eigenvalue's is left with its square
_ROUGHLY = 1e-6  # the tolerance of eigenvalues that only show whether a mode is missing
_FEW_UNKNOWNS = 20_000  # their modes take about a second
_NOISE = 100.0  # times its eigenvalue's uncertainty: a mode with less energy has none


@dataclass(frozen=True, eq=False)
class _OneMode(Trial):
    """Its errors are relative to the root of `energy`."""

    energy: float

    def totals(self, errors: Floats, found: Estimate) -> dict[str, float]:
        error = math.sqrt(self.u.space.team.sum(errors @ errors))
        return {"energy": error, "relative": error / math.sqrt(self.energy)}


@dataclass(frozen=True, eq=False)
class _AllModes(Trial):
    """They share one set of unknowns, so the adaptive loop sees them as one solution."""

    modes: tuple[Trial, ...]

    def estimate(self, poles: tuple[Source, ...]) -> Estimate:
        return combined(self.modes, [mode.estimate(poles) for mode in self.modes])

    def totals(self, errors: Floats, found: Estimate) -> dict[str, float]:
        if len(self.modes) == 1:
            return self.modes[0].totals(errors, found)
        error = math.sqrt(self.u.space.team.sum(errors @ errors))
        return {"energy": error, "relative": error}


class Enriched(NamedTuple):
    """Some modes, and what one degree more makes of them."""

    trials: tuple[Trial, ...]
    pencil: Pencil

    def as_one(self, iterations: int) -> Trial:
        """For the adaptive loop, which then lowers the root of the sum of the squared errors."""
        first = self.trials[0]
        arguments = first.equation, first.u, first.enriched, first.better, iterations
        return _AllModes("", *arguments, (), self.trials)

    def eigenvalues(self) -> Floats:
        """The better ones, in ascending order."""
        return self.pencil.ritz(np.array([each.better.unknowns() for each in self.trials])).values

    def lowest_eigenvalues(self, settings: Solver) -> Floats:
        """As many, found afresh, so that they include any which the lower degrees have missed.

        A small problem gets one degree more again, since on a single cell across the body an even
        degree does nothing for an odd mode.
        """
        pencil, first = self.pencil, self.trials[0]
        with silence():
            if pencil.team.sum(pencil.space.n_unknowns) <= _FEW_UNKNOWNS:
                pencil = Pencil(first.enriched.enriched(first.better).operator())
            rough = replace(settings, rtol=_ROUGHLY)
            return find_modes(pencil, len(self.trials), None, rough).values


def mode_energies(equation: Equation, pencil: Pencil, modes: Modes) -> Floats:
    """For each mode, the energy that its errors are fractions of: as a rule, its eigenvalue.

    It is infinite for a constant or a rigid motion, which any mesh gets right.
    """
    space = equation.space
    functions = (Function.of(space, vector) for vector in modes.vectors)
    gradients = space.team.sum([equation.energies(u, u.polynomials).sum() for u in functions])
    # The energy of a rigid motion is not quite zero, but that of a least strain.
    gradients *= (modes.values != 0) | (pencil.lower_bound < 0)
    energies = np.maximum(gradients, modes.values - max(pencil.lower_bound, 0.0))
    return np.where(energies > _NOISE * modes.uncertainties, energies, np.inf)


def enrich(equation: Equation, modes: Modes, energies: Floats, settings: Solver) -> Enriched:
    """Improve each mode by a step of inverse iteration with one degree more."""
    functions = [Function.of(equation.space, vector) for vector in modes.vectors]
    shift = modes.shift + _SHIFT * (modes.values[-1] + modes.shift)
    # This keeps the matrix definite, although one degree more may lower the first eigenvalue.
    shift += energies[0] if np.isfinite(energies[0]) else 0.0
    trials = []
    with silence():
        first = equation.enriched(functions[0])
        pencil = Pencil(first.operator(settings.matrix != "aij" and can_be_lean(settings)))
        rough = replace(settings, rtol=_REDUCTION)
        with linear_solver(pencil.operator, pencil.shifted(shift), rough) as solver:
            for u, value, energy in zip(functions, modes.values, energies, strict=True):
                start = first.from_guess(u.polynomials).unknowns()
                step = solver.solve(value * pencil.mass(start) - pencil.stiffness(start))
                better = Function.of(first.space, start + step.unknowns)
                enriched = equation.enriched(u, like=first)
                trials.append(_OneMode("", equation, u, enriched, better, 0, (), float(energy)))
    return Enriched(tuple(trials), pencil)
