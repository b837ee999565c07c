"""Each command's arguments and help. Nothing heavy is imported here, so help comes at once."""

import argparse
from pathlib import Path
from typing import Any

_COORDINATES: dict[str, Any] = {"nargs": "+", "type": float, "metavar": "X"}
_OVERRIDES: dict[str, Any] = {"action": "append", "default": [], "metavar": "KEY=VALUE"}

_RUN = """examples:
  pcdg run                                      the paper's first problem, on 3200 Voronoi cells
  pcdg run --set method.degree=4 --json
  mpirun -n 64 pcdg run case.toml -o plate.vtkhdf
  pcdg run case.toml --petsc "-ksp_monitor"
"""
_MESH = """examples:
  pcdg mesh --cells 51200 -o square.h5                    Voronoi cells in the unit square
  pcdg mesh --kind simplex --cells 8 8 8 -o cube.vtu
  pcdg mesh --cells 1000 --box 0 2 0 1 0 1 -o brick.h5
  pcdg mesh part.msh --agglomerate 128 -o coarse.vtkhdf   ParaView opens this one too
  pcdg mesh case.toml -o large.h5                         each rank will read only its share
"""
_INFO = """examples:
  pcdg info part.msh                   sizes, quality, and the tags that a case can name
  pcdg info solution.vtkhdf            also the summary, and the case that made it
  pcdg info solution.vtkhdf --json
"""
_STUDY = """Every combination of the values is solved. Rates are in h if the mesh varies,
and otherwise in p. With nothing to vary, the study is --levels 4.

examples:
  pcdg study                                    the paper's first problem, on 50 to 3200 cells
  pcdg study --cells 100 400 1600 --degrees 1 2 3
  pcdg study case.toml --levels 3 --refine      the case's mesh, then cut once and twice
  pcdg study case.toml --meshes coarse.msh medium.msh fine.msh -o plate.csv
  pcdg study case.toml --degrees 1 2 3 4 5 6 --sweep method.name cdg ipdg
  mpirun -n 8 pcdg study case.toml --sweep problem.kappa 1 10 100 --json
"""
_PLOT = """what to show:
  of any mesh    mesh, size (cell diameters), tag (of cells), boundary (tags of facets),
                 or the name of a field in the mesh file
  of a case      also degree, region (its [[region]] entries, or else the tags),
                 kappa, and its entries kappa.xx, kappa.xy, ...
  of a result    also u, gradient (its length), exact, error (u_h - u),
                 flux (-kappa grad u_h, with arrows), and its components flux.x, ...
  velocity       of a result with one: its length, with arrows; or velocity.x, ...
  von_mises      of elasticity; also displacement, displacement.x, ..., stress.xx, ...
  estimate       of a result with output.estimate or [adapt]: each cell's error
  convergence    of a result of [adapt]: the error against the unknowns, step by step
  history        of a run in time: the probes and the fluxes against the time
  rank           of a result, or of a mesh from `pcdg mesh --parts`

examples:
  pcdg plot solution.vtkhdf                     u, to solution-u.png
  pcdg plot solution.vtkhdf --show error --slice y=0.25 -o error.pdf
  pcdg plot solution.vtkhdf --show kappa --contours --streamlines
  pcdg plot solution.vtkhdf --show flux --log
  pcdg plot solution.vtkhdf --line 0 0.5 1 0.5          u from one point to another
  pcdg plot chip.vtkhdf --surface --slice y             a 3D body, cut open
  pcdg plot part.msh --show tag --zoom 0 0.1 0 0.1
  pcdg plot case.toml --show degree
"""
_DOCTOR = """examples:
  pcdg doctor
  mpirun -n 2 python -m pcdg doctor     checks the launcher too
  pcdg doctor --compile                 so that the first run need not

The exit status is 1 if a problem would stop `pcdg run`."""


def add_commands(subparsers: Any) -> None:
    """Add every command. The function `run` in the module of its name carries it out."""
    for add in (_add_run, _add_mesh, _add_info, _add_study, _add_plot, _add_doctor):
        add(subparsers)


