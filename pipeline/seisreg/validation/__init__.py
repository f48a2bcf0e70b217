"""Blind tests: which traces to withhold, how to score their prediction, and what to do with the scores.

Nothing here knows of Dask, of files, or of any method by name.
"""
