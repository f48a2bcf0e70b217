"""Thin commands over the engine. Each imports it only when called, so that `--help` is quick."""
