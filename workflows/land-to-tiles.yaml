# An orthogonal land survey to offset vector tiles, a SEG-Y file for each, ready for migration.

input: survey.sgy
velocity: velocity.csv

grid:                         # the origin and the extent are inferred
  inline_azimuth: 90          # the receiver lines, as a compass bearing
  bin_size: [25, 25]          # half the receiver interval, half the shot interval

target:
  kind: ovt                   # a tile spans twice the shot line interval by twice the receiver line interval
  offset_x: {start: -450, stop: 450, step: 300}
  offset_y: [150, 450]        # by reciprocity the other half holds the same traces

method: alft6d

live:
  max_distance: 200           # further from any recorded trace, write a dead one
  # outline: permit.csv       # corners x,y; nothing is live outside

# area: {inlines: [4, 9], time_ms: [200, 700]}    # try a part first

output:
  segy: tile.sgy              # tile-001.sgy, tile-002.sgy, ...
  sort: tile
