"""The runs of a study: every combination of the values of some keys. Nothing is collective."""

import itertools
import math
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from pcdg.case.case import Case
from pcdg.case.keys import normal
from pcdg.case.mesh_keys import MeshTable
from pcdg.case.read import read_case
from pcdg.errors import InputError

# At 1e-10 the solver's error can be 30 times the method's; here it is that of a direct solve.
TIGHT_RTOL = 1e-14
_MOST_RUNS = 10_000
Refinement = Literal["h", "p"] | None
_REFINES: dict[str, Refinement] = {
    **dict.fromkeys(("mesh.cells", "mesh.agglomerate", "mesh.file", "mesh.refine"), "h"),
    "method.degree": "p",
}


class Sweep(NamedTuple):
    """A key and its values, both as for --set."""

    key: str
    values: Sequence[str]


@dataclass(frozen=True)
class Run:
    """One combination of values, and the case that it gives."""

    settings: dict[str, str]
    case: Case


@dataclass(frozen=True)
class Plan:
    """Runs that differ only in the last key follow each other, and form a series."""

    keys: tuple[str, ...]
    runs: tuple[Run, ...]
    series_length: int

    @property
    def refinement(self) -> Refinement:
        """What a series refines, if anything."""
        return _REFINES.get(self.keys[-1])


def make_plan(
    source: str | None, overrides: Sequence[str], sweeps: Sequence[Sweep], petsc: str = ""
) -> Plan:
    """Read and check every run's case. Series run along the mesh, or else along the degree."""
    sweeps = [Sweep(".".join(map(normal, key.split("."))), values) for key, values in sweeps]
    _check(sweeps)
    sweeps.sort(key=lambda s: (len(s.values) > 1, (None, "p", "h").index(_REFINES.get(s.key))))
    keys, runs = tuple(sweep.key for sweep in sweeps), []
    for values in itertools.product(*(sweep.values for sweep in sweeps)):
        settings = dict(zip(keys, values, strict=True))
        case = _read(source, overrides, settings)
        solver = replace(case.solver, petsc=f"{case.solver.petsc} {petsc}".strip())
        if "rtol" not in tomllib.loads(case.text).get("solver", {}):
            solver = replace(solver, rtol=TIGHT_RTOL)
        runs.append(Run(settings, case.changed(solver=solver)))
    return Plan(keys, tuple(runs), len(sweeps[-1].values))


def halvings(table: MeshTable, levels: int, dim: int, n_cells: int, has_kind: bool = True) -> Sweep:
    """Meshes that end with the case's own, each with half the h of the one before.

    A file, of `n_cells` cells, is made coarser by agglomeration. `has_kind` tells whether the
    case gives mesh.kind.
    """
    key, finest, per_level = "mesh.cells", table.cells, 2**dim if table.kind == "voronoi" else 2
    if table.file is not None or table.agglomerate is not None:
        key, per_level = "mesh.agglomerate", 2**dim
        finest = (table.agglomerate or n_cells,)
    values = []
    for level in range(levels):
        counts = [max(1, round(count / per_level**level)) for count in finest]
        # One count alone would mean a Voronoi mesh, if only the list made the mesh Cartesian.
        is_one = len(set(counts)) == 1 and (len(counts) == 1 or has_kind)
        values.append(str(counts[0] if is_one else counts).replace(" ", ""))
        if values[-1] in values[:-1]:
            raise InputError(
                f"the mesh is too coarse for {levels} levels: {key} = {values[0]} allows {level}. "
                "Lower --levels, or give the case a finer mesh."
            )
    return Sweep(key, values[::-1])


def refinements(table: MeshTable, levels: int) -> Sweep:
    """Meshes that start with the case's own, each cut from the one before."""
    return Sweep("mesh.refine", [str(table.refine + level) for level in range(levels)])


def label(settings: dict[str, str]) -> str:
    """The settings on one line."""
    return ", ".join(f"{key}={value}" for key, value in settings.items())


@contextmanager
def naming(settings: dict[str, str]) -> Iterator[None]:
    """Say in a refusal which run it concerns."""
    try:
        yield
    except InputError as error:
        reason = str(error).removeprefix("--set ")
        raise InputError(f"in the run with {label(settings)}: {reason}") from None


def _read(source: str | None, overrides: Sequence[str], settings: dict[str, str]) -> Case:
    """A run's case. A fault that it also has without the settings is not laid to the run."""
    try:
        return read_case(source, [*overrides, *(f"{k}={v}" for k, v in settings.items())])
    except InputError as error:
        fault = error
    try:
        read_case(source, overrides)
    except InputError as error:
        if str(error) == str(fault):
            raise
    with naming(settings):
        raise fault


def _check(sweeps: Sequence[Sweep]) -> None:
    keys = [sweep.key for sweep in sweeps]
    for key, values in sweeps:
        if "=" in key or not values:
            example = "--sweep method.name cdg br2"
            raise InputError(f"--sweep {key}: give a key and then its values, as in {example}.")
        if keys.count(key) > 1:
            raise InputError(f"{key} is varied twice. Give all its values in one place.")
        if len(set(values)) < len(values):
            raise InputError(f"{key} has the value {max(values, key=values.count)} twice.")
        if key.partition(".")[0] == "output":
            raise InputError(f"{key} does not change the solution. Sweep another key.")
    count = math.prod(len(sweep.values) for sweep in sweeps)
    if count > _MOST_RUNS:
        raise InputError(f"that is {count:,} runs, and the limit is {_MOST_RUNS:,}. Split them up.")
