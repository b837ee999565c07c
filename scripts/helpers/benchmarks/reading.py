"""How the processor time of reading a mesh grows with its size, in each format.

Each format gets a grid of cells, and one with ten times as many. The time includes all repairs
and checks.
"""

import functools
import importlib.util
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

import pcdg
from benchmarks.jobs import Bench, print_table
from pcdg.base.arrays import Floats, Ints
from pcdg.formats import read_mesh

# Cells along each axis, of the small mesh and of the large one.
SIZES = {2: ((100, 100), (320, 313)), 3: ((20, 20, 10), (40, 40, 25))}
Writer = Callable[[Path, tuple[int, ...]], Path]


def rows(*columns: Any, prefix: str = "") -> str:
    """Lines of text from arrays side by side; a number stands for a column of its own."""
    count = max(len(column) for column in columns if np.ndim(column))
    tables = [np.reshape(c, (count, -1)) if np.ndim(c) else np.full((count, 1), c) for c in columns]
    table = np.hstack([table.astype(object) for table in tables])
    return "".join(f"{prefix}{' '.join(map(str, row))}\n" for row in table.tolist())


def squares(shape: tuple[int, ...]) -> tuple[Floats, Ints]:
    """The points, with z = 0, and the corners of each square."""
    nx, ny = shape
    points = np.indices((nx + 1, ny + 1, 1)).reshape(3, -1).T / nx
    first = (np.arange(nx)[:, None] * (ny + 1) + np.arange(ny)).reshape(-1, 1)
    return points, first + np.array([0, ny + 1, ny + 2, 1])


def bricks(shape: tuple[int, ...]) -> tuple[pcdg.Mesh, Ints, Ints]:
    """The mesh, the corners of each face, and the faces of each brick."""
    mesh = pcdg.load_mesh(kind="cartesian", cells=list(shape))
    return mesh, mesh.facet_vertices.reshape(-1, 4), mesh.cell_facets.facets.reshape(-1, 6)


def saved(path: Path, text: str) -> Path:
    path.write_text(text)
    return path


def fvca5(folder: Path, shape: tuple[int, ...]) -> Path:
    points, cells = squares(shape)
    text = f"Vertices\n{len(points)}\n{rows(points[:, :2])}"
    return saved(folder / "m.typ2", f"{text}cells\n{len(cells)}\n{rows(4, cells + 1)}")


def off(folder: Path, shape: tuple[int, ...]) -> Path:
    points, cells = squares(shape)
    head = f"OFF\n{len(points)} {len(cells)} 0\n"
    return saved(folder / "m.off", head + rows(points) + rows(4, cells))


def obj(folder: Path, shape: tuple[int, ...]) -> Path:
    points, cells = squares(shape)
    return saved(folder / "m.obj", rows(points, prefix="v ") + rows(cells + 1, prefix="f "))


def matlab(folder: Path, shape: tuple[int, ...]) -> Path:
    points, cells = squares(shape)
    loops = np.fromiter(cells + 1, dtype=object)
    savemat(folder / "m.mat", {"Node": points[:, :2], "Element": loops}, do_compression=True)
    return folder / "m.mat"


def gmsh_4(folder: Path, shape: tuple[int, ...]) -> Path:
    points, cells = squares(shape)
    n, m = len(points), len(cells)
    nodes = f"1 {n} 1 {n}\n2 1 0 {n}\n{rows(np.arange(n) + 1)}{rows(points)}"
    elements = f"1 {m} 1 {m}\n2 1 3 {m}\n{rows(np.arange(m) + 1, cells + 1)}"
    sections = {"MeshFormat": "4.1 0 8\n", "Nodes": nodes, "Elements": elements}
    return saved(folder / "m.msh", "".join(f"${k}\n{v}$End{k}\n" for k, v in sections.items()))


