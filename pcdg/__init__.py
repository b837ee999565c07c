"""The hp Compact Discontinuous Galerkin method on polygons and polyhedra."""
