"""`pcdg mesh`: generate, convert, agglomerate or pre-partition a mesh."""

import argparse
import json
import os
from pathlib import Path
from typing import Any

from pcdg.errors import InputError

_EXAMPLES = """examples:
  pcdg mesh --cells 51200 -o square.h5                    Voronoi cells in the unit square
  pcdg mesh --kind simplex --cells 8 8 8 -o cube.vtu
  pcdg mesh --cells 1000 --box 0 2 0 1 0 1 -o brick.h5
  pcdg mesh part.msh --agglomerate 128 -o coarse.vtkhdf   ParaView opens this one too
  pcdg mesh case.toml --parts 64 -o parts.h5              each of 64 ranks will read only its part
"""
# Under these names, a file in pcdg's format would mislead other programs and people.
_FOREIGN_SUFFIXES = (
    ".msh .vtk .vtp .pvtu .mat .obj .off .stl .ply .xdmf .xmf .mesh .med .exo .e .inp .cgns .toml"
)
_MOST_PARTS = 2**20


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    summary = "generate, convert, agglomerate or pre-partition a mesh"
    parser = subparsers.add_parser("mesh", help=summary, description=summary, epilog=_EXAMPLES)
    add = parser.add_argument
    add("input", nargs="?", metavar="INPUT", help="a mesh, a result, or a case (.toml)")
    add("--kind", metavar="KIND", help="voronoi (the default), cartesian or simplex")
    add("--cells", nargs="+", metavar="N", help="voronoi: a count; the others: boxes per axis")
    add("--box", nargs="+", type=float, metavar="X", help="xmin xmax ymin ymax [zmin zmax]")
    add("--seed", metavar="S", help="of the Voronoi sites and of agglomeration")
    add("--lloyd", metavar="N", help="relaxation steps of a Voronoi mesh")
    add("--agglomerate", metavar="N", help="merge into about this many cells")
    add("--parts", type=int, metavar="N", help="also store the parts for a run on N ranks")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a case's key")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="pcdg's mesh file (.h5, or .vtkhdf with a picture), or .vtu",
    )
    parser.set_defaults(func=run)


def run(options: argparse.Namespace) -> int:
    """Make and write the mesh, on rank 0."""
    from pcdg.parallel.team import Team

    Team().on_root(lambda: _make(options))
    return 0


def _make(options: argparse.Namespace) -> None:
    from pcdg.case.read import read_case
    from pcdg.files.mesh_file import write_mesh
    from pcdg.files.output import check_writable
    from pcdg.files.vtu import write_vtu
    from pcdg.parallel.team import Team
    from pcdg.pipeline import block_sizes, whole_mesh

    output, parts = options.output.expanduser(), options.parts
    is_case = options.input is not None and Path(options.input).suffix.lower() == ".toml"
    overrides = [*_mesh_keys(options, is_case), *options.set]
    case = read_case(options.input if is_case else None, overrides)
    _check_output(output, parts, case.mesh.file)
    check_writable(output, Team.alone())
    mesh = whole_mesh(case)
    if output.suffix.lower() == ".vtu":
        write_vtu(output, mesh)
    else:
        write_mesh(output, mesh, parts, None if parts is None else block_sizes(case, mesh))
    for_ranks = "" if parts is None else f", in {parts} parts"
    print(f"{output}: {mesh.n_cells:,} cells in {mesh.dim}D{for_ranks}")


def _mesh_keys(options: argparse.Namespace, is_case: bool) -> list[str]:
    """The options as overrides of [mesh], which checks them."""
    keys = {key: getattr(options, key) for key in ("kind", "seed", "lloyd", "agglomerate")}
    if options.cells is not None:
        counts = ", ".join(options.cells)
        keys["cells"] = counts if len(options.cells) == 1 else f"[{counts}]"
    if options.box is not None:
        if len(options.box) not in (4, 6):
            raise InputError(
                "--box takes 4 or 6 numbers: xmin xmax ymin ymax, and zmin zmax in 3D."
            )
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


def _check_output(output: Path, parts: int | None, source: Path | None) -> None:
    suffix, own = output.suffix.lower(), ".h5 or .vtkhdf"
    if source is not None and os.path.realpath(source) == os.path.realpath(output):
        raise InputError(f"{output} would overwrite the input. Choose another name.")
    if suffix in _FOREIGN_SUFFIXES.split():
        raise InputError(f"{output}: pcdg writes no {suffix} files. End the name in .vtu, {own}.")
    if parts is not None and suffix == ".vtu":
        raise InputError(f"{output}: a .vtu file cannot hold parts. End the name in {own}.")
    if parts is not None and not 1 <= parts <= _MOST_PARTS:
        raise InputError(f"--parts {parts}: give the number of ranks, from 1 to {_MOST_PARTS}.")
