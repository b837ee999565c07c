"""Cells cut along the zeros of formulas, so that the mesh follows them with curved facets.

`cutting` leads through the steps. The cells near the `surfaces` get a `tiling` by simplices, which
a `triangulation` holds. By `splitting` its edges, `resolving` makes the simplices small where a
surface turns, and `insertion` cuts them along it, without `overlaps`. The ranks share that work
as `jobs`. `pieces` joins the simplices into cells again.
"""
