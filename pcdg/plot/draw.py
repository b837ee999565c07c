"""A mesh, or a quantity on it, drawn on given axes or to a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from pcdg.base.arrays import Floats
from pcdg.mesh.mesh import Mesh
from pcdg.plot.colours import choose_colours
from pcdg.plot.figure import DPI, check_picture_path, new_figure, plain, save_figure
from pcdg.plot.outlines import draw_boundary, draw_cell_outlines, draw_marks
from pcdg.plot.raster import Window
from pcdg.plot.scene import THINNEST, Scene, make_scene
from pcdg.plot.section import Plane, choose_plane, shown_axes
from pcdg.plot.subject import Quantity, Subject, of_mesh, of_result
from pcdg.solution.result import Result

# A domain more slender than the first ratio is stretched to the second.
_MOST_SLENDER, _STRETCHED = 15.0, 4.0
# Cells too small for outlines are filled with the grey that their outlines would blur into.
_CELL_SHADES = LinearSegmentedColormap.from_list("cells", ["#8f9baa", "#e4edf7"])


@dataclass(frozen=True)
class View:
    """How to look at a subject."""

    slice: str | None = None  # in 3D: "z=0.5", or "z" for the middle
    zoom: tuple[float, float, float, float] | None = None  # left, right, bottom, top
    limits: tuple[float, float] | None = None  # of the colour scale
    aspect: Literal["auto", "equal"] = "auto"  # "auto" stretches a very slender domain
    outlines: bool = True
    colour_bar: bool = True


class _Frame(NamedTuple):
    plane: Plane | None
    box: Floats  # (2, 2)
    ratio: float  # height over width, on paper
    stretch: float  # of the upward axis against the other


def draw(axes: Axes, source: Mesh | Result | Subject, show: str = "mesh", **view: Any) -> AxesImage:
    """Draw a quantity on the axes, at their resolution. The keywords are those of View.

    For a mesh, or a result that one rank holds.
    """
    if isinstance(source, Mesh):
        source = of_mesh(source)
    elif isinstance(source, Result):
        source = of_result(source, None)
    chosen = View(**view)
    frame, quantity = _frame(source, chosen), source.quantity(show)
    window = _window(frame, axes.bbox.width, axes.bbox.height)
    scene = make_scene(source, quantity, frame.plane, window)
    assert scene is not None
    return _paint(axes, scene, quantity, frame, chosen)


def plot(
    path: Path, subject: Subject, show: str, view: View, title: str = "", dpi: float = DPI
) -> None:
    """Write a picture. Collective: each rank samples its own cells, and rank 0 draws."""
    team = subject.team
    team.on_root(lambda: check_picture_path(path))
    with team.together():
        frame, quantity = _frame(subject, view), subject.quantity(show)
    width = min(9.0, 6.0 / frame.ratio, 6.0 / frame.ratio**0.5)
    height = width * frame.ratio
    scene = make_scene(subject, quantity, frame.plane, _window(frame, width * dpi, height * dpi))

    def write() -> None:
        assert scene is not None
        # Labels and the colour bar lie outside the figure, which grows around them when saved.
        figure = new_figure(width, height, dpi)
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        _paint(axes, scene, quantity, frame, view)
        axes.set_title(plain(", ".join(filter(None, [title, axes.get_title()]))))
        save_figure(figure, path)

    team.on_root(write)


def _frame(subject: Subject, view: View) -> _Frame:
    plane = choose_plane(subject.box, view.slice)
    box = subject.box[shown_axes(plane)]
    if view.zoom is not None:
        box = np.array(view.zoom, dtype=float).reshape(2, 2)
    width, height = np.diff(box)[:, 0].tolist()
    ratio = height / width
    if view.aspect == "auto" and not 1 / _MOST_SLENDER <= ratio <= _MOST_SLENDER:
        ratio = _STRETCHED if ratio > 1 else 1 / _STRETCHED
    return _Frame(plane, box, ratio, ratio / (height / width))


def _window(frame: _Frame, width: float, height: float) -> Window:
    """The pixels of the largest picture that fits."""
    width = min(width, height / frame.ratio)
    return Window(frame.box, (max(round(width), 1), max(round(width * frame.ratio), 1)))


def _paint(axes: Axes, scene: Scene, quantity: Quantity, frame: _Frame, view: View) -> AxesImage:
    left, right, bottom, top = frame.box.ravel().tolist()
    place: dict[str, Any] = {
        "extent": (left, right, bottom, top),
        "origin": "lower",
        "interpolation": "nearest",
        "aspect": frame.stretch,
    }
    if quantity.kind == "mesh":
        shades = np.maximum(scene.cell_thickness, 1.0)
        image = axes.imshow(shades, _CELL_SHADES, LogNorm(1.0, 2 * THINNEST), **place)
    else:
        colours = choose_colours(quantity, scene.values, view.limits)
        image = axes.imshow(colours.image, colours.colormap, colours.norm, **place)
        if view.colour_bar:
            _colour_bar(axes, image, quantity.label, colours.ticks, frame.ratio)
    if quantity.kind == "mesh" or view.outlines:
        draw_cell_outlines(axes, scene, image, is_faint=quantity.kind != "mesh")
    draw_boundary(axes, scene)
    marks = draw_marks(axes, scene, quantity)
    if marks is not None and view.colour_bar:
        scale = ScalarMappable(marks.norm, marks.colormap)
        _colour_bar(axes, scale, quantity.label, marks.ticks, frame.ratio)
    _label(axes, frame)
    return image


def _colour_bar(
    axes: Axes, scale: ScalarMappable | AxesImage, label: str, ticks: dict[int, str], ratio: float
) -> None:
    """Beside the picture, or below one that is too low for that."""
    if ratio < 0.3:
        width = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
        inch = 1 / (width * ratio)
        bounds, orientation = (0.15, -0.85 * inch, 0.7, 0.17 * inch), "horizontal"
    else:
        unit = max(ratio, ratio**0.5)
        bounds, orientation = (1 + 0.035 * unit, 0.0, 0.035 * unit, 1.0), "vertical"
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes(bounds), orientation=orientation)
    bar.set_label(label)
    if ticks:
        bar.set_ticks(list(ticks), labels=[plain(name) for name in ticks.values()])
        bar.ax.tick_params(length=0)
    elif isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_powerlimits((-3, 4))
        bar.formatter.set_useMathText(True)
        bar.ax.yaxis.set_offset_position("left")


def _label(axes: Axes, frame: _Frame) -> None:
    factors = (1 / frame.stretch, frame.stretch)
    notes = [] if frame.plane is None else [frame.plane.name]
    shares = (min(1.0, 1 / frame.ratio), min(1.0, 1.5 * frame.ratio))
    for k, (axis, shown) in enumerate(
        zip((axes.xaxis, axes.yaxis), shown_axes(frame.plane), strict=True)
    ):
        if factors[k] > 1.001:
            notes.append(f"{'xyz'[shown]} stretched {factors[k]:.3g} times")
        axis.set_label_text("xyz"[shown])
        axis.set_major_locator(MaxNLocator(max(1, round(6 * shares[k])), steps=[1, 2, 2.5, 5, 10]))
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    axes.set(xlim=frame.box[0], ylim=frame.box[1])
    if notes:
        axes.set_title(", ".join(notes))
