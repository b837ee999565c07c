"""Meshes of polygons and polyhedra: made, repaired and measured on one rank.

`mesh` is the one type. A mesh comes from `generate`, or from `pcdg.formats` or a caller's arrays
through `build`, which has `repair` mend and check its cells. `merge` joins those that only touch,
`periodic` makes opposite sides match, and `agglomerate` makes it coarser.
`geometry` and `quality` measure it, `graph` partitions it, `simplices` cuts it up for quadrature,
and `locate` finds the cells of points.
"""
