"""A study's table as a figure: a panel for each quantity, and a line for each series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from pcdg.plot.figure import new_figure, plain
from pcdg.study.table import Row, Table, is_error, kind

_TITLES = {
    "l2": "$L^2$ error",
    "h1": "$H^1$ error",
    "dg": "error in the method's norm",
    "estimate": "estimated $H^1$ error",
}
_MARKERS = "os^Dv<>"
_MOST_PANELS, _MOST_TICKS = 12, 12
# Positive values whose extremes are further apart than this get a logarithmic axis.
_WIDE = 30


def make_chart(table: Table) -> Figure:
    """The figure. Where there are no rates to see, the iterations get a panel too."""
    names = list(table.quantities[:_MOST_PANELS])
    if table.refinement is None and any(row["iterations"] for row in table.rows):
        names.append("iterations")
    columns = 2 if len(names) == 4 else min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = new_figure(4.2 * columns, 3.8 * rows)
    for k, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, k)
        _panel(axes, table, name)
    if len(table.keys) > 1:
        title = plain(", ".join(table.keys[:-1]))
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 0.97)}
        legend = figure.axes[0].get_legend_handles_labels()
        figure.legend(*legend, title=title, ncols=1 + len(table.series) // 16, **place)
    return figure


def _panel(axes: Axes, table: Table, name: str) -> None:
    places = _lay_out_x(axes, table)
    for k, series in enumerate(table.series):
        x = places[k]
        y = np.array([row[name] for row in series], dtype=float)
        label = plain(", ".join(str(series[0][key]) for key in table.keys[:-1]))
        order = np.argsort(x)
        look = _MARKERS[k % len(_MARKERS)] + ("" if _is_named(table) else "-")
        (line,) = axes.plot(np.array(x)[order], y[order], look, label=label)
        if is_error(name) and table.refinement == "h" and (rate := series[-1][f"{name}_rate"]):
            middle = np.sqrt(x[-1] * x[-2]), np.sqrt(y[-1] * y[-2])
            style: dict[str, Any] = {"textcoords": "offset points", "color": line.get_color()}
            axes.annotate(f"{rate:.2f}", middle, (4, -10), **style)
    values = [row[name] for row in table.rows if row[name] is not None]
    if is_error(name) and min(values) > 0 and (table.refinement or _is_wide(values)):
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 5), useOffset=False, useMathText=True)
    title = _TITLES.get(kind(name), kind(name).replace("_", " "))
    axes.set_title(title if kind(name) == name else f"{name.rpartition('.')[0]}: {title}")
    axes.grid(alpha=0.3)


def _lay_out_x(axes: Axes, table: Table) -> list[list[float]]:
    """Label the axis, and give each row of each series its place on it."""
    column = table.refinement or table.keys[-1]
    values = list(dict.fromkeys(row[column] for row in table.rows))
    axes.set_xlabel(plain(column))
    is_named = _is_named(table)

    def place(row: Row) -> float:
        return float(values.index(row[column]) if is_named else row[column])

    if is_named:
        turned: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        names = [plain(str(value)) for value in values]
        axes.set_xticks(range(len(names)), names, **(turned if len("".join(names)) > 30 else {}))
    elif column == "h" or _is_wide(values):
        axes.set_xscale("log")
    if not is_named and len(values) <= (_MOST_TICKS if column == "p" else _MOST_TICKS // 2):
        axes.set_xticks(values, [f"{value:.3g}" for value in values])
        axes.xaxis.set_minor_locator(NullLocator())
    return [[place(row) for row in series] for series in table.series]


def _is_named(table: Table) -> bool:
    """Whether a series runs over words, between which a line would mean nothing."""
    return not table.refinement and any(isinstance(row[table.keys[-1]], str) for row in table.rows)


def _is_wide(values: Sequence[float]) -> bool:
    return 0 < _WIDE * min(values) < max(values)
