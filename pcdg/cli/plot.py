"""`pcdg plot`: a picture of a mesh, a case or a result."""

import argparse
from pathlib import Path

from pcdg.parallel.team import Team
from pcdg.plot.draw import plot
from pcdg.plot.figure import check_picture_path
from pcdg.plot.sources import is_result, read_subject
from pcdg.plot.view import OPTIONS, View, checked_view


def run(options: argparse.Namespace) -> int:
    """Draw on rank 0, and name the picture."""
    view = checked_view({name: getattr(options, name) for name in OPTIONS}, "--")
    Team().on_root(lambda: print(_draw(options, view)))
    return 0


def _draw(options: argparse.Namespace, view: View) -> Path:
    source = Path(options.file).expanduser()
    show = options.show or ("u" if is_result(source) else "mesh")
    name = source.resolve()
    stem = name.stem if options.mode is None else f"{name.stem}-{options.mode}"
    output = Path(options.output or f"{stem}-{show.replace('/', '-')}.png").expanduser()
    check_picture_path(output)
    subject = read_subject(source, options.set, options.time, show, options.mode)
    first, dot, rest = show.partition(".")
    if first.casefold() == (subject.summary or {}).get("name", "").casefold():
        show = rest if dot else "u"
    title = f"{name.name}: {subject.n_own:,} cell{'s' * (subject.n_own != 1)}"
    if subject.summary and "time" in subject.summary and show.lower() != "history":
        title += f", t = {subject.summary['time']:.8g}"
    if subject.summary and "mode" in subject.summary:
        key = "frequencies" if "frequencies" in subject.summary else "eigenvalues"
        number, word = (
            subject.summary["mode"],
            "eigenvalue" if key == "eigenvalues" else "frequency",
        )
        title += f", mode {number}, {word} {subject.summary[key][number - 1]:.6g}"
    plot(output, subject, show, view, title)
    return output
