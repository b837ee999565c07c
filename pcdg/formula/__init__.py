"""Functions of position: parsed or traced, differentiated exactly, and evaluated on arrays."""
