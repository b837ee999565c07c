"""`pcdg plot`: a picture of a mesh, a case or a result."""

import argparse
from pathlib import Path

from pcdg.errors import InputError
from pcdg.parallel.team import Team
from pcdg.plot.draw import View, plot
from pcdg.plot.figure import check_picture_path
from pcdg.plot.sources import is_result, read_subject


def run(options: argparse.Namespace) -> int:
    """Draw on rank 0, and name the picture."""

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
