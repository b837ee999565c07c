"""DOLFINx on MPI ranks: interior-penalty DG or continuous elements, with MUMPS or BoomerAMG."""

import math

import dolfinx
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc

from benchmarks.contestants.rules import Task, compete

_COMPILER = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}
# The fastest of the five orderings, and of the six choices of coarsening, that were tried.
_OPTIONS: dict[str, dict[str, object]] = {
    "MUMPS": {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 2,
    },
    "BoomerAMG": {
        "ksp_type": "cg",
        "ksp_norm_type": "natural",
        "pc_type": "hypre",
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 2,
        "pc_hypre_boomeramg_strong_threshold": 0.5,
        "pc_hypre_boomeramg_agg_nl": 1,
    },
}


class Dolfinx:
    def __init__(self, task: Task) -> None:
        self._task, self._comm, dim = task, MPI.COMM_WORLD, task.points.shape[1]
        self.is_root = self._comm.rank == 0
        domain = ufl.Mesh(ufl.VectorElement("Lagrange", ("triangle", "tetrahedron")[dim - 2], 1))
        given = slice(None if self.is_root else 0)
        mesh = dolfinx.mesh.create_mesh(self._comm, task.cells[given], task.points[given], domain)
        mesh.topology.create_connectivity(dim - 1, dim)
        is_continuous = task.variant.startswith("continuous")
        space = fem.FunctionSpace(mesh, ("Lagrange" if is_continuous else "DG", task.degree))
        u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.FacetNormal(mesh)
        x, eta = 2 * math.pi * ufl.SpatialCoordinate(mesh), fem.Constant(mesh, task.penalty)
        exact = ufl.sin(x[0]) * ufl.cos(x[1]) * (ufl.cos(x[2]) if dim == 3 else 1)
        grad, dot, jump, mean = ufl.grad, ufl.dot, ufl.jump, ufl.avg
        a = dot(grad(u), grad(v)) * ufl.dx
        if not is_continuous:
            a += eta * jump(u) * jump(v) * ufl.dS
            a -= (dot(mean(grad(u)), jump(v, n)) + dot(jump(u, n), mean(grad(v)))) * ufl.dS
        a += (2 * eta * u * v - dot(grad(u), n) * v - u * dot(grad(v), n)) * ufl.ds
        rule = {"quadrature_degree": 2 * task.degree}
        f = dim * (2 * math.pi) ** 2 * exact * v * ufl.dx(metadata=rule)
        f += exact * (2 * eta * v - dot(grad(v), n)) * ufl.ds(metadata=rule)
        self._u = fem.Function(space)
        error = (self._u - exact) ** 2 * ufl.dx(degree=2 * task.degree + 4)
        self._a, self._f, self._error = fem.form([a, f, error], jit_params=_COMPILER)

    def assemble(self) -> None:
        self._matrix, self._vector = assemble_matrix(self._a), assemble_vector(self._f)
        self._matrix.assemble()
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def solve(self, rtol: float) -> int:
        database, ksp = PETSc.Options(), PETSc.KSP().create(self._comm)
        for name, value in _OPTIONS[self._task.variant.split()[-1]].items():
            database[name] = value
        ksp.setOperators(self._matrix)
        ksp.setTolerances(rtol=rtol, max_it=2000)
        ksp.setFromOptions()
        ksp.solve(self._vector, self._u.vector)
        self._u.x.scatter_forward()
        iterations = 0 if ksp.getType() == "preonly" else int(ksp.getIterationNumber())
        ksp.destroy()
        return iterations

    def error(self) -> float:
        return math.sqrt(self._comm.allreduce(fem.assemble_scalar(self._error)))

    def wait(self) -> None:
        self._comm.Barrier()


if __name__ == "__main__":
    compete(Dolfinx)
