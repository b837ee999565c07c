"""NGSolve's h-adaptive loop on the steep front: continuous elements, and a recovered flux."""

import json
import sys
import time
from typing import Any

import ngsolve as ng
from netgen.geom2d import unit_square

_DEGREE = 4
_MARKED = 0.25  # of the largest squared indicator, as in NGSolve's tutorial


def adapt(steepness: float, tolerance: float) -> dict[str, Any]:
    """Refine until the true error meets the tolerance. Measuring that error is not timed."""
    ng.SetNumThreads(1)
    exact = ng.atan(steepness * (ng.sqrt((ng.x + 0.05) ** 2 + (ng.y + 0.05) ** 2) - 0.7))
    slopes = exact.Diff(ng.x), exact.Diff(ng.y)
    source = (-slopes[0].Diff(ng.x) - slopes[1].Diff(ng.y)).Compile()
    gradient = ng.CF(slopes).Compile()
    mesh = ng.Mesh(unit_square.GenerateMesh(maxh=0.2))
    space = ng.H1(mesh, order=_DEGREE, dirichlet=".*", autoupdate=True)
    fluxes = ng.HDiv(mesh, order=_DEGREE - 1, autoupdate=True)
    u, flux = ng.GridFunction(space, autoupdate=True), ng.GridFunction(fluxes, autoupdate=True)
    trial, test = space.TnT()
    a = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True, condense=True)
    f = ng.LinearForm(source * test * ng.dx(bonus_intorder=4))
    seconds, steps = 0.0, 0
    while True:
        start, steps = time.perf_counter(), steps + 1
        u.Set(exact, ng.BND)
        a.Assemble()
        f.Assemble()
        inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        u.vec.data += (
            inverse * (f.vec + a.harmonic_extension_trans * f.vec - a.mat * u.vec).Evaluate()
        )
        u.vec.data += (a.harmonic_extension * u.vec + a.inner_solve * f.vec).Evaluate()
        flux.Set(ng.grad(u))
        squares = ng.Integrate((ng.grad(u) - flux) ** 2, mesh, order=2 * _DEGREE, element_wise=True)
        seconds += time.perf_counter() - start
        error, norm = ng.Integrate(
            ng.CF(((ng.grad(u) - gradient) ** 2, gradient**2)), mesh, order=2 * _DEGREE + 4
        )
        if error <= tolerance**2 * norm:
            return {
                "seconds": seconds,
                "dofs": space.ndof,
                "steps": steps,
                "error": (error / norm) ** 0.5,
            }
        start = time.perf_counter()
        mesh.ngmesh.Elements2D().NumPy()["refine"] = squares.NumPy() > _MARKED * max(squares)
        mesh.Refine()
        seconds += time.perf_counter() - start


if __name__ == "__main__":
    print(json.dumps(adapt(**json.loads(sys.argv[1]))))