def _add_run(subparsers: Any) -> None:
    summary = "solve a case and write the result"
    parser = subparsers.add_parser("run", help=summary, description=summary, epilog=_RUN)
    _add_case_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="the result (solution.vtkhdf)")
    parser.add_argument("--resume", action="store_true", help="go on from the result's last time")
    parser.add_argument(
        "--strict", action="store_true", help="end with status 1 if there is a note"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")


def _add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that define a case."""
    add = parser.add_argument
    add(
        "case",
        nargs="?",
        metavar="CASE.toml",
        help="the case file (see docs/reference/case-file.md)",
    )
    text = "override a key of the case; the value is TOML, or else a plain string"
    add("--set", help=text, **_OVERRIDES)
    text = "options for PETSc's solver, which override pcdg's own"
    add("--petsc", action="append", default=[], metavar='"OPTIONS"', help=text)
    add("-q", "--quiet", action="store_true", help="show no progress")


def _add_mesh(subparsers: Any) -> None:
    summary = "generate, convert, agglomerate or pre-partition a mesh"
    parser = subparsers.add_parser("mesh", help=summary, description=summary, epilog=_MESH)
    add = parser.add_argument
    add("input", nargs="?", metavar="INPUT", help="a mesh, a result, or a case (.toml)")
    add("--kind", metavar="KIND", help="voronoi (the default), cartesian or simplex")
    add("--cells", nargs="+", metavar="N", help="voronoi: a count; the others: boxes per axis")
    add("--box", help="xmin xmax ymin ymax [zmin zmax]", **_COORDINATES)
    add("--seed", metavar="S", help="of the Voronoi sites and of agglomeration")
    add("--lloyd", metavar="N", help="relaxation steps of a Voronoi mesh")
    add("--agglomerate", metavar="N", help="merge into about this many cells")
    add("--refine", metavar="N", help="halve the size of the cells, N times")
    add("--parts", type=int, metavar="N", help="also store the parts for a run on N ranks")
    add("--set", help="override a case's key", **_OVERRIDES)
    add("-q", "--quiet", action="store_true", help="show no progress")
    text = "pcdg's mesh file (.h5, or .vtkhdf with a picture), or .vtu"
    add("-o", "--output", required=True, type=Path, metavar="FILE", help=text)


def _add_info(subparsers: Any) -> None:
    summary = "show what a mesh or a result holds"
    parser = subparsers.add_parser("info", help=summary, description=summary, epilog=_INFO)
    parser.add_argument("file", type=Path, metavar="FILE", help="a mesh in any format, or a result")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _add_study(subparsers: Any) -> None:
    summary = "refine in h or p, or sweep any key: a table with rates, a CSV file and a plot"
    parser = subparsers.add_parser("study", help=summary, description=summary, epilog=_STUDY)
    _add_case_arguments(parser)
    varied = parser.add_argument_group("what to vary")
    vary, in_h = varied.add_argument, varied.add_mutually_exclusive_group().add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    in_h("--levels", type=int, metavar="N", help="N meshes up to the case's own, halving h")
    vary("--refine", action="store_true", help="the levels start at the case's mesh, and cut it")
    in_h("--cells", metavar="N", help="sizes of a generated mesh, as mesh.cells", **several)
    in_h("--agglomerate", metavar="N", help="numbers of cells to merge the mesh into", **several)
    in_h("--meshes", metavar="FILE", help="mesh files", **several)
    vary("--degrees", metavar="P", help="polynomial degrees", **several)
    text = "any key and its values, as for --set; may be repeated"
    vary("--sweep", nargs="+", action="append", default=[], metavar=("KEY", "VALUE"), help=text)
    add = parser.add_argument
    add("-o", "--output", default="study.csv", metavar="FILE.csv", help="the table (study.csv)")
    add("--plot", metavar="PICTURE", help=".png, .pdf, .svg or .jpg (the table's name, as .png)")
    add("--json", action="store_true", help="print the table as one JSON object")


def _add_plot(subparsers: Any) -> None:
    summary = "draw a mesh or a result to a picture file"
    parser = subparsers.add_parser("plot", help=summary, description=summary, epilog=_PLOT)
    add = parser.add_argument
    add("file", metavar="FILE", help="a mesh, a case (.toml) or a result")
    add("-o", "--output", metavar="PICTURE", help=".png, .pdf, .svg or .jpg (NAME-SHOW.png)")
    add("--show", metavar="WHAT", help="see below (u for a result, otherwise mesh)")
    add("--time", type=float, metavar="T", help="a saved time of a run in time (the last)")
    add("--mode", type=int, metavar="N", help="a mode of a result of [modes] (the first)")
    add("--slice", metavar="z=0.5", help="the plane to draw in 3D (through the middle)")
    text = "a 3D body from outside, at an azimuth and an elevation (-55 28); --slice cuts it"
    add("--surface", nargs="*", type=float, metavar="ANGLE", help=text)
    add("--line", help="a profile between two points: X Y [Z] X Y [Z]", **_COORDINATES)
    sides = ("LEFT", "RIGHT", "BOTTOM", "TOP")
    add("--zoom", nargs=4, type=float, metavar=sides, help="the rectangle to draw")
    add("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="of the colour scale")
    # Scripts have these abbreviations, which --line, --log and --levels would make ambiguous.
    add("--l", "--li", dest="limits", nargs=2, type=float, help=argparse.SUPPRESS)
    add("--log", action="store_true", help="a logarithmic scale")
    counted: dict[str, Any] = {"nargs": "?", "type": int, "const": True, "metavar": "N"}
    add("--contours", help="about N contour lines (12); over kappa or flux, those of u", **counted)
    add("--levels", nargs="+", type=float, metavar="VALUE", help="contour lines at these values")
    add("--arrows", help="the velocity's or flux's direction, N across (24); 0 for none", **counted)
    add("--streamlines", help="lines along the velocity or flux, about N across (30)", **counted)
    text = "draw an elastic body deformed, by FACTOR times its displacement (a tenth of its size)"
    add("--warp", nargs="?", type=float, const=True, metavar="FACTOR", help=text)
    add("--equal", action="store_true", help="do not stretch a long, thin domain")
    text = "draw a quantity without the cells' outlines"
    add("--no-outlines", dest="outlines", action="store_false", help=text)
    add("--dpi", type=int, default=150, help="pixels per inch, from 30 to 600 (150)")
    add("--set", help="override a key of a case", **_OVERRIDES)


def _add_doctor(subparsers: Any) -> None:
    summary = "check MPI, PETSc and HDF5"
    text = "Say which MPI, PETSc and HDF5 are in use, and what is wrong with them."
    parser = subparsers.add_parser("doctor", help=summary, description=text, epilog=_DOCTOR)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--compile", action="store_true", help="compile and cache the kernels")
