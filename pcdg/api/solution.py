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
from pcdg.case.table_types import Output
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
    """The computed solution u of a case, as `solve` and `load` return it.

    Call it with points to evaluate it. Printing it shows the main figures of its `summary` and its
    notes, and a notebook shows those as a table. Under mpirun, one rank may print it alone.

    >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
    >>> solution([[0.5, 0.25], [1, 1]]).round(3).tolist()
    [1.0, 3.0]
    >>> print(solution)  # doctest: +ELLIPSIS
    pcdg.Solution
    mesh       4 cells in 2D, measure 1
    method     cdg of degree 2: 24 unknowns, 432 nonzeros
    ...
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
        """The figures of the run, in the dict that `pcdg run --json` prints.

        It has the sizes, the solver's iterations, the errors, fluxes, probes, notes and timings.
        Every rank holds the same one, so one rank may read it alone.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> solution.summary["cells"], round(solution.summary["maximum"], 3)
        (4, 3.0)
        """
        return self._result.summary

    @property
    def names(self) -> list[str]:
        """The names of the case's equations. The list is empty if it has no [equation.NAME].

        >>> equations = {"a": {"reaction": 1, "source": 3}, "b": {"reaction": 1, "source": "2*a"}}
        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, equation=equations)
        >>> solution.names
        ['a', 'b']
        """
        return list(self._result.equations)

    def __getitem__(self, name: str) -> "Solution":
        """The `Solution` of one of several equations. Its name may be in any letter case.

        >>> equations = {"a": {"reaction": 1, "source": 3}, "b": {"reaction": 1, "source": "2*a"}}
        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, equation=equations)
        >>> print(solution["b"]([0.5, 0.5]).round(3))
        6.0
        """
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
        """The saved times of a run in time. The list is empty for any other case.

        >>> solution = pcdg.solve(
        ...     mesh={"cells": [2, 2]}, problem={"source": 3}, time={"end": 1, "save": [0.5, 1]}
        ... )
        >>> solution.times
        [0.5, 1.0]
        """
        series = self._result.series
        return [] if series is None or "mode" in self.summary else list(series.times)

    def at(self, time: float) -> "Solution":
        """The `Solution` at one of the saved `times`. It does not interpolate between them.

        This insulated square warms at the rate 3:

        >>> solution = pcdg.solve(
        ...     mesh={"cells": [2, 2]}, problem={"source": 3}, time={"end": 1, "save": [0.5, 1]}
        ... )
        >>> print(solution.at(0.5)([0.2, 0.2]).round(3))
        1.5
        """
        if self._whole is not None:
            return self._whole.at(time)[self._result.name]
        return self._of_series(time, None)

    def mode(self, number: int) -> "Solution":
        """The `Solution` that is one eigenmode of a case with [modes]. Modes count from 1.

        The second mode of this insulated strip is cos(pi x), scaled, with the eigenvalue pi^2:

        >>> strip = {"cells": [8, 1], "box": [[0, 1], [0, 0.125]]}
        >>> solution = pcdg.solve(mesh=strip, modes={"count": 2})
        >>> round(solution.summary["eigenvalues"][1], 2)
        9.87
        >>> print(abs(solution.mode(2)([0, 0])).round(1))
        4.0
        """
        return self._of_series(None, number)

    def _of_series(self, time: float | None, mode: int | None) -> "Solution":
        index = series_index(self.summary, self.times, time, mode, "this solution")
        if index is None or self._result.series is None:
            raise InputError("give a time or a mode's number, and not None")
        with working(self._result.team):
            return Solution(self._result.series.result(index), self._output)

    def __call__(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """The values of u at points. Points of shape (..., dim) give values of shape (...).

        In elasticity u is the displacement, and the values have the shape (..., dim). A point
        outside the mesh raises `InputError`, unless you give the value `outside` for such points.
        Under mpirun, the ranks may ask for different points, or for none.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> solution([[0.5, 0.25], [7, 7]], outside=float("nan")).round(3).tolist()
        [1.0, nan]
        """
        values = self._evaluate(points, outside, self._one.components)[..., 0]
        return values if self._result.further else values[..., 0][()]

    def gradient(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """The gradient of u at points of shape (..., dim), in the same shape.

        The gradient of a displacement has the shape (..., dim, dim), with a row for each of its
        components. Points outside the mesh raise `InputError`, or get the value `outside`.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> solution.gradient([0.3, 0.6]).round(3).tolist()
        [1.0, 2.0]
        """
        slopes = self._evaluate(points, outside, self._one.components)[..., 1:]
        return slopes if self._result.further else slopes[..., 0, :]

    def stress(self, points: ArrayLike, *, outside: float | None = None) -> Floats:
        """The stress tensor of an elastic solution at points of shape (..., dim).

        It has the shape (..., 3, 3), in 2D too. Points outside the mesh raise `InputError`, or get
        the value `outside`. This plate is pulled along x:

        >>> solution = pcdg.solve(
        ...     mesh={"cells": [2, 2]},
        ...     problem={"type": "elasticity", "plane": "stress", "young": 1000, "poisson": 0.3},
        ...     boundary=[{"on": ["xmin", "xmax"], "pressure": -5}],
        ... )
        >>> print(solution.stress([0.3, 0.6])[0, 0].round(3))
        5.0
        """
        if not self._one.stress:
            raise InputError('this solution has no stress, which needs type = "elasticity"')
        tensors = as_rows(
            self._evaluate(points, None if outside is None else np.nan, self._result.stress)[..., 0]
        )
        return tensors if outside is None else np.nan_to_num(tensors, nan=outside)

    def mesh(self) -> Mesh:
        """The whole `Mesh` that was solved on, on every rank.

        That is the mesh after it was scaled or agglomerated, and without its inactive cells.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> solution.mesh().n_cells
        4
        """
        return gathered_mesh(self._result.team, self._result.part)

    def cell_means(self) -> Floats:
        """The mean of u on each cell of `mesh()`. Every rank gets the whole array.

        In elasticity it has a row for each cell, with the components of the displacement.

        >>> solution = pcdg.solve(mesh={"cells": [2, 1]}, problem={"exact": "x"})
        >>> solution.cell_means().round(3).tolist()
        [0.25, 0.75]
        """
        with working(self._result.team):
            return cell_means(self._one)

    def facet_fluxes(self, side: Literal[0, 1] = 0) -> Floats:
        """The conservative flux through each facet of `mesh()`. Every rank gets the whole array.

        It is the total over the facet, out of the first of its two `facet_cells`. With `side=1` it
        is the flux into the second, which differs only at an interface with a source or a fixed
        value. A loaded result has fluxes only if it was solved with `output.fluxes`.

        What leaves through the boundary is what the source supplies:

        >>> solution = pcdg.solve(
        ...     mesh={"cells": [8, 8]}, problem={"source": 3}, boundary=[{"dirichlet": 0}]
        ... )
        >>> on_boundary = solution.mesh().facet_cells[:, 1] == -1
        >>> print(solution.facet_fluxes()[on_boundary].sum().round(3))
        3.0
        """
        if side not in (0, 1):
            raise InputError(f"side is {side!r}; it must be 0 or 1")
        with working(self._result.team):
            return np.ascontiguousarray(facet_fluxes(self._one)[:, side])

    def save(self, path: PathLike | None = None, *, picture: bool | None = None) -> None:
        """Write the result file, and the files of the case's `output.lines`.

        The file has all equations of the case, all modes, or all saved times up to this
        solution's own. `load` reads it, and ParaView shows it.

        Args:
            path: the name of the file. The default is the case's `output.file`.
            picture: whether the file also holds what ParaView needs to show the solution. The
                default is the case's `output.picture`.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> solution.save("result.vtkhdf")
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
        path: PathLike | None,
        show: str = "u",
        slice: str | None = None,
        **options: Any,
    ) -> "Figure | None":
        """Draw the solution, as `pcdg plot` does.

        Args:
            path: a .png, .pdf, .svg or .jpg file to write. Give None to get the figure instead.
            show: what to draw, such as "u", "flux", "mesh" or "von_mises".
            slice: in 3D, the plane to cut along, such as "z=0.5".
            options: the other options of `pcdg plot`, such as `log=True`, `contours=10`,
                `time=8` or `mode=2`.

        Returns:
            If the path is None, the Matplotlib figure on rank 0, which a notebook displays. With
            a path, and on the other ranks, None.

        >>> solution = pcdg.solve(mesh={"cells": [2, 2]}, problem={"exact": "x + 2*y"})
        >>> figure = solution.plot(None, contours=True, dpi=50)
        >>> title = figure.axes[0].set_title("A plane")
        >>> figure.savefig("plane.png")
        """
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
