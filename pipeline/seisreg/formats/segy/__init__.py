"""SEG-Y: the layout of a file, its header words, reading and writing."""
