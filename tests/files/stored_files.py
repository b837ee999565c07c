"""Meshes and results for the tests of files, and ways to look into what was written."""

from dataclasses import replace

import numpy as np
import pytest

import pcdg
from pcdg.base.arrays import offsets_of
from pcdg.files.storage.hdf5 import load_h5py
from pcdg.mesh import generate
from pcdg.mesh.mesh import Tag
from pcdg.parallel.partition import distribute
from pcdg.solution.result import Result
from pcdg.space.facets import Frames
from pcdg.space.monomials import dimension, exponents
from pcdg.space.polynomials import Polynomials


def tagged_mesh(dim, cells):
    """Voronoi cells with tags that overlap, an empty tag, and names that HDF5 could not hold."""
    mesh = generate.voronoi(cells, [[0, 1]] * dim, lloyd=2)
    numbers, inner = np.arange(cells), mesh.facet_cells[:, 1] >= 0
    return replace(
        mesh,
        cell_tags=(
            Tag("béton/armé", 7, numbers[::2]),
            Tag(None, 3, numbers[::3]),
            Tag("nothing", None, numbers[:0]),
        ),
        facet_tags=(
            Tag("wall", 1, np.flatnonzero(~inner)),
            Tag("seam", None, np.flatnonzero(inner)[::4]),
        ),
        fields={"k/x": 1.0 + numbers[:, None], ".": np.outer(numbers, [0.5, 1.5])},
    )


def made_up_result(team, mesh, degrees):
    """A result whose values depend on the cells' numbers alone, so that no solver is needed."""
    part = distribute(team, mesh if team.rank == 0 else None)
    own, dim = part.cell_numbers[: part.n_own], mesh.dim
    whole = made_up_polynomials(mesh, degrees)
    pieces = [whole.coefficients[whole.offsets[k] : whole.offsets[k + 1]] for k in own]
    polynomials = Polynomials(
        degrees[own],
        offsets_of(dimension(degrees[own], dim)),
        Frames(whole.frames.centres[own], whole.frames.axes[own]),
        np.concatenate([np.zeros(0), *pieces]),
    )
    return Result(team, part, polynomials, own % 3, "# é\n", {"cells": mesh.n_cells})


def made_up_polynomials(mesh, degrees):
    random, dim = np.random.default_rng(1), mesh.dim
    offsets = offsets_of(dimension(degrees, dim))
    axes = np.eye(dim) + random.uniform(0, 1, (mesh.n_cells, dim, dim))
    frames = Frames(pcdg.centroids(mesh), axes)
    return Polynomials(degrees, offsets, frames, random.normal(size=offsets[-1]))


def value_by_the_manual(data, cell, x):
    """u_h from the datasets, as docs/reference/result-format.md describes it."""
    centre, axes, degree, offsets, coefficients = (
        data[f"pcdg/cells/{name}"]
        for name in ("centre", "axes", "degree", "offsets", "coefficients")
    )
    monomials = np.prod(
        ((x - centre[cell]) @ axes[cell]) ** exponents(degree[cell], len(x)), axis=1
    )
    return monomials @ coefficients[offsets[cell] : offsets[cell + 1]]


def datasets(path):
    h5py, found = load_h5py(), {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)


def assert_same_mesh(found, expected):
    def arrays(mesh):
        names = ("points", "facet_offsets", "facet_vertices", "facet_cells", "n_cells")
        return {
            **{name: getattr(mesh, name) for name in names},
            **{f"field {name}": values for name, values in mesh.fields.items()},
            **{f"cells {tag[:2]}": tag.members for tag in mesh.cell_tags},
            **{f"facets {tag[:2]}": tag.members for tag in mesh.facet_tags},
        }

    assert_same_arrays(arrays(found), arrays(expected))


def vtk_grid(path):
    """The file as VTK's own reader sees it."""
    if str(path).endswith(".vtu"):
        reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    else:
        reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    return joined(reader.GetOutputDataObject(0))


def played(path):
    """Each time that VTK's reader offers, with its arrays."""
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    information, pipeline = reader.GetOutputInformation(0), reader.GetExecutive()
    for time in information.Get(pipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
        yield time, {name: a.copy() for name, a in vtk_arrays(joined(reader.GetOutput())).items()}


def joined(output):
    """One grid of all partitions."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if not output.IsA("vtkPartitionedDataSet"):
        return output
    whole = vtkAppendFilter()
    for k in range(output.GetNumberOfPartitions()):
        whole.AddInputData(output.GetPartition(k))
    whole.Update()
    return whole.GetOutput()


def vtk_arrays(grid):
    """The points, the point data and the cell data."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    found = {"points": vtk_to_numpy(grid.GetPoints().GetData())}
    for data in (grid.GetPointData(), grid.GetCellData()):
        for k in range(data.GetNumberOfArrays()):
            found[data.GetArrayName(k)] = vtk_to_numpy(data.GetArray(k))
    return found


def vtk_measures(grid, dim):
    """The area or volume that VTK finds for each of its cells."""
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_arrays(sizes.GetOutput())["Area" if dim == 2 else "Volume"]
