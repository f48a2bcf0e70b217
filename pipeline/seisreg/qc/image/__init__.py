"""Stacks and migrations of a job's input and output: whole for `seisreg image`, and of a small area for the report."""
