"""The pipeline: the steps between a window of recorded traces and its wanted ones. No files and no Dask."""
