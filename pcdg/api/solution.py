"""The solution of a case: its values, its files and its pictures."""

from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pcdg.api.calls import PathLike, working
from pcdg.api.display import as_html, as_text
from pcdg.base.arrays import Floats
from pcdg.base.notes import taking_notes
from pcdg.base.spelling import listed
from pcdg.case.case import Output
from pcdg.errors import InputError
from pcdg.files.history import history_path, write_history
from pcdg.files.lines import write_line
from pcdg.files.mesh_layout import gathered_mesh
from pcdg.files.result import write_result
from pcdg.files.series import write_series
from pcdg.files.storage.output import check_writable, io_mode
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.memory import peak_megabytes
from pcdg.parallel.points import find_points, require_inside
from pcdg.physics.elasticity.tensors import as_rows
from pcdg.plot import draw_result
from pcdg.solution.arrays import cell_means, facet_fluxes
from pcdg.solution.points import values_at
from pcdg.solution.result import Result, series_index
from pcdg.space.polynomials import Components

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """u_h, from `solve` or `load`. Call it with points to evaluate it.

    Of a case with several equations, `solution["c"]` is the solution of the one called c.
    """

    def __init__(self, result: Result, output: Output, whole: "Solution | None" = None) -> None:
        self._result, self._output, self._whole = result, output, whole
        self._notes = list(result.summary.setdefault("notes", []))  # but for those of a save

    def __repr__(self) -> str:
        return as_text(self._result, self._output.probes)

    def _repr_html_(self) -> str:
        return as_html(self._result, self._output.probes)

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
        with working(self._result.team):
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
        with working(self._result.team):
            return cell_means(self._one)

    def facet_fluxes(self, side: Literal[0, 1] = 0) -> Floats:
        """The conservative flux through each facet of `mesh()`, out of its first cell.

        With `side=1`, that into its second cell, which differs at a source or a fixed value.
        """
        if side not in (0, 1):
            raise InputError(f"side is {side!r}; it must be 0 or 1")
        with working(self._result.team):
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

        with working(team), taking_notes() as notes:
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
        self,
        path: PathLike | None = None,
        show: str = "u",
        slice: str | None = None,
        **options: Any,
    ) -> "Figure | None":
        """Draw to a picture file, as `pcdg plot` does. Keywords are its options, as log=True."""
        time, mode = options.pop("time", None), options.pop("mode", None)
        chosen = self if time is None else self.at(time)
        result = (chosen if mode is None else chosen.mode(mode))._result
        with working(result.team):
            return draw_result(None if path is None else Path(path), result, show, slice, **options)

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
