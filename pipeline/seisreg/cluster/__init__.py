"""Dask clusters, batch queues and tasks. Nothing here knows what a trace is."""
