"""The libraries' eigensolvers: SLEPc's LOBPCG, and on one rank SciPy's in its place."""
