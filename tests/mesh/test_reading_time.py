"""Reading costs about the same per cell, however large the mesh."""

import time

import numpy as np
from mesh_file_samples import lines, texts, write

from pcdg.mesh.readers import read_mesh


def squares(folder, n):
    corners = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1)
    cells = corners + np.array([1, 2, n + 3, n + 2])
    points = np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    text = f"vertices\n{len(points)}\n{lines(points.tolist())}"
    return write(folder, texts(typ1=f"{text}quadrangles\n{len(cells)}\n{lines(cells.tolist())}"))


def seconds(path):
    start = time.process_time()
    read_mesh(path)
    return time.process_time() - start


def test_ten_times_the_cells_take_at_most_thirteen_times_as_long(tmp_path):
    paths = squares(tmp_path / "small", 60), squares(tmp_path / "large", 190)
    small, large = np.min([[seconds(path) for path in paths] for _ in range(7)], axis=0)
    assert large <= 13 * small
