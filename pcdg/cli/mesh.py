"""`pcdg mesh`: generate, convert, agglomerate or pre-partition a mesh."""

import argparse
import json
import os
from pathlib import Path

from pcdg.base.notes import note
from pcdg.case.case import Case
from pcdg.case.read import read_case
from pcdg.domain.frozen import unfrozen
from pcdg.errors import InputError
from pcdg.files.mesh_file import write_mesh
from pcdg.files.storage.output import check_writable
from pcdg.files.visualisation.vtu import write_vtu
from pcdg.mesh.fit.jobs import Ranks
from pcdg.mesh.refine.welding import watertight
from pcdg.parallel.team import Team
from pcdg.run.meshing.cutters import serving
from pcdg.run.meshing.distribution import block_sizes, whole_mesh
from pcdg.run.meshing.fitting import with_region_tags

# Under these names, a file in pcdg's format would mislead other programs and people.
_FOREIGN_SUFFIXES = (
    ".msh .vtk .vtp .pvtu .mat .obj .off .stl .ply .xdmf .xmf .mesh .med .exo .e .inp .cgns .toml"
)
_MOST_PARTS = 2**20


def run(options: argparse.Namespace) -> int:
    """Make and write the mesh, on rank 0. The others only help with mesh.fit."""
    team = Team()
    is_case = options.input is not None and Path(options.input).suffix.lower() == ".toml"
    with team.together():
        overrides = [*_mesh_keys(options, is_case), *options.set]
        case = read_case(options.input if is_case else None, overrides)
    with serving(team, case) as ranks:
        if team.rank == 0:
            _make(options, case, is_case, ranks)
    return 0


def _make(options: argparse.Namespace, case: Case, is_case: bool, ranks: Ranks) -> None:
    output, parts = options.output.expanduser(), options.parts
    _check_output(output, parts, case.mesh.paths)
    check_writable(output, Team.alone())
    mesh = whole_mesh(case, ranks=ranks)
    sizes = None if parts is None else block_sizes(case, mesh)
    if case.mesh.fit:
        mesh = unfrozen(with_region_tags(case, mesh))
    if output.suffix.lower() == ".vtu":
        if mesh.curves is not None:
            note("a .vtu file has no curves, so its facets are straight. A .h5 file keeps them")
        write_vtu(output, watertight(mesh))
    else:
        write_mesh(output, mesh, parts, sizes)
    for_ranks = "" if parts is None else f", in {parts} parts"
    print(f"{output}: {mesh.n_cells:,} cells in {mesh.dim}D{for_ranks}")
    if is_case and case.mesh.scale != 1:
        note("%s is scaled already: a case that reads it must not set mesh.scale", output)


def _mesh_keys(options: argparse.Namespace, is_case: bool) -> list[str]:
    """The options as overrides of [mesh], which checks them."""
    as_typed = ("kind", "seed", "lloyd", "agglomerate", "refine")
    keys = {key: getattr(options, key) for key in as_typed}
    if options.cells is not None:
        counts = ", ".join(options.cells)
        keys["cells"] = counts if len(options.cells) == 1 else f"[{counts}]"
    if options.box is not None:
        if len(options.box) not in (4, 6):
            order = "xmin xmax ymin ymax, and zmin zmax in 3D"
            raise InputError(f"--box takes 4 or 6 numbers: {order}.")
        keys["box"] = str([options.box[k : k + 2] for k in range(0, len(options.box), 2)])
    if options.input is not None and not is_case:
        for key in ("kind", "cells", "box", "lloyd"):
            if keys.get(key) is not None:
                raise InputError(
                    f"--{key} is for a mesh to generate, but {options.input} is to be read. "
                    "Leave one of them out; --agglomerate N makes a mesh coarser."
                )
        keys["file"] = json.dumps(options.input, ensure_ascii=False)
    return [f"mesh.{key}={value}" for key, value in keys.items() if value is not None]


def _check_output(output: Path, parts: int | None, sources: tuple[Path, ...]) -> None:
    suffix, own = output.suffix.lower(), ".h5 or .vtkhdf"
    if os.path.realpath(output) in map(os.path.realpath, sources):
        raise InputError(f"{output} would overwrite the input. Choose another name.")
    if suffix in _FOREIGN_SUFFIXES.split():
        raise InputError(f"{output}: pcdg writes no {suffix} files. End the name in .vtu, {own}.")
    if parts is not None and suffix == ".vtu":
        raise InputError(f"{output}: a .vtu file cannot hold parts. End the name in {own}.")
    if parts is not None and not 1 <= parts <= _MOST_PARTS:
        raise InputError(f"--parts {parts}: give the number of ranks, from 1 to {_MOST_PARTS}.")
