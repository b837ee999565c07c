"""NGSolve on threads: interior-penalty DG, and continuous elements for comparison."""

import math
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve.krylovspace import CGSolver

from benchmarks.contestants.rules import Task, compete


class NGSolve:
    is_root = True

    def __init__(self, task: Task) -> None:
        self._task, dim = task, task.points.shape[1]
        ng.SetNumThreads(task.cores)
        mesh = netgen.meshing.Mesh(dim=dim)
        mesh.AddPoints(task.points)
        for part, rows in ((dim, task.cells), (dim - 1, task.boundary)):
            mesh.AddElements(part, mesh.AddRegion("all", part), rows.astype(np.int32), base=0)
        self._mesh, k = ng.Mesh(mesh), 2 * math.pi
        self._exact = ng.sin(k * ng.x) * ng.cos(k * ng.y) * (ng.cos(k * ng.z) if dim == 3 else 1)
        self._source = (dim * k**2 * self._exact).Compile()
        self._is_continuous = task.variant.startswith("continuous")

    def assemble(self) -> None:
        with ng.TaskManager():
            self._a, self._f = self._continuous() if self._is_continuous else self._penalised()
            if self._task.variant == "continuous, BDDC":
                self._bddc = ng.Preconditioner(self._a, "bddc")
            self._a.Assemble()
            self._f.Assemble()

    def _penalised(self) -> tuple[Any, Any]:
        space = ng.L2(self._mesh, order=self._task.degree, dgjumps=True)
        (u, v), eta = space.TnT(), self._task.penalty
        n, grad = ng.specialcf.normal(self._mesh.dim), ng.grad
        inside, outside = ng.dx(skeleton=True), ng.ds(skeleton=True)
        jump_u, jump_v = u - u.Other(), v - v.Other()
        flux_u, flux_v = (0.5 * n * (grad(w) + grad(w.Other())) for w in (u, v))
        a = ng.BilinearForm(space, symmetric=True)
        a += grad(u) * grad(v) * ng.dx
        a += ((eta * jump_u - flux_u) * jump_v - jump_u * flux_v).Compile() * inside
        a += ((2 * eta * u - n * grad(u)) * v - u * n * grad(v)).Compile() * outside
        f = ng.LinearForm(space)
        f += self._source * v * ng.dx
        f += self._exact * (2 * eta * v - n * grad(v)) * outside
        return a, f

    def _continuous(self) -> tuple[Any, Any]:
        u, v = ng.H1(self._mesh, order=self._task.degree, dirichlet="all").TnT()
        a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True, condense=True)
        return a, ng.LinearForm(self._source * v * ng.dx)

    def solve(self, rtol: float) -> int:
        a, variant = self._a, self._task.variant
        with ng.TaskManager():
            self._u = ng.GridFunction(a.space)
            if variant.endswith("Cholesky"):
                inverse = a.mat.Inverse(a.space.FreeDofs(a.condense), inverse="sparsecholesky")
            else:
                preconditioner = self._bddc if self._is_continuous else _TwoLevels(a)
                inverse = CGSolver(a.mat, preconditioner, tol=rtol, maxiter=2000)
            u, f = self._u.vec, self._f.vec
            if self._is_continuous:
                self._u.Set(self._exact, ng.BND)
                u.data += inverse * (f + a.harmonic_extension_trans * f - a.mat * u).Evaluate()
                u.data += (a.harmonic_extension * u + a.inner_solve * f).Evaluate()
            else:
                u.data = inverse * f
        return int(getattr(inverse, "iterations", 0))

    def error(self) -> float:
        with ng.TaskManager():
            square = (self._u - self._exact) ** 2
            return math.sqrt(ng.Integrate(square, self._mesh, order=2 * self._task.degree + 4))

    def wait(self) -> None:
        """There is one process."""


class _TwoLevels(ng.BaseMatrix):  # type: ignore[misc]
    """Block Gauss-Seidel around an exact correction in the continuous linear functions."""

    def __init__(self, a: Any) -> None:
        super().__init__()
        linear = ng.H1(a.space.mesh, order=1, dirichlet="all")
        u, v = linear.TnT()
        laplace = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble()
        inverse = laplace.mat.Inverse(linear.FreeDofs(), inverse="sparsecholesky")
        embedding = ng.ConvertOperator(linear, a.space, geom_free=True)
        self._matrix, self._coarse = a.mat, embedding @ inverse @ embedding.T
        blocks = a.space.CreateSmoothingBlocks(blocktype="element")
        self._smoother = a.mat.CreateBlockSmoother(blocks)
        self._residual = a.mat.CreateColVector()

    def Mult(self, given: Any, result: Any) -> None:
        result[:] = 0
        self._smoother.Smooth(result, given)
        self._residual.data = given - self._matrix * result
        result.data += self._coarse * self._residual
        self._smoother.SmoothBack(result, given)

    def Shape(self) -> Any:
        return self._matrix.shape

    def CreateVector(self, _: bool) -> Any:
        return self._matrix.CreateColVector()


if __name__ == "__main__":
    compete(NGSolve)
