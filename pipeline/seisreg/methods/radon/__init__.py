"""Radon transforms of shot, receiver and CMP gathers."""

METHODS = ()
