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
    output = Path(options.output or f"{name.stem}-{show.replace('/', '-')}.png").expanduser()
    check_picture_path(output)
    subject = read_subject(source, options.set, options.time, show)
    first, dot, rest = show.partition(".")
    if first.casefold() == (subject.summary or {}).get("name", "").casefold():
        show = rest if dot else "u"
    title = f"{name.name}: {subject.n_own:,} cell{'s' * (subject.n_own != 1)}"
    if subject.summary and "time" in subject.summary and show.lower() != "history":
        title += f", t = {subject.summary['time']:.8g}"
    plot(output, subject, show, view, title)
    return output
