"""Where traces are: positions, the bin grid, targets and the velocity field."""
