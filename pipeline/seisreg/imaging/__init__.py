"""Stacks and migrations by which a regularization is judged. Nothing here knows of files or Dask."""
