# A crooked land line to one row of CDP gathers with regular offsets, ready for 2D migration.

input: survey.sgy
velocity: velocity.csv

grid:
  line: auto                  # or a table of your own line: columns x, y
  bin_size: [12.5, 100]       # the CDP interval, and about the scatter of the midpoints
  first_crossline: 1001       # the first CDP number

target:
  kind: ovt
  offset_x: {start: 25, stop: 375, step: 50}    # along the line
  offset_y: [0]

output: line.sgy
