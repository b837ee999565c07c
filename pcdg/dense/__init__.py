"""Small dense matrices inside kernels."""
