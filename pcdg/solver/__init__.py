"""Solving the linear system. This is the only package that imports petsc4py."""
