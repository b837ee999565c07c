"""The torsion constant of a square bar, by degree. Run it alone, or with `mpirun -n 4 python`."""

from mpi4py import MPI

import pcdg

comm = MPI.COMM_WORLD
mesh = pcdg.load_mesh(kind="voronoi", cells=400) if comm.rank == 0 else None
for degree in (1, 2, 3):
    # Prandtl's stress function; twice its integral is the constant, 0.140577 by a series.
    solution = pcdg.solve(
        mesh=mesh,
        problem={"source": 2},
        boundary=[{"dirichlet": 0}],
        method={"degree": degree},
        comm=comm,
    )
    if comm.rank == 0:
        print(degree, f"{2 * solution.summary['integral']:.6f}")
solution.save("torsion.vtkhdf")
