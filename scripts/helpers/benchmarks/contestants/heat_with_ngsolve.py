"""Interior-penalty DG in NGSolve, with Hairer and Wanner's SDIRK of order 4 in five stages.

One Cholesky factorisation, for kappa = 1, serves the whole run. With kappa = 1 + u^2/2 it is the
matrix of a chord iteration, whose residual needs no assembly.
"""

import math
from typing import Any

import ngsolve as ng
from ngsolve.meshes import MakeStructured2DMesh

from benchmarks.contestants.heat import DEGREE, END, OMEGA, PROBES, compete

_DIAGONAL = 1 / 4
_BELOW = [
    [],
    [1 / 2],
    [17 / 50, -1 / 25],
    [371 / 1360, -137 / 2720, 15 / 544],
    [25 / 24, -49 / 48, 125 / 16, -85 / 12],
]
_PENALTY = 4 * (DEGREE + 1) ** 2
_SETTLED, _MOST_ITERATIONS = 1e-5, 50  # of the chord iteration; the first is relative to u


def solve(side: int, steps: int, is_linear: bool) -> tuple[int, list[float]]:
    """See `compete`."""
    mesh, step = MakeStructured2DMesh(False, side, side), END / steps
    space = ng.L2(mesh, order=DEGREE, dgjumps=True)
    (u, v), shift, wall = space.TnT(), 1 / (_DIAGONAL * step), ng.Parameter(0.0)
    form = _diffusion(mesh, u, v, 0.0, True) + shift * u * v * ng.dx
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    inverse, mass = matrix.Inverse(inverse="sparsecholesky"), space.Mass(1)
    load = ng.LinearForm(_from_wall(v) * _on_wall(mesh))
    outflow = ng.BilinearForm(_diffusion(mesh, u, v, wall, False), nonassemble=True)
    solution = ng.GridFunction(space)
    x = solution.vec
    # Products with the mass go through `held`. Within a sum they have given NaN.
    old, known, right, change, held, *rates = (x.CreateVector() for _ in range(5 + len(_BELOW)))
    for number in range(steps):
        old.data = x
        for row, rate in zip(_BELOW, rates, strict=True):
            value = math.sin(OMEGA * step * (number + sum(row) + _DIAGONAL))
            known.data = old
            for weight, earlier in zip(row, rates, strict=False):
                known.data += weight * step * earlier
            if is_linear:
                load.Assemble()  # as for data that are no product of a time and a place
                held.data = mass * known
                right.data = value * load.vec + shift * held
                x.data = inverse * right
            else:
                wall.Set(value)
                for _ in range(_MOST_ITERATIONS):
                    outflow.Apply(x, right)
                    change.data = x - known
                    held.data = mass * change
                    right.data += shift * held
                    change.data = inverse * right
                    x.data -= change
                    if change.Norm() <= _SETTLED * x.Norm():
                        break
            rate.data = shift * (x - known)
    return space.ndof, [solution(mesh(*probe)) for probe in PROBES]


def _diffusion(mesh: Any, u: Any, v: Any, wall: Any, is_linear: bool) -> Any:
    """The form of the Laplacian of Kirchhoff's transform of u, which is u + u^3/6."""

    def transform(w: Any) -> Any:
        return w if is_linear else w + w * w * w / 6

    def flux(w: Any) -> Any:
        return ng.grad(w) if is_linear else (1 + w * w / 2) * ng.grad(w)

    normal, penalty = ng.specialcf.normal(2), _PENALTY / ng.specialcf.mesh_size
    jump, mean = transform(u) - transform(u.Other()), (flux(u) + flux(u.Other())) * normal / 2
    test_jump, test_mean = v - v.Other(), (ng.grad(v) + ng.grad(v.Other())) * normal / 2
    between = penalty * jump * test_jump - mean * test_jump - test_mean * jump
    excess = u if is_linear else transform(u) - transform(wall)
    outer = excess * _from_wall(v) - flux(u) * normal * v
    return flux(u) * ng.grad(v) * ng.dx + between * ng.dx(skeleton=True) + outer * _on_wall(mesh)


def _from_wall(v: Any) -> Any:
    return _PENALTY / ng.specialcf.mesh_size * v - ng.grad(v) * ng.specialcf.normal(2)


def _on_wall(mesh: Any) -> Any:
    return ng.ds(skeleton=True, definedon=mesh.Boundaries("left"))


if __name__ == "__main__":
    ng.SetNumThreads(1)
    compete(solve)
