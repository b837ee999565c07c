"""The colour scale that suits each kind of quantity."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from pcdg.base.arrays import Floats
from pcdg.plot.subject import Quantity

_MOST_TICKS = 24
_LONGEST_NAME = 28
# A positive quantity whose extremes are further apart than this gets a logarithmic scale.
_WIDE = 50
# A field that varies by less than this share of its size is constant but for rounding.
_ROUNDING = 1e-9


class Colours(NamedTuple):
    """An image with its scale. Whole numbers are replaced by their places among those present."""

    image: Floats
    colormap: Colormap
    norm: Normalize
    ticks: dict[int, str]  # empty for a continuous scale


def choose_colours(
    quantity: Quantity, image: Floats, limits: tuple[float, float] | None = None
) -> Colours:
    """The colours for these values; `limits` are the ends of a continuous scale."""
    present = image[np.isfinite(image)]
    if not len(present):
        present = np.zeros(1)
    if quantity.kind in ("steps", "names", "mesh"):
        return _discrete(quantity, image, np.unique(present))
    low, high = limits or (float(present.min()), float(present.max()))
    size = max(abs(low), abs(high))
    if quantity.kind == "signed":
        ends = limits or (-(size or 1), size or 1)
        return Colours(image, colormaps["RdBu_r"], Normalize(*ends), {})
    if limits is None and high - low <= _ROUNDING * size:
        low, high = low - (size or 1) / 10, high + (size or 1) / 10
    scale = LogNorm if quantity.kind == "wide" and 0 < _WIDE * low < high else Normalize
    return Colours(image, colormaps["viridis"], scale(low, high), {})


def _discrete(quantity: Quantity, image: Floats, levels: Floats) -> Colours:
    n = len(levels)
    if quantity.kind == "steps":
        colours = colormaps["YlGnBu"](np.linspace(0.1, 0.8, n) if n > 1 else [0.3])
    elif n <= 10 and quantity.facets is not None:
        # Lines need stronger colours than areas.
        colours = colormaps["tab10"](np.arange(n))
    elif n <= 12 and quantity.facets is None:
        colours = colormaps["Set3"](np.array([4, 5, 6, 3, 2, 11, 0, 9, 7, 10, 1, 8])[:n])
    else:
        # Steps of the golden ratio keep consecutive numbers, often neighbours, far apart.
        colours = 0.3 + 0.7 * colormaps["turbo"](np.arange(n) * 0.618034 % 1)
    ticks = {}
    for place in range(0, n, -(-n // _MOST_TICKS)):
        level = int(levels[place])
        name = quantity.names[level] if level < len(quantity.names) else str(level)
        ticks[place] = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    places = np.where(np.isfinite(image), np.searchsorted(levels, image), np.nan)
    return Colours(places, ListedColormap(colours), Normalize(-0.5, n - 0.5), ticks)
