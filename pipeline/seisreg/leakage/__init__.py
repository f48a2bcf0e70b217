"""Leakage: what a method leaves of the earth in its residual, found by migration and given back."""
