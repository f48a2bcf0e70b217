"""Modelled surveys whose traces are known exactly everywhere, for the demo, the tests and the benchmarks."""
