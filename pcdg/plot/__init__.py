"""Pictures, by matplotlib and without a screen. Nothing here uses pyplot."""

from pathlib import Path

import numpy as np
from scipy import sparse

from pcdg.plot.subject import of_result
from pcdg.solution.result import Result

# Matplotlib takes longer to import than a small case to solve. Code that may never draw comes in
# through these functions, which load it when they are called.


def draw_result(path: Path, result: Result, show: str, plane: str | None) -> None:
    """Draw a quantity of a result to a picture file. Collective."""
    from pcdg.plot.draw import View, plot

    subject = of_result(result, np.full(result.part.n_own, result.team.rank))
    plot(path, subject, show, View(slice=plane))


def draw_sparsity(matrix: sparse.csr_matrix, title: str, path: Path) -> None:
    """Draw the pattern of a matrix to a picture file. Not collective."""
    from pcdg.plot import sparsity

    sparsity.draw_sparsity(matrix, title, path)
