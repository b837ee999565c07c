"""Whether a mesh may be too coarse for some modes, and what else makes them wrong.

The signs of a coarse mesh are cheap, and often false alarms. So they draw no note themselves, but
have the modes compared with those of one degree more. All is collective.
"""

from typing import Any

import numpy as np
from scipy.special import factorial

from pcdg.algorithms.modes import Modes
from pcdg.algorithms.pencil import Pencil
from pcdg.algorithms.steady import Solved
from pcdg.base.arrays import Floats
from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.checks.result.tables import Tables
from pcdg.physics.elasticity.equation import ElasticEquation
from pcdg.physics.equation import Equation
from pcdg.physics.scalar.equation import ScalarEquation
from pcdg.space.function import Function

_TOO_COARSE = 0.02  # an eigenvalue's relative error that draws a note
_SUSPECT = _TOO_COARSE / 10  # the same by a cheap sign, which may fall short of the truth
_ROUNDING_WORTH_A_NOTE = (
    0.01  # of an eigenvalue, by a bound that is ten to a hundred times the truth
)
_SQUARED_WIDTH = 12  # of a box in a frame in which its inertia is the identity


class ModeChecks:
    """What each mode gets by itself."""

    def __init__(self, case: Case, equation: Equation) -> None:
        self._tables = Tables(case, equation) if isinstance(equation, ScalarEquation) else None

    def check(self, solved: Solved, summary: dict[str, Any]) -> None:
        """Note a table that ends within the mesh."""
        if self._tables is not None and summary["mode"] == 1:
            self._tables.check(solved.u, 0.0, (summary["minimum"], summary["maximum"]))
            self._tables.note_all(True)


def phases(equation: Equation, pencil: Pencil, value: float) -> Floats:
    """For each own cell, k h: the angle that a wave of this eigenvalue turns along its length."""
    space, count = equation.space, equation.space.components
    axes = space.basis.frames.axes[: space.part.n_own]
    stiffness = axes.swapaxes(1, 2) @ equation.stiffness(Function.constant(space)) @ axes
    softest = np.maximum(np.linalg.eigvalsh(stiffness)[:, 0], np.finfo(float).tiny ** 0.5)
    masses = (pencil.masses[space.constants] * space.root_measures**2 / space.volumes)[::count]
    excess = np.maximum(value - pencil.local_bounds, 0.0)
    return np.asarray(np.sqrt(_SQUARED_WIDTH * excess * masses / softest))


def may_hide_modes(equation: Equation, angles: Floats) -> bool:
    """Whether some cell cannot carry such a wave at all (Ainsworth, SINUM 42, 2004)."""
    degrees = equation.space.basis.degrees[: len(angles)]
    return equation.space.team.any((angles > 2 * degrees + 1).any())


def may_be_coarse(equation: Equation, modes: Modes, angles: Floats, energies: Floats) -> bool:
    """Whether the waves' dispersion, from the same paper, or the modes' jumps suggest it."""
    space, p = equation.space, equation.space.basis.degrees[: len(angles)]
    limited = np.minimum(angles, 2 * p + 1)
    dispersion = (factorial(p) / factorial(2 * p) * limited**p) ** 2 / (2 * p + 1)
    if space.team.any((dispersion > _SUSPECT).any()):
        return True
    jumps = [equation.jump_energies(Function.of(space, each)).sum() for each in modes.vectors]
    return bool((space.team.sum(jumps) > _SUSPECT * energies).any())


def note_coarse_mesh(modes: Modes, better: Floats, energies: Floats) -> None:
    """Note the eigenvalues that one degree more changes by much."""
    errors = np.abs(modes.values - better) / energies
    if (wrong := np.flatnonzero(errors > _TOO_COARSE)).size:
        worst = int(errors.argmax())
        note(
            "the mesh is too coarse for mode %d%s: a higher degree changes eigenvalue %d from %.4g "
            "to %.4g. Use smaller cells, a higher method.degree or [adapt]",
            wrong[0] + 1,
            f" and {len(wrong) - 1} more" * (len(wrong) > 1),
            worst + 1,
            modes.values[worst],
            better[worst],
        )


def note_limits(case: Case, equation: Equation, modes: Modes) -> None:
    """Note the modes that the case leaves out, and eigenvalues that rounding spoils."""
    if case.axisymmetric:
        note(
            "these are only the modes that are the same all round the axis, and do not twist "
            "about it. Others may lie between them, and take a 3D mesh"
        )
    values, is_zero = np.abs(modes.values), modes.values == 0
    if is_zero.any() and is_zero.sum() <= _count_free(equation):
        values[is_zero] = np.inf
    is_lost = modes.uncertainties > _ROUNDING_WORTH_A_NOTE * values
    for k in np.flatnonzero(is_lost)[-1:]:
        note(
            "rounding and solver.rtol leave eigenvalue %d, given as %.4g, uncertain by %.1e. Use a "
            "smaller contrast between the materials, or larger and less stretched cells",
            k + 1,
            modes.values[k],
            modes.uncertainties[k],
        )


def _count_free(equation: Equation) -> int:
    """The number of eigenvalues that are exactly zero: those of free motions or free constants."""
    if isinstance(equation, ElasticEquation):
        return int(equation.motions.counts.sum())
    space = equation.space
    residual = equation.operator().residual(Function.constant(space, 1.0), 0.0)
    return int(np.count_nonzero(space.piece_sums(space.cell_sums(np.abs(residual))) == 0))
