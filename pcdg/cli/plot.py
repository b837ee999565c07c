"""`pcdg plot`: a picture of a mesh, a case or a result."""

import argparse
from pathlib import Path
from typing import Any

from pcdg.errors import InputError

_EXAMPLES = """what to show:
  of any mesh    mesh, size (cell diameters), tag (of cells), boundary (tags of facets),
                 or the name of a field in the mesh file
  of a case      also degree, and region (its [[region]] entries, or else the tags)
  of a result    also u, gradient (its length), exact, error (u_h - u)
  rank           of a result, or of a mesh from `pcdg mesh --parts`

examples:
  pcdg plot solution.vtkhdf                     u, to solution-u.png
  pcdg plot solution.vtkhdf --show error --slice y=0.25 -o error.pdf
  pcdg plot part.msh --show tag --zoom 0 0.1 0 0.1
  pcdg plot case.toml --show degree
"""


def add_parser(subparsers: Any) -> None:
    """Add the command."""
    summary = "draw a mesh or a result to a picture file"
    parser = subparsers.add_parser("plot", help=summary, description=summary, epilog=_EXAMPLES)
    add = parser.add_argument
    add("file", metavar="FILE", help="a mesh, a case (.toml) or a result")
    add("-o", "--output", metavar="PICTURE", help=".png, .pdf, .svg or .jpg (NAME-SHOW.png)")
    add("--show", metavar="WHAT", help="see below (u for a result, otherwise mesh)")
    add("--slice", metavar="z=0.5", help="the plane to draw in 3D (through the middle)")
    add(
        "--zoom",
        nargs=4,
        type=float,
        metavar=("LEFT", "RIGHT", "BOTTOM", "TOP"),
        help="the rectangle to draw",
    )
    add("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="of the colour scale")
    add("--equal", action="store_true", help="do not stretch a long, thin domain")
    add("--no-outlines", action="store_true", help="draw a quantity without the cells' outlines")
    add("--dpi", type=int, default=150, help="pixels per inch, from 30 to 600 (150)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of a case")
    parser.set_defaults(func=run)


def run(options: argparse.Namespace) -> int:
    """Draw on rank 0, and name the picture."""
    from pcdg.parallel.team import Team

    for name in ("zoom", "limits"):
        ends = getattr(options, name) or []
        if not all(1e-100 < b - a < 1e100 for a, b in zip(ends[::2], ends[1::2], strict=True)):
            raise InputError(
                f"--{name}: in each pair, give a lower number and then a higher, "
                "between 1e-100 and 1e100 apart."
            )
    if not 30 <= options.dpi <= 600:
        raise InputError(f"--dpi is {options.dpi}; it must be from 30 to 600.")
    Team().on_root(lambda: print(_draw(options)))
    return 0


def _draw(options: argparse.Namespace) -> Path:
    from pcdg.plot.draw import View, plot
    from pcdg.plot.figure import check_picture_path
    from pcdg.plot.sources import is_result, read_subject

    source = Path(options.file).expanduser()
    show = options.show or ("u" if is_result(source) else "mesh")
    name = source.resolve()
    output = Path(options.output or f"{name.stem}-{show.replace('/', '-')}.png").expanduser()
    check_picture_path(output)
    subject = read_subject(source, options.set)
    view = View(
        slice=options.slice,
        zoom=options.zoom and tuple(options.zoom),
        limits=options.limits and tuple(options.limits),
        aspect="equal" if options.equal else "auto",
        outlines=not options.no_outlines,
    )
    title = f"{name.name}: {subject.n_own:,} cell{'s' * (subject.n_own != 1)}"
    plot(output, subject, show, view, title, options.dpi)
    return output
