"""The Python interface. Under mpirun, every rank makes every call."""

from pcdg.api.functions import assemble, centroids, load, load_mesh, solve
from pcdg.api.solution import Solution
from pcdg.api.system import System

__all__ = ["Solution", "System", "assemble", "centroids", "load", "load_mesh", "solve"]
