"""The flow that a result stores, read onto the parts of another run on the same mesh."""

import tomllib
from pathlib import Path

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.base.spelling import listed
from pcdg.case.case import Case
from pcdg.case.table_types import Earlier
from pcdg.errors import InputError
from pcdg.files.header import opened
from pcdg.files.result import read_on
from pcdg.files.storage.reader import Reader
from pcdg.files.storage.slabs import Slabs
from pcdg.parallel.part import Part
from pcdg.parallel.team import Team
from pcdg.physics.scalar.data.timeline import Saved, make_timeline
from pcdg.physics.scalar.results.darcy import Darcy, StoredFlow
from pcdg.solution.result import Result, Series, time_index

_SAME_PLACE = 1e-6  # in cell sizes
_CHANGES = "agglomerate", "refine", "fit"  # the keys that make other cells of a file's
_SAME_TIME = 1e-10  # relative to the times' size, as in time.save


def read_on_same_mesh(path: Path, team: Team, part: Part, remedy: str) -> Result:
    """The result on this part, if it has the same cells and facets. Collective."""
    cells, facets = Slabs(team, part.cell_numbers[: part.n_own]), Slabs(team, part.facet_numbers)
    with team.together(), opened(path) as root:
        if "cells" not in root:
            raise InputError(f"{path} holds a mesh, but no solution. Give a file from `pcdg run`")
        shapes = root["cells/centre"].shape, len(root["mesh/facet_cells"])
        if shapes != ((cells.total, part.mesh.dim), facets.total):
            raise InputError(
                f"{path} is on another mesh, of {shapes[0][0]:,} cells and {shapes[1]:,} facets "
                f"against {cells.total:,} and {facets.total:,}. {remedy}"
            )
        rows = slice(facets.first, facets.end)
        firsts = Reader(root["mesh"]).ints("facet_cells", (None, 2), range(-1, 2**62), rows)[:, 0]
    result = read_on(path, team, part)
    frames = result.polynomials.frames
    shifts = np.einsum("ca,cab->cb", part.geometry.centroids - frames.centres, frames.axes)
    is_turned = facets.hand_out(firsts) != part.cell_numbers[part.mesh.facet_cells[:, 0]]
    if team.any(is_turned.any() or np.abs(shifts).max(initial=0.0) > _SAME_PLACE):
        raise InputError(f"{path} is on another mesh, with its cells in other places. {remedy}")
    return result


def chosen_equation(given: Earlier, result: Result, default: str = "") -> Result:
    """The part of a result that a case asks for. Of several equations, it must name one."""
    if "mode" in result.summary:
        raise InputError(f"{given.file} holds modes, whose size is arbitrary. Give a solution")
    names = {name.casefold() for name in result.equations}
    name = given.equation or (default if default.casefold() in names else "")
    if not name and len(names) > 1:
        first = next(iter(result.equations))
        raise InputError(
            f"{given.file} has the equations {listed(result.equations, 'and')}. Say which, as in "
            f'{{ file = "{given.file.name}", equation = "{first}" }}'
        )
    return result.of(name or next(iter(result.equations))) if name or names else result


def read_flow(given: Earlier, case: Case, team: Team, part: Part) -> StoredFlow:
    """A steady flow, one saved time of a flow, or its times that the case needs. Collective."""
    path = given.file
    remedy = "Give that result as mesh.file"
    if changes := [f"mesh.{key}" for key in _CHANGES if getattr(case.mesh, key)]:
        remedy += f" and leave out {listed(changes, 'and')}, or solve both with the same [mesh]"
    result = read_on_same_mesh(path, team, part, remedy)
    result = chosen_equation(given, result)
    if result.fluxes is None:
        raise InputError(f"{path} holds no facet fluxes. Solve it with output.fluxes = true")
    if result.summary.get("axisymmetric", False) != case.axisymmetric:
        raise InputError(f"of {path} and this case, only one is axisymmetric. Set the key alike")
    for name in ("xyz"[axis] for axis in part.periodic):
        if name not in result.summary.get("periodic", ()):
            raise InputError(f"the mesh is periodic in {name}, but the flow in {path} is not")
    series = result.series
    if given.time is not None:
        index = time_index([] if series is None else series.times, given.time, str(path))
        assert series is not None
        result = series.result(index)
    elif series is not None:
        return _in_time(given, case, team, series, result.case_text)
    darcy, is_known = _darcy(result), _knows_storage(result)
    return StoredFlow(str(path), lambda _: darcy, factor=given.factor, knows_storage=is_known)


