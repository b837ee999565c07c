"""The eigenmodes of a symmetric operator over its mass: K x = lambda M x. All is collective.

The lowest are found by LOBPCG, with the linear solver's preconditioner for A = K + shift M. The
shift makes A definite where eigenvalues are zero or negative, and is moved until it lies just below
the lowest. Those near a value inside the spectrum are found by subspace iteration, with factors of
A (Bathe, Finite Element Procedures, 1996). Both methods start from a block of random vectors that
has more than are wanted, so they miss no mode, not even of a repeated eigenvalue.
"""

import math
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from pcdg.algorithms.pencil import Pencil, Ritz
from pcdg.base.arrays import Floats
from pcdg.base.notes import notice, silence
from pcdg.base.spelling import listed
from pcdg.case.table_types import Solver
from pcdg.errors import InputError, SolverError, counted
from pcdg.solver.eigen.lobpcg import LEAST_UNKNOWNS, Problem, library_name, lobpcg
from pcdg.solver.outcome import Outcome
from pcdg.solver.solver import LinearSolver
from pcdg.space.space import Space

_SPARE, _SPARE_FRACTION = 2, 0.25  # vectors beyond those wanted: at least, and as a share of them
_WIDEST = 4  # times its first size, to which the block grows while convergence is slow
_ROUND = 20  # iterations, after which an easy problem is done and a hard one gets a better shift
_CYCLES = 10  # for each vector, which the choice between multigrid and factors reckons with
# The distance from the shift to the lowest eigenvalue, over the spread of the block's. Below the
# first, all vectors turn towards the lowest mode and lose digits; they are then given the second.
# Above the third, convergence slows.
_TOO_NEAR, _NEAR, _FAR = 1e-4, 1e-2, 0.3
_WORTH_MOVING = 3.0  # a new shift must cut that distance by this factor, since it takes a set-up
_ASIDE = 1e-6  # of `near`, by which the shift misses it, since it may be an eigenvalue
_LOOSEST = 1e-6  # tolerance; with a looser one, a vector could pass for converged on its way down
_SAFETY = 10.0  # on what the tolerance or rounding leaves uncertain


class Modes(NamedTuple):
    """Eigenvalues in ascending order, and their vectors as rows, which are orthonormal in M."""

    values: Floats
    vectors: Floats
    uncertainties: Floats  # of the values, from the tolerance and from rounding
    shift: float  # which makes K + shift M definite
    are_lowest: bool
    outcome: Outcome  # with the eigensolver's iterations, and its largest relative residual


def find_modes(pencil: Pencil, count: int, near: float | None, settings: Solver) -> Modes:
    """The lowest, or those nearest to a value. `settings.rtol` bounds the eigenvalues' errors."""
    if pencil.rank == 0:
        raise InputError("the capacity is zero everywhere, so there are no modes")
    if count > pencil.rank:
        raise InputError(
            f"modes.count is {count:,}, but this mesh has only {counted(pencil.rank, 'mode')}, one "
            "for each unknown that has a capacity. Use more cells"
        )
    if near is not None and near > pencil.ceiling:
        raise InputError(
            f"modes.near is {near:g}, but the cells are far too large for any eigenvalue above "
            f"{pencil.ceiling:.2g}. Check its units, or use smaller cells"
        )
    settings = replace(settings, rtol=min(settings.rtol, _LOOSEST))
    with ExitStack() as scope:
        search = _Search(scope, pencil, count, settings)
        is_inside = near is not None and near > pencil.lower_bound and search.is_inside(near)
        if is_inside:
            ritz, shift = search.subspace_iteration(), pencil.least_gap - pencil.lower_bound
        else:
            ritz, shift = search.lowest(), search.shift
    noise = settings.rtol * np.abs(ritz.values + search.shift) + pencil.rounding(ritz.vectors)
    vectors = _oriented(pencil, ritz, _SAFETY * noise)
    values = np.where(np.abs(ritz.values) <= noise, 0.0, ritz.values)
    return Modes(values, vectors, noise, shift, not is_inside, search.outcome)


