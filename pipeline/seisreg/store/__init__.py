"""The survey store and the result store, both zarr v3."""
