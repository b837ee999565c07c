"""Pictures, by matplotlib and without a screen. Nothing here uses pyplot."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from pcdg.plot.subject import chosen, of_result
from pcdg.plot.view import checked_view
from pcdg.solution.result import Result

# Matplotlib takes longer to import than a small case to solve. Code that may never draw comes in
# through these functions, which load it when they are called.


def draw_result(path: Path, result: Result, show: str, plane: str | None, **options: Any) -> None:
    """Draw a quantity of a result to a picture file, with the options of a View. Collective."""
    from pcdg.plot.draw import plot

    with result.team.together():
        view = checked_view({"slice": plane, **options})
        result, show = chosen(result, show)
    plot(path, of_result(result, np.full(result.part.n_own, result.team.rank)), show, view)


def draw_sparsity(matrix: sparse.csr_matrix, title: str, path: Path) -> None:
    """Draw the pattern of a matrix to a picture file. Not collective."""
    from pcdg.plot import sparsity

    sparsity.draw_sparsity(matrix, title, path)
