"""Sparse Cholesky and LU factors whose solves are fast, for a matrix that is used many times."""
