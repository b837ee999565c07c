"""The compiler's cache, and small dense matrices inside kernels."""
