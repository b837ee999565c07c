"""What the tests of single formats share."""

import numpy as np
import pytest

from pcdg.errors import InputError
from pcdg.mesh.geometry import facet_centroids


def refusal(read, files, tags=None):
    with pytest.raises(InputError) as caught:
        read(files, tags)
    return str(caught.value).partition(": ")[2]


def cells_of(mesh, label):
    return [cell for tag in mesh.cell_tags if label in tag[:2] for cell in tag.members.tolist()]


def facets_of(mesh, label):
    """The centres of a tag's facets, sorted."""
    members = [facet for tag in mesh.facet_tags if label in tag[:2] for facet in tag.members]
    return sorted(np.round(facet_centroids(mesh)[members], 9).tolist())


def n_inner(mesh):
    return int((mesh.facet_cells[:, 1] >= 0).sum())


def replaced(files, old, new):
    assert any(old.encode() in data for data in files.values())
    return {name: data.replace(old.encode(), new.encode()) for name, data in files.items()}
