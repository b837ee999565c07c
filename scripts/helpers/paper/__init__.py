"""The experiments of Corti and Gomez, "On the Compact Discontinuous Galerkin method for polytopal
meshes". Each has a module whose `run(quick)` returns a Report.
"""

# First, so that BLAS is held to one thread before NumPy loads it.
import pcdg  # noqa: F401
