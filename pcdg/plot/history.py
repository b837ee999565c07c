"""A run in time: u at the probes and its extremes, and the fluxes, against the time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pcdg.physics.elasticity.tensors import PAIRS, von_mises
from pcdg.plot.figure import plain

_MOST_MARKERS = 40


def draw_history(axes: Axes, summary: Mapping[str, Any]) -> None:
    """u on the axes; and if there are fluxes, those on a second pair below."""
    history = summary["history"]
    times = [entry["time"] for entry in history]
    look = ".-" if len(history) <= _MOST_MARKERS else "-"
    panels = (_of_solid if "mean_stress" in summary else _of_scalar)(axes, summary, times, look)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    panels[-1].set_xlabel("t")


def _of_scalar(axes: Axes, summary: Mapping[str, Any], times: list[float], look: str) -> list[Axes]:
    history, keys = summary["history"], ("minimum", "maximum", "probes", "fluxes")
    low, high, probes, fluxes = (np.array([entry[key] for entry in history]) for key in keys)
    axes.fill_between(times, low, high, color="0.88", label="range")
    for k, values in enumerate(probes.T, 1):
        axes.plot(times, values, look, label=f"probe {k}")
    axes.set_ylabel(plain(summary["name"]) if "name" in summary else "$u_h$")
    if not fluxes.size:
        return [axes]
    below = _second_panel(axes)
    # Where the start does not fit the boundary, its flux is as large as the mesh lets it be.
    first = int(len(history) > 2 and np.abs(fluxes[0]).max() > 10 * np.abs(fluxes[1:]).max())
    for entry, values in zip(summary["boundaries"], fluxes.T, strict=True):
        below.plot(times[first:], values[first:], look, label=plain(entry["name"]))
    below.set_ylabel("flux out")
    return [axes, below]


def _of_solid(axes: Axes, summary: Mapping[str, Any], times: list[float], look: str) -> list[Axes]:
    """The displacement's length and the von Mises stress: the largest, and those at the probes."""
    history, pairs = summary["history"], tuple(np.transpose(PAIRS[3]))
    moves = [[np.linalg.norm(vector) for vector in entry["probes"]] for entry in history]
    stresses = [
        [von_mises(np.array(rows)[pairs]) for rows in entry["stresses"]] for entry in history
    ]
    has_stress = "von_mises" in summary or bool(summary["probes"])
    panels = [axes, _second_panel(axes)] if has_stress else [axes]
    shown: list[tuple[str, str, Any]] = [
        ("displacement", "displacement", moves),
        ("von_mises", "von Mises stress", stresses),
    ]
    for panel, (key, label, at_probes) in zip(panels, shown, strict=False):
        if key in summary:
            largest = [entry[f"largest_{key}"] for entry in history]
            panel.plot(times, largest, look, color="0.3", label="largest")
        for k, values in enumerate(np.transpose(at_probes), 1):
            panel.plot(times, values, look, label=f"probe {k}")
        panel.set_ylabel(label)
    return panels


def _second_panel(axes: Axes) -> Axes:
    axes.set_position((0, 0.52, 1, 0.48))
    axes.tick_params(labelbottom=False)
    return axes.figure.add_axes((0, 0, 1, 0.48), sharex=axes)
