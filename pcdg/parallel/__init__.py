"""Work over ranks. This is the only package that imports mpi4py."""