def _in_time(given: Earlier, case: Case, team: Team, series: Series, case_text: str) -> StoredFlow:
    """Each saved time is read once now, to plan the steps, and again when they reach it."""
    path, times = given.file, np.array(series.times)
    if case.time is None:
        raise InputError(
            f"{path} holds a flow in time, but this case is steady. Add [time], or choose one of "
            f'its saved times, as in {{ file = "{path.name}", time = {times[-1]:.10g} }}'
        )
    start, end, hair = case.time.start, case.time.end, _SAME_TIME * np.abs(times).max()
    if start < times[0] - hair or end > times[-1] + hair:
        raise InputError(
            f"{path} has its flow from t = {times[0]:.10g} to {times[-1]:.10g}, but this case runs "
            f"from {start:.10g} to {end:.10g}. Save the flow over all that time, shorten the run, "
            f'or take one time as a steady flow, as in {{ file = "{path.name}", time = '
            f"{times[-1]:.10g} }}"
        )
    first = min(int(times.searchsorted(start + hair, "right")) - 1, len(times) - 2)
    last = max(int(times.searchsorted(end - hair)), first + 1)
    # The times beyond both ends give slopes and errors.
    indices = range(max(first - 1, 0), min(last + 2, len(times) - 1) + 1)
    summaries, crossings, is_known = [], [], []

    def scan(index: int) -> Saved:
        result = series.result(index)
        summary, part, fluxes = result.summary, result.part, _darcy(result).fluxes[:, 0]
        summaries.append(_fingerprint(result))
        crossings.append(result.team.sum(np.abs(fluxes[part.boundary]).sum()))
        is_known.append(_knows_storage(result))
        time, data_time = summary["time"], summary["resume"]["data_time"]
        is_break = not summary["steps"] or data_time != time
        return Saved(time, data_time, is_break, fluxes[part.mesh.facet_cells[:, 0] < part.n_own])

    def read(k: int) -> Darcy:
        result = series.result(indices[k])
        if _fingerprint(result) != summaries[k]:
            raise InputError(f"{path} has been overwritten, but its flow is still needed")
        return _darcy(result)

    used = range(first - indices.start, last - indices.start)
    timeline = make_timeline(team, map(scan, indices), used)
    guides = np.unique(timeline.guides[used.start : used.stop])
    crossing = abs(given.factor) * float(np.array(crossings)[guides].max())
    return StoredFlow(str(path), read, timeline, given.factor, case_text, crossing, all(is_known))


def _fingerprint(result: Result) -> tuple[object, ...]:
    return result.case_text, *(result.summary[key] for key in ("time", "fluxes", "integral"))


def _darcy(result: Result) -> Darcy:
    """Collective."""
    if result.fluxes is None:
        raise InputError("the flow's file has been overwritten by one without facet fluxes")
    columns = [] if result.shapes is None else list(result.shapes().T)
    storing = _storing(result)
    if storing is None and columns and "time" in result.summary and not _has_sources(result):
        storing = -columns[-1]
    shapes = [result.polynomials._replace(coefficients=column.copy()) for column in columns]
    stored = None if storing is None else result.polynomials._replace(coefficients=storing.copy())
    return Darcy(result.fluxes(), shapes, stored)


def _storing(result: Result) -> Floats | None:
    """None for a time that an earlier version wrote, which a resumed file has as zeros."""
    column = result.flow_data["storing"]()[:, 0] if "storing" in result.flow_data else None
    return column if result.team.any(column is not None and column.any()) else None


def _knows_storage(result: Result) -> bool:
    """Whether what goes into storage can be told from the sources. Collective."""
    is_stored = _storing(result) is not None
    return is_stored or not result.summary.get("storing") or not _has_sources(result)


def _has_sources(result: Result) -> bool:
    """Whether its case has a key that can make fluid arise inside the mesh."""
    tables = tomllib.loads(result.case_text)
    problem = tables.get("equation", {}).get(result.name) or tables.get("problem", {})
    entries = [problem, *tables.get("region", []), *tables.get("interface", [])]
    keys = ("source", "power", "reaction", "exact")
    return bool(tables.get("source")) or any(entry.get(key) for entry in entries for key in keys)
