"""Pictures, by matplotlib and without a screen. Nothing here uses pyplot."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from pcdg.plot.subject import chosen, of_result
from pcdg.plot.view import checked_view
from pcdg.solution.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib takes longer to import than a small case to solve. Code that may never draw comes in
# through these functions, which load it when they are called.


def draw_result(
    path: Path | None, result: Result, show: str, plane: str | None, **options: Any
) -> "Figure | None":
    """Draw a quantity of a result, with the options of a View. Collective.

    With a path it writes a picture file. Without one it returns the figure, on rank 0.
    """
    from pcdg.plot.draw import drawn_figure, plot
    from pcdg.plot.figure import enclose_labels

    with result.team.together():
        view = checked_view({"slice": plane, **options})
        result, show = chosen(result, show)
    subject = of_result(result, np.full(result.part.n_own, result.team.rank))
    if path is not None:
        plot(path, subject, show, view)
        return None
    figure = drawn_figure(subject, show, view)
    if figure is not None:
        enclose_labels(figure)
    return figure


def draw_sparsity(matrix: sparse.csr_matrix, title: str, path: Path) -> None:
    """Draw the pattern of a matrix to a picture file. Not collective."""
    from pcdg.plot import sparsity

    sparsity.draw_sparsity(matrix, title, path)
