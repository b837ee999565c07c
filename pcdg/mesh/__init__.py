"""Meshes of polygons and polyhedra: made, read, repaired and measured on one rank."""
