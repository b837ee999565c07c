"""The steps of an adaptive run: the error against the unknowns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes


def draw_convergence(axes: Axes, summary: Mapping[str, Any]) -> None:
    """The estimate, and the true error if it is known, both relative to the last solution."""
    steps, last = summary["adapt"], summary["estimate"]
    dofs = [step["dofs"] for step in steps]
    norm = last["energy"] / last["relative"] if last["relative"] else 1.0
    curves = {"estimate": [step["estimate"]["energy"] for step in steps]}
    if any("errors" in step for step in steps):
        curves["true error"] = [step.get("errors", {}).get("h1", np.nan) for step in steps]
    for (label, errors), look in zip(curves.items(), ("o-", "s--"), strict=False):
        axes.plot(dofs, np.array(errors) / norm, look, label=label, markersize=4)
    if max(dofs) > 10 * min(dofs):
        axes.set_xscale("log")
    if min(curves["estimate"]) > 0:
        axes.set_yscale("log")
    axes.set_xlabel("unknowns")
    axes.set_ylabel(f"{'relative ' * bool(last['relative'])}error in the energy norm")
    axes.grid(alpha=0.3)
    axes.legend()
