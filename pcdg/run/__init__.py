"""The short loops that a reader starts from. Begin with `steady`."""
