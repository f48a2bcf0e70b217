"""`seisreg init` and `seisreg qc`."""

COMMANDS = ()
