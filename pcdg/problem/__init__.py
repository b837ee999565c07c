"""A case applied to a mesh: regions, boundaries and coefficients, cell by cell."""
