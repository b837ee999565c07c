"""The Python interface. Under mpirun, every rank makes every call."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pcdg.assembly.matrix import BlockMatrix
from pcdg.base.arrays import Floats
from pcdg.base.environment import limit_threads
from pcdg.base.notes import taking_notes
from pcdg.base.spelling import listed
from pcdg.case.case import Output
from pcdg.case.read import read_case
from pcdg.errors import InputError
from pcdg.files.history import history_path, write_history
from pcdg.files.lines import write_line
from pcdg.files.mesh_layout import gathered_mesh
from pcdg.files.result import read_result, write_result
from pcdg.files.series import write_series
from pcdg.files.storage.output import check_writable, io_mode
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.part import Part
from pcdg.parallel.points import find_points, require_inside
from pcdg.parallel.team import Team
from pcdg.physics.elasticity.tensors import as_rows
from pcdg.plot import draw_result, draw_sparsity
from pcdg.run.diagnostics import spectrum, whole_matrix, whole_vector
from pcdg.run.discretisation import Discretisation
from pcdg.run.driver import solve_case
from pcdg.run.meshing.distribution import whole_mesh
from pcdg.run.setup import discretise
from pcdg.solution.arrays import cell_means, facet_fluxes
from pcdg.solution.points import values_at
from pcdg.solution.result import Result, series_index
from pcdg.solver.petsc.objects import copy_to_petsc
from pcdg.space.function import Function
from pcdg.space.polynomials import Components

PathLike = str | os.PathLike[str]
BasisName = Literal["pcdg", "paper"]


def solve(
    case: PathLike | Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    overrides: Sequence[str] = (),
    **tables: Any,
) -> "Solution":
    """Solve a case: a case file, a dict shaped like one, or its tables as keywords.

    The keywords are `parameters`, `mesh`, `problem`, `equation`, `region`, `boundary`, `interface`,
    `source`, `method`, `solver`, `time`, `modes`, `adapt` and `output`; they are laid over `case`.
    `mesh` may also be a path, or a Mesh, of which rank 0's is used.
    `overrides` are KEY=VALUE strings, as for --set. `comm` is an mpi4py communicator, by default
    the world. Nothing is written until `Solution.save`.
    """
    return assemble(case, comm=comm, overrides=overrides, **tables).solve()


def assemble(
    case: PathLike | Mapping[str, Any] | None = None,
    *,
    comm: Any = None,
    overrides: Sequence[str] = (),
    **tables: Any,
) -> "System":
    """Assemble the linear system of a case, which is given as to `solve`."""
    team = Team(comm)
    has_mesh = isinstance(case, Mapping) and isinstance(case.get("mesh"), Mesh | str | os.PathLike)
    if isinstance(case, Mapping) and has_mesh and tables.get("mesh") is None:
        tables["mesh"] = case["mesh"]
        case = {name: table for name, table in case.items() if name != "mesh"}
    given = tables.get("mesh") if isinstance(tables.get("mesh"), Mesh) else None
    if team.broadcast(given is not None):
        tables["mesh"] = {}
    elif given is not None:
        tables["mesh"] = given = None
    elif isinstance(tables.get("mesh"), str | os.PathLike):
        tables["mesh"] = {"file": tables["mesh"]}
    with _working(team):
        with team.together():
            source = case if case is None or isinstance(case, Mapping) else os.fspath(case)
            checked = read_case(source, overrides, tables)
        return System(discretise(team, checked, given))


def load(
    path: PathLike, *, comm: Any = None, time: float | None = None, mode: int | None = None
) -> "Solution":
    """Read a result file, on any number of ranks.

    Of a run in time it gives a saved time, or the last; and of [modes] one mode, or the first.
    """
    team = Team(comm)
    with _working(team):
        return Solution(read_result(Path(path), team, time, mode), Output(fluxes=True))


def load_mesh(source: PathLike | Mesh | None = None, **keys: Any) -> Mesh:
    """The whole mesh, on the calling rank alone: from a file, or by the keys of [mesh].

    For example `load_mesh("part.msh", agglomerate=128)` or `load_mesh(kind="voronoi", cells=100)`.
    """
    if isinstance(source, Mesh):
        return whole_mesh(read_case(tables={"mesh": keys}), source)
    file = {} if source is None else {"file": source}
    return whole_mesh(read_case(tables={"mesh": {**file, **keys}}))


def centroids(mesh: Mesh) -> Floats:
    """The centroid of each cell, as (cells, dim)."""
    return Part.whole(mesh).geometry.centroids


@contextmanager
def _working(team: Team) -> Iterator[None]:
    with team.one_voice(), limit_threads():
        yield


class System:
    """An assembled linear system, from `assemble`."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self._space, self._operator = discretisation.equation.space, discretisation.operator
        self._sizes = discretisation.sizes
        self._spectra: dict[str, tuple[float, float, float]] = {}

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return int(self._sizes["dofs"])

    @property
    def nonzeros(self) -> int:
        """The number of stored entries, counting full blocks."""
        return int(self._sizes["nonzeros"])

    def solve(self) -> "Solution":
        """Solve it as the case's [solver] says."""
        with _working(self._space.team):
            return Solution(solve_case(self._discretisation), self._discretisation.case.output)

    def matrix(self, basis: BasisName = "pcdg") -> sparse.csr_matrix | None:
        """The whole matrix on rank 0, with the cells in the input's order; None on other ranks.

        pcdg's basis is orthonormal on each cell. The paper's is the products of normalised
        Legendre polynomials on the cell's bounding box.
        """
        return whole_matrix(self._space, self._linear()[0], basis)

    def vector(self, basis: BasisName = "pcdg") -> Floats | None:
        """The right-hand side that goes with `matrix`."""
        return whole_vector(self._space, self._linear()[1], basis)

    def petsc(self) -> tuple[Any, Any]:
        """Copies of the distributed matrix and vector, as petsc4py objects for you to destroy."""
        return copy_to_petsc(*self._linear(), self._operator.is_symmetric)

    def eigenvalues(self, basis: BasisName = "pcdg") -> tuple[float, float]:
        """The smallest and the largest eigenvalue. Rank 0 computes them from the whole matrix."""
        return self._spectrum(basis)[:2]

    def condition_number(self, basis: BasisName = "pcdg") -> float:
        """The condition number in the 2-norm."""
        smallest, largest, nearest = self._spectrum(basis)
        return max(abs(smallest), abs(largest)) / nearest

    def plot_sparsity(self, path: PathLike) -> None:
        """Draw the pattern of the matrix to a picture file."""
        matrix: Any = self.matrix()
        title = f"{self._discretisation.case.method.name}: {self.nonzeros:,} nonzeros"
        self._space.team.on_root(lambda: draw_sparsity(matrix, title, Path(path)))

    def _linear(self) -> tuple[BlockMatrix, Floats]:
        """This rank's rows of A and b."""
        if self._discretisation.several:
            raise InputError("the case has [equation.NAME], so it has no single matrix and vector")
        if self._discretisation.case.is_nonlinear or self._discretisation.case.time:
            raise InputError(
                "the case depends on u or on time, so it has no single matrix and vector"
            )
        zero = Function.constant(self._space)
        return self._operator.jacobian(zero, 0.0), self._operator.residual(zero, 0.0)

    def _spectrum(self, basis: BasisName) -> tuple[float, float, float]:
        if not self._operator.is_symmetric:
            raise InputError("eigenvalues need a symmetric matrix, but the case has a velocity")
        if basis not in self._spectra:
            matrix: Any = self.matrix(basis)
            self._spectra[basis] = self._space.team.on_root(lambda: spectrum(matrix))
        return self._spectra[basis]


