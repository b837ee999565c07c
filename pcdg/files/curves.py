"""A mesh's curves as datasets. They are few beside its facets, so every rank may read them all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdg.files.header import require
from pcdg.files.storage.reader import Reader
from pcdg.mesh.curves.bezier import DEGREE, degree_of, powers
from pcdg.mesh.curves.checks import pruned
from pcdg.mesh.curves.table import Curves, Patches, joined_curves
from pcdg.mesh.mesh import Mesh
from pcdg.parallel.team import Team

_KINDS = {"edges": 2, "faces": 3, "solids": 4}
_TILES = "curves/tiles"
_CLOSER = "curves/solids/closer_controls"
_HIGHEST_DEGREE = 16  # of those; a damaged file must not ask for tables of any size


def curve_arrays(team: Team, mesh: Mesh) -> dict[str, NDArray[Any]]:
    """This rank's slices, given its part of the mesh. Rank 0 has all rows. Collective."""
    if mesh.curves is None:
        return {}
    curves = joined_curves(team.gather(pruned(mesh).curves) or [])
    curves = curves or mesh.curves.changed(lambda patches: patches.take(np.arange(0)))
    solids, curves = curves.solids, curves.changed(lambda p: p.at_degree(DEGREE[mesh.dim]))
    arrays = {
        f"curves/{kind}/{name}": getattr(getattr(curves, kind), name)
        for kind in _KINDS
        if getattr(curves, kind) is not None
        for name in ("corners", "controls", "gaps")
    }
    if solids is not None and solids.degree > DEGREE[mesh.dim]:
        arrays[_CLOSER] = solids.controls
    if curves.tiles is not None:
        arrays[_TILES] = curves.tiles[: None if team.rank == 0 else 0]
    return arrays


def curves_from(arrays: Mapping[str, NDArray[Any]]) -> Curves | None:
    """The inverse, from whole datasets."""
    if "curves/edges/gaps" not in arrays:
        return None

    def patches(kind: str) -> Patches:
        corners, controls, gaps = (
            arrays[f"curves/{kind}/{k}"] for k in ("corners", "controls", "gaps")
        )
        return Patches(corners, controls, np.full(len(gaps), -1), gaps)

    solids = patches("solids") if "curves/solids/gaps" in arrays else None
    if solids is not None and _CLOSER in arrays:
        solids = replace(solids, controls=arrays[_CLOSER])
    return Curves(patches("edges"), patches("faces"), solids, arrays.get(_TILES))


def read_curves(root: Any, dim: int) -> Curves | None:
    """Those of the mesh under the group /pcdg."""
    reader, arrays = Reader(root["mesh"]), {}
    for kind, k in _KINDS.items() if "curves" in root["mesh"] else ():
        if kind == "solids" and (dim == 2 or kind not in root["mesh/curves"]):
            break
        n, size = reader.length(f"curves/{kind}/gaps"), Patches.none(k, dim).controls.shape[1]
        for name, shape in {
            "corners": (n, k, dim),
            "controls": (n, size, dim),
            "gaps": (n,),
        }.items():
            arrays[f"curves/{kind}/{name}"] = reader.finite(f"curves/{kind}/{name}", shape)
        corners, controls = (arrays[f"curves/{kind}/{name}"] for name in ("corners", "controls"))
        if kind == "solids" and _CLOSER in root["mesh"]:
            given = (*getattr(root["mesh"][_CLOSER], "shape", ()), 0, 0)[1]
            size = len(powers(k, min(max(degree_of(k, given), DEGREE[dim]), _HIGHEST_DEGREE)))
            controls = arrays[_CLOSER] = reader.finite(_CLOSER, (n, size, dim))
        is_near = np.abs(controls).max(axis=(1, 2)) <= 1e3 * np.ptp(corners, axis=1).max(axis=1)
        require(is_near.all(), "a curve is far from its corners")
        if kind == "solids":
            volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])
            require((volumes > 0).all(), "a curved tetrahedron is flat or inside out")
    if arrays and "tiles" in root["mesh/curves"]:
        arrays[_TILES] = reader.finite(_TILES, (reader.length(_TILES), dim + 1, dim))
    return curves_from(arrays)
