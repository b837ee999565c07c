"""Drawing on small axes, and reading back what was drawn."""

import numpy as np

from pcdg.plot.draw import draw
from pcdg.plot.figure import new_figure


def small_axes():
    figure = new_figure(1, 1, dpi=120)
    figure.set_layout_engine("none")
    return figure.add_axes((0, 0, 1, 1))


def drawn(source, show, **view):
    """The image, its values, and the coordinates of its pixels' centres."""
    image = draw(small_axes(), source, show, **view)
    values = np.ma.filled(image.get_array(), np.nan)
    left, right, bottom, top = image.get_extent()
    y, x = (np.indices(values.shape) + 0.5) / np.reshape(values.shape, (2, 1, 1))
    return image, values, left + (right - left) * x, bottom + (top - bottom) * y


def rendered(image):
    """The colours of the figure's pixels, from the lower left."""
    image.figure.canvas.draw()
    return np.asarray(image.figure.canvas.buffer_rgba())[::-1, :, :3] / 255


def legend(image):
    (bar,) = image.axes.child_axes
    return [label.get_text() for label in bar.get_yticklabels()]
