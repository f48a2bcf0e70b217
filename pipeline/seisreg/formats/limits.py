"""Sizes far above real use. Past one, an input is refused before memory is spent on it."""

MOST_SAMPLES = 65_535  # in a trace; also all that the output's trace headers can state
MOST_TEXT_HEADERS = 10_000  # extended ones, and as many trailers
MOST_EXTRA_HEADERS = 64  # after each trace header
MOST_LENGTH_CHANGES = 200_000  # from one trace to the next, in a file of uneven traces
MOST_TABLE_BYTES = 1 << 29
MOST_LISTING_BYTES = 1 << 27  # of velocity cards or lists, which are read a line at a time
MOST_LINE_CHARACTERS = 1 << 16
MOST_VELOCITY_VALUES = 100_000_000  # places x times
MOST_JOB_BYTES = 1 << 20
MOST_JOB_DEPTH = 20
MOST_JOB_VALUES = 100_000  # with YAML aliases written out
MOST_GRID_BINS = 200_000_000
MOST_OUTPUT_TRACES = 100_000_000_000
LARGEST_COORDINATE = 1e9
