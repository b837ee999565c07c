"""The frame of the group /VTKHDF: an unstructured grid of one partition."""

from typing import Any

import numpy as np


def put_grid(file: Any, n_points: int, n_cells: int, n_corners: int) -> None:
    """Describe a grid whose connectivity has `n_corners` entries."""
    group = file.require_group("VTKHDF")
    group.attrs["Version"] = np.array([2, 2], dtype=np.int64)
    # VTK reads only strings of fixed length.
    group.attrs["Type"] = np.bytes_("UnstructuredGrid")
    counts = {"Points": n_points, "Cells": n_cells, "ConnectivityIds": n_corners}
    for name, count in counts.items():
        group.create_dataset(f"NumberOf{name}", data=[count], dtype=np.int64, track_times=False)


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    """The smaller of VTK's two integer types that holds this number."""
    return np.int32 if largest < 2**31 else np.int64
