"""The discrete space: monomials, quadrature and an orthonormal basis on each cell."""
