"""The checks that every solution of elasticity gets before it is reported. All is collective."""

import math
from typing import Any

import numpy as np

from pcdg.algorithms.steady import Solved
from pcdg.base.arrays import describe_point
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.checks.elasticity.corners import note_singular_peaks, note_singular_probes
from pcdg.checks.elasticity.loads import check_balance
from pcdg.checks.elasticity.local import (
    note_probes_between_materials,
    note_tight_curves,
    note_unsettled_peak,
)
from pcdg.parallel.points import as_points, find_points
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.space.function import Function

_IMBALANCE = 1e-4  # a smaller one is below the usual error of the mesh
# The jumps' share of the energy norm is about the relative error of the stresses: on beams that
# bend, it was 0.7 to 1.3 times that error wherever the error was above a fifth.
_TOO_COARSE = 0.25
_EXACT = 1e-7  # a smaller share is what the solver leaves
_SCALED_MODULUS = 10.0  # a case with no larger one is taken to be scaled, with loads of about 1


class StressChecks:
    """For the solutions of one equation, in the order of their times."""

    def __init__(self, case: Case, equation: ElasticEquation) -> None:
        self._case, self._equation, part = case, equation, equation.space.part
        points = as_points(case.output.probes, part.mesh.dim, "output.probes:")
        self._probes = find_points(equation.space.team, part, points)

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
        stress, energies, jumps = equation.stressed(u, time)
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
        if is_rough and not equation.has_exact:
            if "von_mises" in summary and not note_singular_peaks(equation, summary):
                note_unsettled_peak(equation, stress, summary["von_mises"])
            if len(self._probes.points):
                note_singular_probes(equation, self._probes)
            has_probe = np.isin(np.arange(part.n_own), self._probes.cells)
            note_tight_curves(equation, u, time, has_probe | ("von_mises" in summary))
        if len(self._probes.points) and of_stress > whole / 2:
            note_probes_between_materials(equation, stress, self._probes)
        self._note_large_motion(u)

    def _note_large_motion(self, u: Function) -> None:
        """The usual cause is a modulus in GPa or MPa beside loads in Pa."""
        equation, whole = self._equation, self._case.elasticity
        team, size = u.space.team, float(np.linalg.norm(np.diff(u.space.part.box)))
        means = u.means().reshape(-1, u.space.components)
        ends = team.max([(sign * means).max(axis=0, initial=-np.inf) for sign in (1, -1)])
        span = float(ends.sum(axis=0).max())  # a shift of the whole body does no harm
        # A unit strain only measures the stiffness, and an exact solution only the error.
        if span <= size or equation.has_exact or (whole is not None and whole.strain):
            return
        moduli = np.einsum("caa->c", equation.stiffness(u)) / equation.space.components
        if team.max(moduli.max(initial=0.0)) > _SCALED_MODULUS:
            note(
                "the displacement varies by %.2g times the size of the body, but linear "
                "elasticity holds only for small ones. Check that the moduli, the loads and the "
                "mesh are in the same units",
                span / size,
            )
