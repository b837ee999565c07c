"""The checks that every solution of elasticity gets before it is reported. All is collective."""

import math
from typing import Any

import numpy as np

from pcdg.algorithms.steady import Solved
from pcdg.base.arrays import describe_point
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.checks.elasticity.corners import note_singular_peaks
from pcdg.checks.elasticity.loads import check_balance
from pcdg.physics.elasticity.equation import ElasticEquation

_IMBALANCE = 1e-4  # a smaller one is below the usual error of the mesh
# The jumps' share of the energy norm is about the relative error of the stresses: on beams that
# bend, it was 0.7 to 1.3 times that error wherever the error was above a fifth.
_TOO_COARSE = 0.25
_EXACT = 1e-7  # a smaller share is what the solver leaves


class StressChecks:
    """For the solutions of one equation, in the order of their times."""

    def __init__(self, case: Case, equation: ElasticEquation) -> None:
        self._case, self._equation = case, equation

    def check(self, solved: Solved, summary: dict[str, Any]) -> None:
        """Refuse the solution, or note its faults."""
        equation, u, time = self._equation, solved.u, solved.time
        team, part = equation.space.team, equation.space.part
        if time != self._case.start_time:
            check_balance(equation, time)
        if solved.flux_error > max(solved.flux_tolerance, _IMBALANCE):
            note(
                "the forces do not balance: they may be wrong by %.1e of the loads, and the "
                'displacement with them. Try solver.type = "direct", less stretched cells, or a '
                "smaller contrast between the materials",
                solved.flux_error,
            )
        _, energies, jumps = equation.stressed(u, time)
        with_least = equation.energies(u, u.polynomials, time)
        whole, of_stress, of_jumps = team.sum([a.sum() for a in (with_least, energies, jumps)])
        if of_jumps > _TOO_COARSE**2 * whole:
            worst = [
                (float(f"{jumps[k]:.5e}"), part.geometry.centroids[k].tolist())
                for k in np.argsort(jumps)[-8:]
            ]
            note(
                "the mesh is far too coarse: the displacement jumps between cells, most at %s, "
                "and the stresses may be off by %.0f%%. Raise method.degree, or use smaller cells; "
                "output.estimate = true shows what is left",
                describe_point(max(each for own in team.all_gather(worst) for each in own)[1]),
                100 * min(math.sqrt(of_jumps / whole), 1.0),
            )
        # Without jumps the solution is exact, and so has no singularity.
        is_rough = of_stress > whole / 2 and of_jumps > _EXACT**2 * whole
        if "von_mises" in summary and is_rough and not equation.has_exact:
            note_singular_peaks(equation, summary)
