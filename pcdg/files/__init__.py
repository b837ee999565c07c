"""pcdg's own files: results and meshes in HDF5. Only this package imports h5py."""