def fvca6(folder: Path, shape: tuple[int, ...]) -> Path:
    mesh, faces, cells = bricks(shape)
    sections = {
        "Vertices": rows(mesh.points),
        "Volumes->faces": rows(6, cells + 1),
        "Faces->Vertices": rows(4, faces + 1),
    }
    text = "".join(f"{name} {len(body.splitlines())}\n{body}" for name, body in sections.items())
    return saved(folder / "m.msh", f"Number of vertices\n{len(mesh.points)}\n{text}")


def rf(folder: Path, shape: tuple[int, ...]) -> Path:
    mesh, faces, cells = bricks(shape)
    n, m = len(mesh.points), len(cells)
    saved(folder / "m.node", f"{n} 3 0 0\n{rows(np.arange(n), mesh.points)}")
    records = [part for i in range(6) for part in (i, 4, faces[cells[:, i]])]
    return saved(folder / "m.ele", f"{m} 0\n{rows(np.arange(m), 6, *records)}")


def openfoam(folder: Path, shape: tuple[int, ...]) -> Path:
    mesh, faces, _ = bricks(shape)
    order = np.argsort(mesh.facet_cells[:, 1] < 0, kind="stable")
    owners, neighbours = mesh.facet_cells[order].T
    inner = int((neighbours >= 0).sum())

    def bracketed(table: NDArray[Any], prefix: str) -> str:
        return rows(table, prefix=prefix).replace("\n", ")\n")

    lists = {
        "points": bracketed(mesh.points, "("),
        "faces": bracketed(faces[order], "4("),
        "owner": rows(owners),
        "neighbour": rows(neighbours[:inner]),
        "boundary": f"walls {{ type wall; nFaces {len(faces) - inner}; startFace {inner}; }}\n",
    }
    for name, body in lists.items():
        saved(
            folder / name, f"FoamFile {{ format ascii; }}\n{len(body.splitlines())}\n(\n{body})\n"
        )
    return folder


def by_meshio(name: str, folder: Path, shape: tuple[int, ...], **options: Any) -> Path:
    import meshio

    points, cells = squares(shape)
    tags = {key: [np.ones(len(cells), np.int32)] for key in ("gmsh:physical", "gmsh:geometrical")}
    data = tags if name.endswith(".msh") else {}
    meshio.Mesh(points, [("quad", cells)], cell_data=data).write(folder / name, **options)
    return folder / name


def formats() -> dict[str, tuple[int, Writer]]:
    """The dimension and the writer of each format that can be written and read here."""
    found: dict[str, tuple[int, Writer]] = {
        "Gmsh 4.1": (2, gmsh_4),
        "FVCA5": (2, fvca5),
        "OFF": (2, off),
        "OBJ": (2, obj),
        "MATLAB": (2, matlab),
        "FVCA6": (3, fvca6),
        "RF": (3, rf),
        "OpenFOAM": (3, openfoam),
    }
    if not all(map(importlib.util.find_spec, ("meshio", "vtkmodules"))):
        print("meshio or vtk is not installed, so some formats are left out", file=sys.stderr)
        return found
    return found | {
        "Gmsh 2.2 binary": (2, functools.partial(by_meshio, "m.msh", file_format="gmsh22")),
        "VTK binary": (2, functools.partial(by_meshio, "m.vtk")),
        "VTU": (2, functools.partial(by_meshio, "m.vtu")),
        "Abaqus": (2, functools.partial(by_meshio, "m.inp")),
    }


def seconds(path: Path) -> float:
    start = time.process_time()
    read_mesh(path)
    return time.process_time() - start


def run(bench: Bench) -> None:
    """Print a row for each format."""
    table = []
    for name, (dim, write) in formats().items():
        shapes = [tuple(n // 5 for n in shape) if bench.quick else shape for shape in SIZES[dim]]
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            paths = [write(Path(f), s) for f, s in zip((first, second), shapes, strict=True)]
            few, many = (read_mesh(path).n_cells for path in paths)  # this loads the kernels too
            small, large = np.median([list(map(seconds, paths)) for _ in range(bench.repeats)], 0)
        table.append([name, few, small, many, large, large / small])
    print_table(["format", "cells", "seconds", "cells", "seconds", "ratio"], table)
