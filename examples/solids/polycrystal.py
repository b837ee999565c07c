"""The stiffness of polycrystalline copper, from a periodic cell of grains at random orientations.

Each Voronoi cell is one grain. Six mean strains give the six columns of the effective stiffness.
"""

import numpy as np
from mpi4py import MPI

import pcdg

GRAINS, DEGREE = 27, 3
C11, C12, C44 = 168.4, 121.4, 75.4  # of one crystal, in GPa
VOIGT = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]

crystal = np.diag([C11 - C12] * 3 + [C44] * 3)
crystal[:3, :3] += C12
# Bunge's angles are uniform over all rotations if the cosine of the second is uniform.
first, cosine, third = np.random.default_rng(1).random((3, GRAINS))
angles = np.column_stack([360 * first, np.degrees(np.arccos(2 * cosine - 1)), 360 * third])

stiffness = np.zeros((6, 6))
for column, (a, b) in zip(stiffness.T, VOIGT, strict=True):
    strain = np.zeros((3, 3))
    strain[a, b] += 0.5e-3
    strain[b, a] += 0.5e-3
    solution = pcdg.solve(
        mesh={"kind": "voronoi", "cells": GRAINS, "box": [[0, 1]] * 3, "periodic": ["x", "y", "z"]},
        problem={
            "type": "elasticity",
            "stiffness": crystal,
            "orientation": angles,
            "strain": strain,
        },
        method={"degree": DEGREE},
        output={"von_mises": False},  # where three grains meet, the stress is infinite
    )
    column[:] = [1e3 * solution.summary["mean_stress"][i][j] for i, j in VOIGT]
solution.save("polycrystal.vtkhdf")

# The moduli of the nearest isotropic solid.
bulk = stiffness[:3, :3].sum() / 9
shear = (np.trace(stiffness[:3, :3]) - 3 * bulk + 2 * np.trace(stiffness[3:, 3:])) / 10
if MPI.COMM_WORLD.rank == 0:
    print(f"bulk modulus {bulk:.1f} GPa, shear modulus {shear:.1f} GPa")