class Solution:
    """u_h, from `solve` or `load`. Call it with points to evaluate it.

    Of a case with several equations, `solution["c"]` is the solution of the one called c.
    """

    def __init__(self, result: Result, output: Output, whole: "Solution | None" = None) -> None:
        self._result, self._output, self._whole = result, output, whole
        self._notes = list(result.summary.setdefault("notes", []))  # but for those of a save

    @property
    def summary(self) -> dict[str, Any]:
        """What `pcdg run --json` prints: sizes, solver, errors, fluxes, probes, times."""
        return self._result.summary

    @property
    def names(self) -> list[str]:
        """Those of its equations; none if the case has only [problem]."""
        return list(self._result.equations)

    def __getitem__(self, name: str) -> "Solution":
        """The solution of one equation. Its name may be in any letter case."""
        return Solution(self._result.of(name), self._output, self)

    @property
    def _one(self) -> Result:
        """The result, if it has only one unknown."""
        if len(self.names) > 1:
            raise InputError(
                f"the solution has the equations {listed(self.names, 'and')}. Choose one, as in "
                f'solution["{self.names[0]}"].'
            )
        return self._result

    @property
    def times(self) -> list[float]:
        """The saved times; none if the problem is steady."""
        series = self._result.series
        return [] if series is None or "mode" in self.summary else list(series.times)

    def at(self, time: float) -> "Solution":
        """The solution at a saved time."""
        if self._whole is not None:
            return self._whole.at(time)[self._result.name]
        return self._of_series(time, None)

    def mode(self, number: int) -> "Solution":
        """One of the modes of a case with [modes]. They count from 1."""
        return self._of_series(None, number)

    def _of_series(self, time: float | None, mode: int | None) -> "Solution":
        index = series_index(self.summary, self.times, time, mode, "this solution")
        if index is None or self._result.series is None:
            raise InputError("give a time or a mode's number, and not None")
        with _working(self._result.team):
            return Solution(self._result.series.result(index), self._output)

    def __call__(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """u_h at points (..., dim). A point outside the mesh is refused, or gets `outside`.

        A displacement has its components along a last axis.
        """
        values = self._evaluate(points, outside, self._one.components)[..., 0]
        return values if self._result.further else values[..., 0][()]

    def gradient(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """grad u_h at points of shape (..., dim), in the same shape.

        That of a displacement is (..., dim, dim), with a row for each of its components.
        """
        slopes = self._evaluate(points, outside, self._one.components)[..., 1:]
        return slopes if self._result.further else slopes[..., 0, :]

    def stress(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """The stress of an elastic solution at points (..., dim), as (..., 3, 3)."""
        if not self._one.stress:
            raise InputError('this solution has no stress, which needs type = "elasticity"')
        tensors = as_rows(
            self._evaluate(points, None if outside is None else np.nan, self._result.stress)[..., 0]
        )
        return tensors if outside is None else np.nan_to_num(tensors, nan=outside)

    def mesh(self) -> Mesh:
        """The mesh that was solved on. Every rank gets all of it, and of the arrays below."""
        return gathered_mesh(self._result.team, self._result.part)

    def cell_means(self) -> Floats:
        """The mean of u_h on each cell of `mesh()`."""
        with _working(self._result.team):
            return cell_means(self._one)

    def facet_fluxes(self, side: Literal[0, 1] = 0) -> Floats:
        """The conservative flux through each facet of `mesh()`, out of its first cell.

        With `side=1`, that into its second cell, which differs at a source or a fixed value.
        """
        if side not in (0, 1):
            raise InputError(f"side is {side!r}; it must be 0 or 1")
        with _working(self._result.team):
            return np.ascontiguousarray(facet_fluxes(self._one)[:, side])

    def save(self, path: PathLike | None = None, *, picture: bool | None = None) -> None:
        """Write the result file and the lines. The defaults are those of the case's [output].

        The file has all equations of the case.
        """
        if self._whole is not None:
            return self._whole.save(path, picture=picture)
        team, start = self._result.team, perf_counter()
        target = self._output.file if path is None else Path(path)

        def finish() -> dict[str, Any]:
            seconds, elapsed = self.summary["seconds"], float(team.max(perf_counter() - start))
            seconds["total"] = round(seconds["total"] - seconds["write"] + elapsed, 6)
            seconds["write"] = round(elapsed, 6)
            self.summary["io"] = io_mode(team)
            self.summary["notes"] = team.shared_notes([*self._notes, *notes])
            if self._result.coefficients is not None:
                self.summary["peak_mb"] = team.all_gather(round(peak_megabytes(), 1))
            return self.summary

        with _working(team), taking_notes() as notes:
            check_writable(target, team)
            picture = self._output.picture if picture is None else picture
            fluxes, partitions = self._output.fluxes, self._output.partitions
            if self._result.series is None or target.suffix.lower() == ".vtu":
                write_result(target, self._result, picture, finish, fluxes, partitions)
            else:
                write_series(target, self._result, picture, fluxes, partitions)
                if self.times:
                    write_history(self._output.history or history_path(target), self._result)
                finish()
            for line in self._output.lines:
                write_line(line, self._result)

    def plot(
        self, path: PathLike, show: str = "u", slice: str | None = None, **options: Any
    ) -> None:
        """Draw to a picture file, as `pcdg plot` does. Keywords are its options, as log=True."""
        time, mode = options.pop("time", None), options.pop("mode", None)
        chosen = self if time is None else self.at(time)
        result = (chosen if mode is None else chosen.mode(mode))._result
        with _working(result.team):
            draw_result(Path(path), result, show, slice, **options)

    def _evaluate(self, points: ArrayLike, outside: float | None, of: Components) -> Floats:
        """Each component's value and gradient, as (..., components, 1 + dim).

        Ranks may ask for different points; those that ask for the same share the work.
        """
        team, part, dim = self._result.team, self._result.part, self._result.part.mesh.dim
        with team.together():
            try:
                given = np.asarray(points, dtype=float)
            except (TypeError, ValueError) as error:
                raise InputError(f"points must be an array of numbers: {error}") from None
            given = given.reshape(0, dim) if given.shape == (0,) else given
            if given.shape[-1:] != (dim,):
                raise InputError(f"points in {dim}D need the shape (..., {dim}), not {given.shape}")
        own = given.reshape(-1, dim)
        asked, first = own, 0
        if team.any(not np.array_equal(own, team.broadcast(own), equal_nan=True)):
            everyone = team.all_gather_large(own)
            asked, first = np.concatenate(everyone), sum(map(len, everyone[: team.rank]))
        located = find_points(team, part, asked)
        if team.any(outside is None):
            require_inside(part, located, "the point", "; pass outside=numpy.nan to allow that")
        values = np.stack([values_at(team, each, located) for each in of], axis=1)
        values[~located.is_inside] = outside
        return values[first : first + len(own)].reshape(*given.shape[:-1], len(of), 1 + dim)
