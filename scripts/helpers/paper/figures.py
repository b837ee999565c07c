"""The look that the figures share: lines for pcdg, and rings for the paper's numbers."""

import io
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from PIL import Image

from pcdg.plot.draw import draw
from pcdg.plot.figure import new_figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_OURS: dict[str, Any] = {"marker": ".", "linewidth": 1.3, "markersize": 5}
_THEIRS: dict[str, Any] = {"marker": "o", "linestyle": "", "fillstyle": "none", "markersize": 7}


def panels(rows: int, columns: int, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a page, and its axes row by row."""
    figure = new_figure(10.0, height * rows, dpi=100)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def ours(axes: Axes, x: ArrayLike, y: ArrayLike, colour: int, **style: Any) -> None:
    """Plot what pcdg gives."""
    axes.plot(x, y, color=COLOURS[colour], **(_OURS | style))
    axes.grid(True, color="0.92")


def theirs(axes: Axes, x: ArrayLike, y: ArrayLike, colour: int) -> None:
    """Plot what the paper reports."""
    axes.plot(x, y, color=COLOURS[colour], **_THEIRS)


def legend(axes: Axes, notes: dict[str, str], with_paper: bool = True) -> None:
    """Below the figure: the labels of these axes, and what each style of line stands for."""
    handles = axes.get_legend_handles_labels()[0]
    handles += [Line2D([], [], color="0.3", linestyle=k, label=v) for k, v in notes.items()]
    if with_paper:
        handles.append(Line2D([], [], color="0.3", label="the paper", **_THEIRS))
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0)}
    axes.figure.legend(handles=handles, ncol=len(handles), frameon=False, **place)


def label_ticks(axes: Axes, ticks: list[float]) -> None:
    """Plain numbers on a logarithmic x axis."""
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def picture(axes: Axes, title: str, source: Any, show: str, **view: Any) -> None:
    """A mesh or a field on it, without coordinates."""
    image = draw(axes, source, show, **view)
    if image.colorbar is not None:
        image.colorbar.set_label("")
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    axes.set_title(title, fontsize="medium")


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=figure.dpi, bbox_inches="tight")
    with Image.open(buffer) as image:
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
