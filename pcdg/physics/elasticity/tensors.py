"""Symmetric tensors and stiffnesses in Mandel's notation, in which contractions are dot products.

A tensor is the vector xx, yy, zz, yz, xz, xy, with its shear components times sqrt(2). In 2D it is
xx, yy, zz, xy, where z is across the plane, or round the axis of a body of revolution.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pcdg.base.arrays import Floats
from pcdg.formula.expression import Node

T = TypeVar("T", Floats, Node)

PAIRS = {2: ((0, 0), (1, 1), (2, 2), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}
IN_2D = [0, 1, 2, 5]  # the places of the components of 2D among those of 3D
ACROSS = 2  # the place of zz


def names(dim: int) -> list[str]:
    """The components' names, such as "xy"."""
    return ["xyz"[a] + "xyz"[b] for a, b in PAIRS[dim]]


def by_name(rows: Sequence[Sequence[float]], dim: int) -> dict[str, float]:
    """The plain components of a tensor that is given as 3 rows of 3."""
    return {name: rows[a][b] for name, (a, b) in zip(names(dim), PAIRS[dim], strict=True)}


def scales(dim: int) -> Floats:
    """What each plain component is multiplied by in Mandel's notation."""
    return np.array([1.0 if a == b else math.sqrt(2) for a, b in PAIRS[dim]])


def unit_tensors(dim: int) -> Floats:
    """The tensor (3, 3) that each component stands for. They are orthonormal."""
    units = np.zeros((len(PAIRS[dim]), 3, 3))
    for unit, (a, b), scale in zip(units, PAIRS[dim], scales(dim), strict=True):
        unit[a, b] = unit[b, a] = 1 / scale
    return units


def as_rows(plain: Floats) -> Floats:
    """Tensors (..., 3, 3), from their plain components (..., 4 or 6)."""
    dim = plain.shape[-1] // 2
    return np.asarray(np.tensordot(plain * scales(dim), unit_tensors(dim), 1))


def deviator_parts(plain: Floats) -> Floats:
    """Combinations of plain components (4 or 6, ...) whose squares add up to von Mises's square."""
    differences = (plain[:3] - plain[[1, 2, 0]]) / math.sqrt(2)
    return np.concatenate([differences, math.sqrt(3) * plain[3:]])


def von_mises(plain: Floats) -> Floats:
    """The equivalent stress, from plain components (4 or 6, ...)."""
    return np.asarray(np.linalg.norm(deviator_parts(plain), axis=0))


def rotations(angles: Floats) -> Floats:
    """The matrices (n, 6, 6) that take tensors from a material's axes to the mesh's.

    The material's axes are the mesh's, turned by Bunge's angles (n, 3), in degrees: about z, then
    about the new x, and then about the new z.
    """
    axes = np.tile(np.eye(3), (len(angles), 1, 1))
    for angle, (a, b) in zip(np.radians(angles).T, ((0, 1), (1, 2), (0, 1)), strict=True):
        turn = np.tile(np.eye(3), (len(angles), 1, 1))
        turn[:, a, a] = turn[:, b, b] = np.cos(angle)
        turn[:, b, a], turn[:, a, b] = np.sin(angle), -np.sin(angle)
        axes = axes @ turn
    units = unit_tensors(3)
    turned = axes[:, None] @ units @ axes[:, None].swapaxes(2, 3)
    return np.asarray(units.reshape(6, 9) @ turned.reshape(-1, 6, 9).swapaxes(1, 2))


def lame_constants(young: T, poisson: T, is_plane_stress: bool) -> tuple[T, T]:
    """2 mu, and lambda or what stands for it in plane stress."""
    shear = young / (1 + poisson)
    return shear, shear * poisson / (1 - (1 if is_plane_stress else 2) * poisson)


def trace_vector(dim: int, is_plane_stress: bool) -> Floats:
    """Its product with a strain is the change of volume, or in plane stress that of area."""
    return 1.0 * (np.arange(len(PAIRS[dim])) < (2 if is_plane_stress else 3))


def in_plane_stress(stiffness: Floats) -> Floats:
    """Stiffnesses (n, 4, 4) of a thin plate, from those (n, 6, 6) of its materials.

    No strain has a zz component then, and that entry only keeps the matrix regular.
    """
    kept, plate = np.array([0, 1, 5]), np.zeros((len(stiffness), 4, 4))
    places = np.array([0, 1, 3])
    plate[:, places[:, None], places] = np.linalg.inv(
        np.linalg.inv(stiffness)[:, kept[:, None], kept]
    )
    plate[:, ACROSS, ACROSS] = plate[:, 3, 3]
    return plate


def split_off_volume(stiffness: Floats, trace: Floats) -> tuple[Floats, Floats]:
    """A and lambda >= 0 in stiffness = A + lambda trace trace', with a positive definite A.

    For an isotropic material with lambda >= 0, these are 2 mu I and Lame's lambda.
    """
    count, size = trace.sum(), len(trace)
    bulk = 1 / (np.linalg.inv(stiffness) @ trace @ trace)
    shear = (np.einsum("css->c", stiffness) - stiffness @ trace @ trace / count) / (size - 1)
    lame = np.maximum(bulk - shear / count, 0.0)
    return stiffness - lame[:, None, None] * np.outer(trace, trace), lame
