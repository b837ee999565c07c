"""Figures that belong to no window, and their files."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pcdg.errors import InputError
from pcdg.files.storage.output import check_writable, failures_of, unfinished
from pcdg.parallel.team import Team
from pcdg.plot.view import DPI

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_MARGIN_INCHES = 0.1  # as Matplotlib leaves around a tight bounding box


class NotebookFigure(Figure):
    """A figure that a notebook displays, which it does for a plain one only once pyplot is used."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=self.dpi, bbox_inches="tight")
        return picture.getvalue()


def new_figure(width: float, height: float, dpi: float = DPI) -> Figure:
    """An empty figure of this size in inches."""
    figure = NotebookFigure(figsize=(width, height), dpi=dpi, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def enclose_labels(figure: Figure) -> None:
    """Enlarge a figure around its labels, so that a plain `savefig` cuts none off.

    The axes keep their size and move by whole pixels, since their image was sampled for those.
    """
    boxes = [a.get_position(original=True).transformed(figure.transFigure) for a in figure.axes]
    corners = figure.get_tightbbox().padded(_MARGIN_INCHES).get_points() * figure.dpi
    low, high = np.floor(corners[0]), np.ceil(corners[1])
    size = high - low
    figure.set_size_inches(*(size / figure.dpi))
    for axes, box in zip(figure.axes, boxes, strict=True):
        axes.set_position((*((box.min - low) / size), *(box.size / size)))


def check_picture_path(path: Path) -> None:
    """Refuse a name under which no picture can be written. Not collective."""
    if _format(path) not in _FORMATS:
        endings = ".png, .pdf, .svg or .jpg"
        raise InputError(f"cannot write a picture to {path}: end the name with {endings}.")
    check_writable(path, Team.alone())


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure, in the format that the name's ending says. Not collective."""
    check_picture_path(path)
    with unfinished(path, Team.alone()) as temporary, failures_of(path):
        figure.savefig(temporary, format=_format(path), dpi=figure.dpi, bbox_inches="tight")


def plain(text: str) -> str:
    """A user's words, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def _format(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
