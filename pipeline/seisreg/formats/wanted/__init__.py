"""Wanted positions from tables, from SPS or P1/90 files, or from the trace headers of SEG-Y.

A list may be longer than any one process can hold, so it is gone through twice, in parts that need not meet: once to
check it, and once to read it a batch at a time.
"""
