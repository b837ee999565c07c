"""A run in time: u at the probes and its extremes, and the fluxes, against the time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pcdg.plot.figure import plain

_MOST_MARKERS = 40


def draw_history(axes: Axes, summary: Mapping[str, Any]) -> None:
    """u on the axes; and if there are fluxes, those on a second pair below."""
    history = summary["history"]
    times = [entry["time"] for entry in history]
    look = ".-" if len(history) <= _MOST_MARKERS else "-"
    keys = ("minimum", "maximum", "probes", "fluxes")
    low, high, probes, fluxes = (np.array([entry[key] for entry in history]) for key in keys)
    axes.fill_between(times, low, high, color="0.88", label="range")
    for k, values in enumerate(probes.T, 1):
        axes.plot(times, values, look, label=f"probe {k}")
    axes.set_ylabel(plain(summary["name"]) if "name" in summary else "$u_h$")
    panels = [axes]
    if fluxes.size:
        axes.set_position((0, 0.52, 1, 0.48))
        axes.tick_params(labelbottom=False)
        panels.append(axes.figure.add_axes((0, 0, 1, 0.48), sharex=axes))
        # Where the start does not fit the boundary, its flux is as large as the mesh lets it be.
        first = int(len(history) > 2 and np.abs(fluxes[0]).max() > 10 * np.abs(fluxes[1:]).max())
        for entry, values in zip(summary["boundaries"], fluxes.T, strict=True):
            panels[1].plot(times[first:], values[first:], look, label=plain(entry["name"]))
        panels[1].set_ylabel("flux out")
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    panels[-1].set_xlabel("t")