class _Search:
    """A block of vectors, and the solver for one shift after another."""

    def __init__(self, scope: ExitStack, pencil: Pencil, count: int, settings: Solver) -> None:
        self._scope, self._pencil, self._count, self._settings = scope, pencil, count, settings
        self._size = count + max(_SPARE, math.ceil(_SPARE_FRACTION * count))
        self._random, self._iterations = np.random.default_rng(pencil.team.rank), 0
        self.shift = 0.0

    def is_inside(self, value: float) -> bool:
        """Factorise for this value, and say whether any eigenvalue lies below it."""
        if self._pencil.operator.indefinite_cause:
            self._begin()
        aside = max(_ASIDE * abs(value), self._pencil.least_gap / _SAFETY)
        try:
            return not self._move(aside - value, replace(self._settings, type="direct"))
        except SolverError as error:
            raise SolverError(f"modes.near takes the direct solver, but {error}") from None

    def lowest(self) -> Ritz:
        """By rounds of LOBPCG. If they break down, subspace iteration takes over."""
        pencil, count, rtol = self._pencil, self._count, self._settings.rtol
        self._begin()
        ritz = pencil.ritz(self._more_vectors(self._size))
        self._adjust_shift(ritz, None)
        tightness = np.full(count, rtol / _SAFETY)
        while pencil.rank >= LEAST_UNKNOWNS * len(ritz.values):
            before, vectors = self._iterations, self._lobpcg(ritz, tightness)
            if vectors is None:
                break
            ritz = pencil.ritz(vectors)
            errors = self._errors(ritz)
            shortfalls = errors / self._allowed(ritz)
            if self._is_done("LOBPCG by " + library_name(), errors, shortfalls):
                # The errors are relative to the shifted values, so those must not be much larger.
                is_far = ritz.values[0] + self.shift > _WORTH_MOVING * abs(ritz.values[0])
                if not (is_far and self._adjust_shift(ritz, errors[0])):
                    return Ritz(ritz.values[:count], ritz.vectors[:count])
            elif self._iterations - before < _ROUND:
                tightness /= np.where(shortfalls > 1, _SAFETY * shortfalls, 1.0)
            elif not self._adjust_shift(ritz, errors[0]):
                ritz = pencil.ritz(self._widened(ritz.vectors, LEAST_UNKNOWNS))
        return self.subspace_iteration(ritz.vectors)

    def subspace_iteration(self, start: Floats | None = None) -> Ritz:
        """The modes nearest to the shift, which are the largest of A^-1 M."""
        pencil, count, rtol = self._pencil, self._count, self._settings.rtol
        vectors = self._more_vectors(self._size + count) if start is None else start
        while True:
            for _ in range(_ROUND):
                basis = pencil.orthonormal(vectors)
                loads = np.array(list(map(pencil.mass, basis)))
                self._iterations += 1
                with silence():
                    images = np.array([self._solver.solve(load).unknowns for load in loads])
                inside = pencil.inner(images, loads)
                values, change = pencil.team.broadcast(eigh((inside + inside.T) / 2))
                order = np.argsort(-np.abs(values))
                vectors = change[:, order].T @ images
                misfits = change[:, order[:count]].T @ (images - inside @ basis)
                squares = pencil.team.sum([each @ pencil.mass(each) for each in misfits])
                errors = squares / values[order[:count]] ** 2
                noise = pencil.rounding(change[:, order[:count]].T @ basis) * values[order[:count]]
                if self._is_done("subspace iteration", errors, errors / (rtol + noise**2)):
                    return pencil.ritz(vectors[:count])
            vectors = self._widened(vectors, 1)

    def _begin(self) -> None:
        """Set the solver up for a shift that is below all eigenvalues, if the problem is sound."""
        if not self._move(self._pencil.safe_shift, self._settings):
            cause = self._pencil.operator.indefinite_cause or "rounding has spoilt it"
            raise SolverError(
                "the matrix is not positive definite, even with a multiple of the capacity that "
                f"outweighs the reaction, so the modes would be false: {cause}"
            )

    def _move(self, shift: float, settings: Solver) -> bool:
        """Set the solver up for this shift, and say whether A is definite."""
        pencil = self._pencil
        self._scope.close()
        self._solver = LinearSolver(pencil.shifted(shift), pencil.space, settings)
        self._scope.enter_context(self._solver)
        self._solver.system.do_without_library()  # its product is the faster, and there are many
        # Any other shift may well make A indefinite, which is no news for the user.
        with nullcontext() if shift == pencil.safe_shift else silence():
            self._trial = self._solver.try_out(self._random_load(), _CYCLES * self._size)
        self.shift = shift
        return not self._trial.is_indefinite

    def _adjust_shift(self, ritz: Ritz, error: float | None) -> bool:
        """Move the shift if that helps. It nears the lowest value only if its `error` is known."""
        lowest, spread, earlier = ritz.values[0], np.ptp(ritz.values), self.shift
        distance = lowest + earlier
        if distance < _TOO_NEAR * spread:
            wanted = max(_NEAR * spread, -distance)
        elif error is None:
            return False
        else:
            # An eigenvalue lies within the residual's norm of each Ritz value.
            wanted = max(_NEAR * spread, 2 * distance * math.sqrt(error), self._pencil.least_gap)
            if _WORTH_MOVING * max(wanted, _FAR * spread) > distance:
                return False
        try:
            if self._move(float(wanted - lowest), self._settings):
                return True
        except SolverError:
            notice("the solver fails nearer to the lowest eigenvalue")
        self._move(earlier, self._settings)
        return False

    def _lobpcg(self, ritz: Ritz, tightness: Floats) -> Floats | None:
        """One round, scaled so that the diagonal of A and the highest wanted value are 1."""
        pencil, solver = self._pencil, self._solver
        roots = np.sqrt(np.abs(solver.system.matrix.diagonal()))
        values = np.abs(ritz.values[: self._count] + self.shift)
        scales, factors = 1 / roots, values[-1] / roots
        problem = Problem(
            lambda x: scales * solver.system.multiply(scales * x),
            lambda x: factors * pencil.mass(scales * x),
            lambda x: roots * solver.precondition(roots * x),
        )
        tolerances = np.sqrt(tightness * values / values[-1])
        run = lobpcg(pencil.team, problem, ritz.vectors * roots, tolerances, _ROUND)
        self._iterations += max(run.iterations, 1)
        if run.vectors is None or pencil.team.any(not np.isfinite(run.vectors).all()):
            return None
        return np.asarray(run.vectors * scales)

    def _errors(self, ritz: Ritz) -> Floats:
        """For each wanted vector, r' A^-1 r / x' A x, which is about its value's relative error."""
        pencil, squares = self._pencil, []
        for value, vector in zip(ritz.values[: self._count], ritz.vectors, strict=False):
            residual = pencil.stiffness(vector) - value * pencil.mass(vector)
            squares.append(residual @ self._solver.precondition(residual))
        return np.asarray(
            np.abs(pencil.team.sum(squares) / (ritz.values[: self._count] + self.shift))
        )

    def _allowed(self, ritz: Ritz) -> Floats:
        """The tolerance, or what rounding leaves of those errors."""
        count = self._count
        noise = self._pencil.rounding(ritz.vectors[:count]) / (ritz.values[:count] + self.shift)
        return np.asarray(self._settings.rtol + noise**2)

    def _is_done(self, method: str, errors: Floats, shortfalls: Floats) -> bool:
        """Whether all wanted vectors have converged. It raises once the iterations have run out."""
        trial, residual = self._trial, math.sqrt(errors.max())
        how = trial.detail.partition(" with ")[2] or trial.detail
        self.outcome = replace(
            trial, detail=f"{method} with {how}", iterations=self._iterations, residual=residual
        )
        if (shortfalls <= 1).all():
            return True
        if self._iterations >= self._settings.max_iterations or not np.isfinite(residual):
            modes = listed([str(k + 1) for k in np.flatnonzero(~(shortfalls <= 1))[:8]], "and")
            raise SolverError(
                f"the eigensolver did not converge: after {self._iterations} iterations the "
                f"residual is {residual:.1e}, in mode {modes}. Try a larger modes.count if many "
                "eigenvalues lie close together, or a larger solver.rtol or solver.max_iterations"
            )
        return False

    def _random_load(self) -> Floats:
        masses = self._pencil.masses
        noise = self._random.standard_normal(len(masses)) / np.sqrt(np.where(masses > 0, masses, 1))
        return self._pencil.mass(noise)

    def _more_vectors(self, count: int) -> Floats:
        """Random ones, which a step of inverse iteration has smoothed; all, if there are few."""
        rank = self._pencil.rank
        count = rank if rank < LEAST_UNKNOWNS * count else count
        return np.array([self._solver.precondition(self._random_load()) for _ in range(count)])

    def _widened(self, vectors: Floats, unknowns_each: int) -> Floats:
        """With more vectors, for a cluster of eigenvalues that reaches beyond the block."""
        most = min(_WIDEST * self._size, self._pencil.rank // unknowns_each)
        more = min(self._size, most - len(vectors))
        return np.concatenate([vectors, self._more_vectors(more)[:more]]) if more > 0 else vectors


def _oriented(pencil: Pencil, ritz: Ritz, noise: Floats) -> Floats:
    """The vectors with signs, and for equal eigenvalues a basis, that depend only on the body."""
    vectors = ritz.vectors.copy()
    breaks = np.flatnonzero(np.diff(ritz.values) > noise[:-1] + noise[1:]) + 1
    groups = np.split(np.arange(len(vectors)), breaks)
    weights = _weights(pencil.space, max(map(len, groups)))
    moments = pencil.inner(vectors[:, pencil.space.constants], weights)
    for group in groups:
        turn, triangle = np.linalg.qr(moments[group, : len(group)])
        vectors[group] = (turn * np.where(np.diag(triangle) < 0, -1, 1)).T @ vectors[group]
    return vectors


def _weights(space: Space, count: int) -> Floats:
    """The coefficients on the cells' constants of smooth, positive functions with no symmetry."""
    part, dim = space.part, space.part.mesh.dim
    places = (part.geometry.centroids - part.box[:, 0]) / np.diff(part.box)[:, 0]
    slopes = np.random.default_rng(0).uniform(-4, 4, (count, space.components, dim))
    values = np.exp(np.einsum("kma,ca->kcm", slopes, places)).reshape(count, -1)
    return np.asarray(values * space.root_measures)
