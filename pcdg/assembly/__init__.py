"""From a scheme and a problem to the block rows of the matrix and the vector."""
