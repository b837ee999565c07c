"""A mesh, or a quantity on it, drawn on given axes or to a file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from pcdg.base.notes import note
from pcdg.errors import InputError
from pcdg.mesh.mesh import Mesh
from pcdg.plot.bar import continuous_bar, named_bar
from pcdg.plot.colours import choose_colours, is_constant
from pcdg.plot.convergence import draw_convergence
from pcdg.plot.figure import check_picture_path, new_figure, plain, save_figure
from pcdg.plot.frame import Frame, choose_frame, draw_coordinates
from pcdg.plot.history import draw_history
from pcdg.plot.numerals import numerals
from pcdg.plot.profile import draw_profile, make_profile
from pcdg.plot.rendering.outlines import draw_boundary, draw_cell_outlines, draw_marks
from pcdg.plot.rendering.overlays import draw_arrows, draw_contours, draw_streamlines
from pcdg.plot.rendering.raster import Window
from pcdg.plot.rendering.scene import THINNEST, Layers, Scene, make_scene
from pcdg.plot.rendering.surface import surface_scene
from pcdg.plot.solids import displacements, following
from pcdg.plot.subject import NEEDS_RESULT, Subject, of_mesh, of_result
from pcdg.plot.view import ARROWS, View
from pcdg.solution.result import Result

# Cells too small for outlines are filled with the grey that their outlines would blur into.
_CELL_SHADES = LinearSegmentedColormap.from_list("cells", ["#8f9baa", "#e4edf7"])
# Enough to show a body's shape, and little enough to leave its colours readable.
_DEEPEST_SHADOW = 0.2
_PROFILE_INCHES, _CHART_INCHES = (7.0, 4.0), (5.5, 4.0)
# What is drawn from the summary alone: the key that it needs there, its painter and its size.
_CHARTS = {
    "convergence": ("adapt", draw_convergence, _CHART_INCHES),
    "history": ("history", draw_history, (6.5, 5.0)),
}
# Other quantities are overlaid with the contours of u.
_OWN_CONTOURS = ("u", "gradient", "exact", "error")


def draw(axes: Axes, source: Mesh | Result | Subject, show: str = "mesh", **view: Any) -> AxesImage:
    """Draw a quantity on the axes, at their resolution. The keywords are those of View.

    For a mesh, or a result that one rank holds.
    """
    if isinstance(source, Mesh):
        source = of_mesh(source)
    elif isinstance(source, Result):
        source = of_result(source, None)
    chosen = View(**view)
    source = source.warped(chosen.warp) if chosen.warp else source
    frame = choose_frame(source.box, chosen)
    return _painter(source, show, chosen, frame, frame.window(*axes.bbox.size))(axes)


def plot(path: Path, subject: Subject, show: str, view: View, title: str = "") -> None:
    """Write a picture. Collective."""
    subject.team.on_root(lambda: check_picture_path(path))
    figure = drawn_figure(subject, show, view, title)
    with subject.team.together():
        if figure is not None:
            save_figure(figure, path)


def drawn_figure(subject: Subject, show: str, view: View, title: str = "") -> Figure | None:
    """A figure on rank 0, else None. Collective: each rank samples its cells, and rank 0 draws."""
    team = subject.team
    paint: Callable[[Axes], object]
    name = str(show).lower()
    key, chart, inches = _CHARTS.get(name, ("", draw_convergence, _CHART_INCHES))
    if subject.summary and key in subject.summary:
        if view != View(dpi=view.dpi):
            raise InputError(f"{name} is a chart and not a view of the mesh: give it no options")
        (width, height), paint = inches, partial(chart, summary=subject.summary)
    elif view.line is None:
        subject = subject.warped(view.warp) if view.warp else subject
        with team.together():
            frame = choose_frame(subject.box, view)
        width = min(9.0, 6.0 / frame.ratio, 6.0 / frame.ratio**0.5) * (1.2 if frame.camera else 1)
        height = width * frame.ratio
        window = frame.window(width * view.dpi, height * view.dpi)
        paint = _painter(subject, show, view, frame, window)
    else:
        with team.together():
            quantity = subject.quantity(show)
        (width, height), names = _PROFILE_INCHES, tuple(subject.axis_names)
        profile = make_profile(subject, quantity, view.line)
        paint = partial(draw_profile, profile=profile, quantity=quantity, view=view, names=names)

    def finished() -> Figure:
        # Labels and the colour bar lie outside the figure, which grows around them afterwards.
        figure = new_figure(width, height, view.dpi)
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        paint(axes)
        notes = axes.get_title()
        # A long title would be wider than the picture.
        between = "\n" if len(title + notes) > 10 * width else ", "
        axes.set_title(between.join(filter(None, [plain(title), notes])))
        return figure

    with team.together():
        return finished() if team.rank == 0 else None


def _painter(
    subject: Subject, show: str, view: View, frame: Frame, window: Window
) -> Callable[[Axes], AxesImage]:
    """Sample the subject, and give the function with which rank 0 paints it. Collective."""
    with subject.team.together():
        layers, view = _layers(subject, show, view)
    if frame.camera is None:
        scene = make_scene(subject, layers, frame.plane, window)
    else:
        scene = surface_scene(subject, layers, frame.plane, frame.camera, window)
        if layers.colours.facets is not None:  # from outside, facets are areas
            layers = layers._replace(colours=layers.colours._replace(kind="names", facets=None))

    def paint(axes: Axes) -> AxesImage:
        assert scene is not None
        image = _paint(axes, scene, layers, frame, view)
        draw_coordinates(axes, frame, subject.axis_names)
        warp = [f"deformed by {subject.warp:g} times the displacement"] * bool(subject.warp)
        axes.set_title(", ".join([*frame.notes, *warp, *_notes(scene, layers, view)]))
        return image

    return paint


def _layers(subject: Subject, show: str, view: View) -> tuple[Layers, View]:
    """What to sample, and the view with its number of arrows settled."""
    quantity, name = subject.quantity(show), str(show).lower()
    if view.log and not quantity.is_continuous:
        raise InputError(f'"{show}" has no continuous scale to make logarithmic. Leave log out.')
    if view.arrows is None:
        is_flux = quantity.kind == "peaked" and not view.streamlines
        view = replace(view, arrows=ARROWS if is_flux else 0)
    layers = Layers(quantity)
    if view.arrows or view.streamlines:
        layers = _with_directions(layers, subject, name)
    if view.contours or view.levels:
        if subject.flux is not None and name not in _OWN_CONTOURS:
            return layers._replace(contours=subject.quantity("u")), view
        if not quantity.is_continuous:
            reason = "show a displacement or a stress" if subject.solid else NEEDS_RESULT
            raise InputError(f'cannot draw the contours of u over "{show}": {reason}.')
        layers = layers._replace(contours=quantity)
    return layers, view


def _with_directions(layers: Layers, subject: Subject, name: str) -> Layers:
    """Arrows and streamlines follow the velocity if there is one, except over the flux."""
    if subject.solid is not None:
        vectors = displacements(subject.solid)
        vectors = following(subject.solid, subject.warp, vectors) if subject.warp else vectors
        return layers._replace(flux=vectors, follows="the displacement")
    if subject.flux is None:
        raise InputError(f"cannot draw the flux's direction: {NEEDS_RESULT}.")
    if subject.velocity is not None and name.removeprefix("case.").partition(".")[0] != "flux":
        try:
            return layers._replace(flux=subject.velocity(), follows="the velocity")
        except InputError as error:
            note("arrows and streamlines follow the diffusive flux, since %s", error)
    kind = "" if subject.velocity is None else "diffusive "
    follows = rf"the {kind}flux $-\kappa\,\nabla u_h$"
    return layers._replace(flux=subject.flux(), u=subject.quantity("u"), follows=follows)


def _paint(axes: Axes, scene: Scene, layers: Layers, frame: Frame, view: View) -> AxesImage:
    quantity = layers.colours
    place: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
    place |= {"extent": tuple(frame.box.ravel().tolist()), "aspect": frame.stretch}
    if quantity.kind == "mesh":
        shades = np.maximum(scene.images["thickness"], 1.0)
        image = axes.imshow(shades, _CELL_SHADES, LogNorm(1.0, 2 * THINNEST), **place)
    else:
        colours = choose_colours(quantity, scene.images["values"], scene.extremes, view)
        image = axes.imshow(colours.image, colours.colormap, colours.norm, **place)
        if view.colour_bar and colours.ticks:
            named_bar(axes, image, quantity.label, colours.ticks, frame.ratio)
        elif view.colour_bar:
            continuous_bar(axes, image, quantity.label, scene.extremes, frame.ratio)
    if "light" in scene.images:
        shadow = np.zeros((*scene.images["light"].shape, 4), dtype=np.float32)
        shadow[..., 3] = _DEEPEST_SHADOW * np.nan_to_num(1 - scene.images["light"]).clip(0, 1)
        axes.imshow(shadow, **place)

    # Two families of lines are enough for the eye.
    if quantity.kind == "mesh" or (view.outlines and not (layers.contours or view.streamlines)):
        draw_cell_outlines(axes, scene, image, is_faint=quantity.kind != "mesh")
    if layers.contours is not None:
        draw_contours(axes, scene, image, view)
    if view.streamlines:
        draw_streamlines(axes, scene, image, view.streamlines)
    if view.arrows:
        draw_arrows(axes, scene, view.arrows)
    draw_boundary(axes, scene)
    marks = draw_marks(axes, scene, quantity)
    if marks is not None and view.colour_bar:
        scale = ScalarMappable(marks.norm, marks.colormap)
        named_bar(axes, scale, quantity.label, marks.ticks, frame.ratio)
    return image


def _notes(scene: Scene, layers: Layers, view: View) -> list[str]:
    notes = ["contours of $u_h$"] if "contours" in scene.images else []
    if layers.flux is not None:
        drawn = [name for name in ("arrows", "streamlines") if getattr(view, name)]
        notes.append(f"{' and '.join(drawn)} along {layers.follows}")
    if (whole := layers.colours.whole_range) and not is_constant(*whole):
        unseen = max(scene.extremes[0] - whole[0], whole[1] - scene.extremes[1])
        if unseen > 1e-3 * (whole[1] - whole[0]):
            low, high = numerals(whole, Normalize(*whole))
            notes.append(f"{layers.colours.label} from {low} to {high} in the whole mesh")
    return notes
