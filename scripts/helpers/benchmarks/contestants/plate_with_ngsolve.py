"""LE10 by NGSolve's continuous, isoparametric hexahedra, with static condensation."""

from collections.abc import Callable

import ngsolve as ng
from ngsolve.meshes import MakeStructured3DMesh

from benchmarks.contestants.plate import POISSON, PRESSURE, PROBES, YOUNG, compete, grid, place

_SHEAR = YOUNG / (1 + POISSON)
_LAME = _SHEAR * POISSON / (1 - 2 * POISSON)
_TOLERANCE = 1e-4  # of BDDC's iteration, and of pcdg's: a tenth of the error that is wanted
ng.SetHeapSize(10**9)  # the default is too small for hexahedra of degree 6


def prepare(counts: list[int], degree: int, solver: str) -> Callable[[], tuple[int, list[float]]]:
    """See `compete`. The solver is "direct" or "bddc"."""
    sides = grid(counts)

    def mapping(*shares: float) -> tuple[float, ...]:
        return tuple(float(s[round(x * (len(s) - 1))]) for s, x in zip(sides, shares, strict=True))

    mesh = MakeStructured3DMesh(True, *counts, mapping=mapping)
    shape = ng.GridFunction(ng.VectorH1(mesh, order=degree))
    x, y = place(ng.x, ng.y, ng.cos, ng.sin)
    shape.Set(ng.CF((x - ng.x, y - ng.y, 0)))
    mesh.SetDeformation(shape)

    def stress(strain: ng.CoefficientFunction) -> ng.CoefficientFunction:
        return _SHEAR * strain + _LAME * ng.Trace(strain) * ng.Id(3)

    def solve() -> tuple[int, list[float]]:
        held = {"dirichletx": "front|right", "dirichlety": "front|left", "dirichletz": "front"}
        space = ng.VectorH1(mesh, order=degree, **held)
        u, v = space.TnT()
        work = ng.InnerProduct(stress(ng.Sym(ng.Grad(u))), ng.Sym(ng.Grad(v)))
        form = ng.BilinearForm(work.Compile() * ng.dx, symmetric=True, condense=True)
        bddc = ng.Preconditioner(form, "bddc") if solver == "bddc" else None
        form.Assemble()
        load = ng.LinearForm(-PRESSURE * v[2] * ng.ds("top")).Assemble()
        if bddc is None:
            inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        else:
            inverse = ng.CGSolver(form.mat, bddc.mat, tol=_TOLERANCE, maxiter=1000)
        solution = ng.GridFunction(space)
        solution.vec.data = inverse * load.vec
        solution.vec.data += form.harmonic_extension * solution.vec
        hoop = stress(ng.Sym(ng.Grad(solution)))[1, 1]
        return space.ndof, [hoop(mesh(*probe)) for probe in PROBES]

    return solve


if __name__ == "__main__":
    compete(prepare)
