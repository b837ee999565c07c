"""FiPy on the two problems: in 1D, with cells to spare, since its time goes by the step."""

import json
import sys

import fipy
import numpy as np

from benchmarks.contestants import in_time
from benchmarks.contestants.in_time import Floats


def t3(level: int) -> tuple[Floats, Floats, int]:
    """Crank-Nicolson."""
    steps = round(8 * 1.3**level)
    mesh, dt = fipy.Grid1D(nx=16 * steps, dx=in_time.LENGTH / (16 * steps)), in_time.T3_END / steps
    u, end = fipy.CellVariable(mesh=mesh, value=0.0), fipy.Variable(0.0)
    u.constrain(0.0, mesh.facesLeft)
    u.constrain(end, mesh.facesRight)
    # The midpoint rule, as half an implicit step and an extrapolation: one term less to build.
    equation = fipy.TransientTerm(in_time.CAPACITY) == fipy.DiffusionTerm(in_time.KAPPA)
    solver = fipy.LinearLUSolver(tolerance=1e-12)
    for k in range(steps):
        before = u.value.copy()
        end.value = 50 * (np.sin(np.pi * k * dt / 40) + np.sin(np.pi * (k + 1) * dt / 40))
        equation.solve(var=u, dt=dt / 2, solver=solver)
        u.value = 2 * u.value - before
    return mesh.cellCenters.value[0], u.value, steps


def fisher(level: int) -> tuple[Floats, Floats, int]:
    """The same with the source linearised, which keeps order 2 at one solve a step."""
    steps = round(10 * 1.3**level)
    mesh, dt = fipy.Grid1D(nx=24 * steps, dx=4 / (24 * steps)), in_time.FISHER_END / steps
    x = mesh.cellCenters.value[0] - 1
    u, before = (fipy.CellVariable(mesh=mesh, value=in_time.fisher(x, 0.0)) for _ in range(2))
    u.constrain(1.0, mesh.facesLeft)
    u.constrain(0.0, mesh.facesRight)
    slope = fipy.CellVariable(mesh=mesh, value=1.0)
    equation = fipy.TransientTerm(slope) == fipy.DiffusionTerm(in_time.DIFFUSION) + before
    solver = fipy.LinearLUSolver(tolerance=1e-12)
    for _ in range(steps):
        old = u.value.copy()
        slope.value, before.value = 1 - dt / 2 * (1 - 2 * old), old * (1 - old)
        equation.solve(var=u, dt=dt / 2, solver=solver)
        u.value = 2 * u.value - old
    return x, u.value, steps


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    print(json.dumps(in_time.race(job, t3 if job["problem"] == "t3" else fisher)))
