"""Curved edges and faces. The mesh keeps its vertices and straight facets, and these are bent.

`table` holds the curves, as polynomials in the form of `bezier`. They come from a file's `nodes`,
or by `projection` from exact `surfaces`, and pass to the `pieces` of an edge in `cutting` and
merging; in 3D, tetrahedra are cut as `solids`.
`bending` applies them to the simplices of facets and cells, on which `measures` and
`search` work; `mapping` gives kernels their nodes.
`folds` finds and mends cells that are inside out, `checks` notes the curves that a
mesh cannot keep, and `flattening` makes small flat pieces for pictures.
"""
