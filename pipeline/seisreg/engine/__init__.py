"""The stages of a job on Dask: scan, ingest, reconstruct, export."""
